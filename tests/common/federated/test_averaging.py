import numpy as np
import pytest

from semipfl.core.errors import BudgetSpentError, MessageError
from semipfl.core.message import Message
from semipfl.core.method import NO_MODEL, DeviceOptions
from semipfl.federated.averaging import TRAIN, AveragingServer, AveragingSettings
from semipfl.federated.averaging_client import AveragingClient
from semipfl.federated.secure_sum import MASKED
from semipfl.privacy import GaussianMechanism
from support.cohorts import run_phases, stored

START = np.array([1.0, -1.0, 0.5])


class Mover(AveragingClient):
    """Training moves the parameters by a known step."""

    def __init__(self, settings, step, count, options=None):
        super().__init__(settings, options or DeviceOptions())
        self.step = np.array(step)
        self.count = count

    def example_count(self):
        return self.count

    def train(self, shared, seed):
        self.loss = 0.25
        return shared.arrays["parameters"] + self.step

    def personalise(self, shared, seed):
        return Message("model", shared.arrays)


def run_round(coordinator, devices, silent=None):
    strategy = coordinator.cohort
    phase = strategy.open(sorted(devices), seed=1)

    def answer(name, work):
        return devices[name].handle(work, 0)

    return run_phases(phase, strategy.check, strategy.advance, answer, silent).result


@pytest.mark.parametrize("secure", [False, True])
def test_the_average_is_weighted_clipped_and_without_dropouts(secure):
    settings = AveragingSettings(secure=secure, clip=5)
    devices = {
        "a": Mover(settings, [1, 0, 0], 10),
        "b": Mover(settings, [0, 2, 0], 90),
        "c": Mover(settings, [0, 300, 400], 10**6),
        "d": Mover(settings, [4, 0, 0], 500),
    }
    coordinator = AveragingServer(settings, START)
    update = run_round(coordinator, devices, {TRAIN: ["d"], MASKED: ["d"]}).update
    assert coordinator.version == 0
    coordinator.apply(None, stored(update))
    expected = START + np.array([10, 180 + 3000, 4000]) / 1100
    assert np.allclose(coordinator.parameters, expected, atol=1e-5)
    assert coordinator.version == 1


def test_one_device_is_enough_unless_secure():
    settings = AveragingSettings()
    outcome = run_round(AveragingServer(settings, START), {"a": Mover(settings, [1, 2, 3], 1)})
    assert np.allclose(outcome.update.arrays["delta"], [1, 2, 3])
    secure = AveragingServer(AveragingSettings(secure=True), START)
    assert secure.cohort.open(["a", "b"], 0) is None


def test_the_cohort_is_a_seeded_sample_within_its_limits():
    ready = [f"d{index:03}" for index in range(100)]

    def cohort(seed=0, **settings):
        strategy = AveragingServer(AveragingSettings(**settings), START).cohort
        return list(strategy.open(ready, seed).work)

    assert cohort() == cohort() != cohort(seed=1)
    assert len(cohort()) == 32
    assert len(cohort(cohort_fraction=0.07)) == 7
    assert len(cohort(cohort_fraction=0.01, secure=True)) == 3


def test_without_a_quorum_the_round_aborts():
    settings = AveragingSettings(quorum=0.75)
    devices = {name: Mover(settings, [1, 0, 0], 1) for name in "abcd"}
    outcome = run_round(AveragingServer(settings, START), devices, {TRAIN: ["a", "b"]})
    assert (outcome.update, outcome.reason) == (None, "2 devices answered, below the quorum of 3")


@pytest.mark.parametrize(
    ("delta", "weight"),
    [([0, 0], 1), ([0, np.nan, 0], 1), ([0, 0, 0], 0), ([0, 0, 0], 10**9), ([0, 0, 0], "1")],
)
def test_a_malformed_update_is_refused(delta, weight):
    strategy = AveragingServer(AveragingSettings(), START).cohort
    reply = Message("update", {"delta": np.float32(delta)}, {"weight": weight})
    with pytest.raises(MessageError):
        strategy.check(Message(TRAIN), reply)


def test_the_coordinator_clips_what_a_device_did_not():
    devices = {
        "honest": Mover(AveragingSettings(), [0, 0, 0], 9),
        "wild": Mover(AveragingSettings(clip=1e6), [1e5, 0, 0], 1),
    }
    outcome = run_round(AveragingServer(AveragingSettings(), START), devices)
    assert np.allclose(outcome.update.arrays["delta"], [1, 0, 0])


def test_a_secure_device_never_answers_in_the_clear():
    settings = AveragingSettings(secure=True)
    work = AveragingServer(settings, START).global_model(TRAIN)
    with pytest.raises(MessageError, match="out of turn"):
        Mover(settings, [1, 0, 0], 1).handle(work, 0)


def test_a_device_outside_the_cohort_gets_the_model_and_both_sides_restart():
    settings = AveragingSettings()
    coordinator = AveragingServer(settings, START, {"scale": np.ones(2)})
    coordinator.apply(None, run_round(coordinator, {"a": Mover(settings, [1, 0, 0], 1)}).update)
    coordinator = AveragingServer.from_state(settings, stored(coordinator.state()))
    idle = Mover(settings, [0, 0, 0], 0)
    restarted = Mover(settings, [0, 0, 0], 0)
    assert (idle.cohort_ready(), idle.model_version()) == (False, NO_MODEL)
    idle.handle(stored(coordinator.deliver("idle", 0)), 0)
    restarted.restore(stored(idle.state()))
    assert restarted.model_version() == 1
    assert restarted.model().arrays["parameters"].tolist() == [2, -1, 0.5]
    assert restarted.model().arrays["scale"].tolist() == [1, 1]


@pytest.mark.parametrize(("step", "count"), [([1, 0, 0], 0), ([1, 0, 0], 77), ([np.nan] * 3, 5)])
def test_a_private_device_tells_nothing_but_its_noisy_update(step, count):
    settings = AveragingSettings()
    device = Mover(settings, step, count, DeviceOptions(GaussianMechanism(1, releases=1)))
    work = AveragingServer(settings, START).global_model(TRAIN)
    assert device.cohort_ready()
    reply = device.handle(work, 0)
    assert reply.meta == {"weight": 1}
    assert np.linalg.norm(reply.arrays["delta"] - np.nan_to_num(step) * bool(count)) > 0.01
    assert device.round_metrics().loss is None
    with pytest.raises(BudgetSpentError):
        device.handle(work, 0)
