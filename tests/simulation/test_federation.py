"""The order, seeds and counting of rounds, on a method that only writes down what it is asked."""

from types import SimpleNamespace

import numpy as np
import pytest

from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.core.method import NO_MODEL, DeviceOptions, Outcome, Phase
from semipfl.privacy import GaussianMechanism
from semipfl.utils.seeds import cohort_seed, phase_seed, step_seed
from semipfl.wire.codec import encode
from semipfl_simulation.federation import Federation

SEED = 7
REPLY = Message("reply", {"value": np.ones(3)})
NAN_REPLY = Message("reply", {"value": np.full(3, np.nan)})


class Coordinator:
    """Solo rounds have two steps. Cohort rounds have two phases and need two answers."""

    version = 1

    def __init__(self, solo, cohorts):
        self.solo = solo
        self.cohorts_due = cohorts
        self.applied = []
        self.cohort = self if cohorts else None

    def open_round(self, device, seed):
        return Message("first", meta={"seed": seed}) if self.solo else None

    def deliver(self, device, seed):
        return Message("deliver", meta={"seed": seed})

    def accept(self, device, sent, reply):
        return None if sent.kind == "second" else Message("update")

    def follow_up(self, device, sent, reply, seed):
        return Message("second", meta={"seed": seed}) if sent.kind == "first" else None

    def apply(self, device, update):
        self.applied.append(device)

    def open(self, ready, seed):
        due = self.applied.count(None) < self.cohorts_due and len(ready) > 1
        return Phase(dict.fromkeys(ready, Message("one")), Message("one"), 1) if due else None

    def check(self, sent, reply):
        reply.expect("reply")

    def advance(self, memo, replies):
        if memo.kind == "one":
            return Phase(dict.fromkeys(replies, Message("two")), Message("two"), 1)
        return Outcome(Message("sum")) if len(replies) > 1 else Outcome(None, "too few")


class Device:
    def __init__(self, options):
        self.release = options.release
        self.handled = []
        self.version = NO_MODEL
        self.reply = REPLY

    def set_examples(self, examples):
        pass

    def handle(self, work, seed):
        assert work.meta.get("seed", seed) == seed
        if work.kind in ("first", "one"):
            self.release(np.ones(3), 1.0)
        if work.kind in ("second", "deliver"):
            self.version = 1
        self.handled.append((work.kind, seed))
        return self.reply

    def model_version(self):
        return self.version

    def cohort_ready(self):
        return True


def federate(solo=True, cohorts=0, **releases):
    method = SimpleNamespace(
        coordinator=lambda *_: Coordinator(solo, cohorts),
        device=Device,
        default_rounds=lambda devices: 2 * devices,
    )
    federation = Federation(method, {}, SEED)
    for name in "abc":
        options = DeviceOptions(releases[name]) if name in releases else None
        federation.add_device(name, None, options)
    return federation


def test_devices_take_turns_with_the_servers_seeds():
    federation = federate()
    federation.run()
    assert federation.coordinator.applied == list("abcabc")
    assert federation.devices["b"].handled == [
        (kind, step_seed(SEED, "b", rounds, step))
        for rounds in (0, 1)
        for step, kind in enumerate(["first", "second"])
    ]
    assert federation.rounds_completed == 6
    assert federation.bytes_up == 12 * encode(REPLY).ByteSize()


def test_a_delivery_is_no_round_and_teaches_nothing():
    federation = federate()
    federation.run(0)
    federation.deliver_models()
    assert federation.devices["a"].handled == [("deliver", step_seed(SEED, "a", 0, 0))]
    assert (federation.rounds_completed, federation.coordinator.applied) == (0, [])


def test_a_cohort_that_is_due_goes_first_and_counts_for_those_who_finish():
    federation = federate(cohorts=1)
    federation.drops = lambda name, work: (name, work.kind) == ("c", "two")
    federation.run(2)
    assert federation.coordinator.applied == [None, "a"]
    assert federation.device_rounds == {"a": 2, "b": 1}
    assert federation.devices["a"].handled[:3] == [
        ("one", phase_seed(cohort_seed(SEED, 0), "a", 0)),
        ("two", phase_seed(cohort_seed(SEED, 0), "a", 1)),
        ("first", step_seed(SEED, "a", 1, 0)),
    ]


def test_aborted_cohorts_count_for_nobody_and_do_not_repeat_for_ever():
    federation = federate(solo=False, cohorts=1)
    federation.drops = lambda name, work: name != "a"
    federation.run(3)
    assert (federation.cohorts_opened, federation.rounds_completed) == (3, 0)
    assert not federation.device_rounds


def test_a_run_stops_when_no_round_is_possible():
    federation = federate(solo=False, cohorts=2)
    federation.run(10**9)
    assert federation.rounds_completed == 2


def test_a_spent_device_leaves_its_rounds_to_the_others():
    empty = GaussianMechanism(1, releases=1)
    empty(np.ones(1), 1.0)
    federation = federate(a=GaussianMechanism(1, releases=1), b=empty)
    federation.run(4)
    assert federation.coordinator.applied == list("accc")
    assert federation.spent == {"a", "b"}
    assert federation.devices["b"].model_version() == 1


@pytest.mark.parametrize("cohorts", [0, 1])
def test_a_tampered_reply_is_refused_and_the_run_goes_on(cohorts):
    federation = federate(solo=not cohorts, cohorts=cohorts)
    federation.tamper = lambda name, work, reply: NAN_REPLY if name == "b" else reply
    federation.run(3)
    assert set(federation.device_rounds) == {"a", "c"}
    assert {name for name, reason in federation.refusals if "not finite" in reason} == {"b"}


def test_an_honest_reply_that_is_refused_ends_the_run():
    federation = federate()
    federation.devices["b"].reply = NAN_REPLY
    with pytest.raises(MessageError, match=r"device 'b'.*not finite"):
        federation.run()
