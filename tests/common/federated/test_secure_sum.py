import itertools
from dataclasses import replace

import numpy as np
import pytest
import sympy
from scipy import stats

from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.federated import masking
from semipfl.federated.masking import Ring
from semipfl.federated.secure_sum import KEYS, MASKED, PHASES, SHARES, UNMASK, SecureSum, Total
from semipfl.federated.secure_sum_client import SecureSumClient
from support.cohorts import run_phases, stored

LENGTH = 2000
LIMIT = 4.0
NAMES = [f"d{index}" for index in range(10)]


class Fleet:
    """Each device is rebuilt from its stored state for every unit of work."""

    def __init__(self, bits=32, min_cohort=3):
        rng = np.random.default_rng(0)
        self.vectors = {name: rng.uniform(-LIMIT, LIMIT, LENGTH) for name in NAMES}
        self.states = {}
        self.contributions = []
        self.min_cohort = min_cohort
        self.sum = SecureSum(LENGTH, LIMIT, bits, 60)
        self.ring = Ring(bits, LIMIT, len(NAMES))

    def answer(self, name, work):
        def contribute(_):
            self.contributions.append(name)
            return self.vectors[name]

        device = SecureSumClient(self.min_cohort)
        if name in self.states:
            device.restore(self.states[name])
        try:
            return device.handle(work, contribute)
        finally:
            self.states[name] = stored(device.state())

    def run(self, silent=None, answer=None):
        def advance(memo, replies):
            return self.sum.advance(memo, replies, Message("request"))

        phase = self.sum.open(NAMES)
        return run_phases(phase, self.sum.check, advance, answer or self.answer, silent)

    def work_for_first(self, kind):
        """Run a round in which the first device has yet to answer this phase."""
        return self.run({kind: NAMES[:1]}).work[kind][NAMES[0]]


def altered(message, meta=None, **arrays):
    return Message(message.kind, {**message.arrays, **arrays}, {**message.meta, **(meta or {})})


DROPOUTS = [
    {},
    *({kind: ["d0", "d4", "d9"]} for kind in PHASES),
    {SHARES: ["d7"], MASKED: ["d2"], UNMASK: ["d3"]},
    {KEYS: ["d1"], MASKED: ["d5", "d6"]},
]


@pytest.mark.parametrize("bits", [32, 64])
@pytest.mark.parametrize("silent", DROPOUTS)
def test_the_sum_matches_the_plain_sum_with_30_percent_dropping_out(silent, bits):
    fleet = Fleet(bits)
    total = fleet.run(silent).result
    lost = {name for kind in (KEYS, SHARES, MASKED) for name in silent.get(kind, ())}
    assert total.devices == [name for name in NAMES if name not in lost]
    plain = sum(fleet.vectors[name] for name in total.devices)
    assert np.abs(total.vector - plain).max() <= len(NAMES) * fleet.ring.step / 2 + 1e-13


def test_values_at_and_past_the_limit_do_not_wrap():
    fleet = Fleet()
    fleet.vectors = dict.fromkeys(NAMES, np.resize([LIMIT, -LIMIT, 1e12, -1e12], LENGTH))
    assert np.allclose(fleet.run().result.vector, np.resize([10 * LIMIT, -10 * LIMIT], LENGTH))


@pytest.mark.parametrize("kind", PHASES)
def test_below_the_threshold_the_round_aborts(kind):
    outcome = Fleet().run({kind: NAMES[:4]}).result
    assert outcome.update is None
    assert f"6 devices answered the phase '{kind}', below the threshold of 7" in outcome.reason


def looks_uniform(words):
    return stats.kstest(words / 2**32, "uniform").pvalue > 1e-9


def test_the_coordinator_holds_no_unmasked_vector_and_one_kind_of_share_a_device():
    fleet = Fleet()
    secrets = {}
    fleet.vectors = {name: np.full(LENGTH, 0.5) for name in NAMES}
    assert not looks_uniform(fleet.ring.encode(fleet.vectors["d0"]))

    def answer(name, work):
        reply = fleet.answer(name, work)
        if work.kind == KEYS:
            secrets[name] = [row.tobytes() for row in fleet.states[name].arrays["round/secrets"]]
        return reply

    seen = fleet.run({MASKED: ["d8", "d9"]}, answer)
    holders = list(seen.replies[UNMASK].values())[:7]
    weights = masking.share_weights(range(7))
    for place, name in enumerate(NAMES):
        _, mask_key, seed = secrets[name]
        shares = [reply.arrays["shares"][place].tobytes() for reply in holders]
        arrived = name in seen.replies[MASKED]
        assert masking.join_secret(shares, weights) == (seed if arrived else mask_key)
        if arrived:
            # Take off every mask that the coordinator can compute: it is still noise.
            rest = seen.replies[MASKED][name].arrays["masked"] - fleet.ring.mask(seed, LENGTH)
            for lost in ("d8", "d9"):
                own_key = masking.public_key(mask_key)
                rest = rest + fleet.ring.pair_mask(secrets[lost][1], own_key, LENGTH, False)
            assert looks_uniform(rest)
    assert all(list(reply.arrays) == ["shares"] for reply in seen.replies[UNMASK].values())
    messages = [*seen.memos, *(m for phase in seen.replies.values() for m in phase.values())]
    held = b"".join(array.tobytes() for message in messages for array in message.arrays.values())
    assert not any(secret in held for own in secrets.values() for secret in own)


def test_a_vector_that_comes_after_its_mask_key_was_revealed_is_still_masked():
    fleet = Fleet()
    fleet.vectors["d0"] = np.zeros(LENGTH)
    seen = fleet.run({MASKED: ["d0"]})
    late = fleet.answer("d0", seen.work[MASKED]["d0"]).arrays["masked"]
    shares = [reply.arrays["shares"][0].tobytes() for reply in seen.replies[UNMASK].values()]
    mask_key = masking.join_secret(shares, masking.share_weights(range(1, 10)))
    keys = seen.memos[-1].arrays["keys"][:, 1]
    assert masking.public_key(mask_key) == keys[0].tobytes()
    for key in keys[1:]:
        late = late - fleet.ring.pair_mask(mask_key, key.tobytes(), LENGTH, True)
    assert looks_uniform(late)


def test_repeated_work_gets_the_same_reply_and_no_second_contribution():
    fleet = Fleet()

    def answer_twice(name, work):
        first, second = fleet.answer(name, work), fleet.answer(name, work)
        assert all(np.array_equal(first.arrays[key], second.arrays[key]) for key in first.arrays)
        return second

    assert isinstance(fleet.run(answer=answer_twice).result, Total)
    assert fleet.contributions == NAMES


def test_a_device_will_not_reveal_the_other_kind_of_share():
    fleet = Fleet()
    work = fleet.run().work[UNMASK]["d0"]
    with pytest.raises(MessageError, match="out of turn"):
        fleet.answer("d0", altered(work, arrived=np.arange(10) != 5))


def test_a_device_will_not_put_a_second_vector_under_the_same_masks():
    fleet = Fleet()
    work = fleet.run({UNMASK: ["d0"]}).work[MASKED]["d0"]
    with pytest.raises(MessageError, match="out of turn"):
        fleet.answer("d0", altered(work, {"limit": 1.0}))


def test_every_round_has_new_masks():
    fleet = Fleet()
    first, second = (fleet.run().replies[MASKED]["d0"].arrays["masked"] for _ in range(2))
    assert looks_uniform(first - second)


@pytest.mark.parametrize(
    ("kind", "change", "complaint"),
    [
        (SHARES, lambda w: altered(w, {"threshold": 6}), "from 7 to 10"),
        (SHARES, lambda w: altered(w, keys=w.arrays["keys"][:2]), "not of 2"),
        (SHARES, lambda w: altered(w, keys=w.arrays["keys"][1:]), "lacks this device"),
        (SHARES, lambda w: altered(w, keys=w.arrays["keys"][[0, *[1] * 9]]), "repeats"),
        (SHARES, lambda w: replace(w, arrays={}), "not of 0"),
        (MASKED, lambda w: altered(w, shared=np.arange(10) < 6), "below the threshold"),
        (MASKED, lambda w: altered(w, sealed=w.arrays["sealed"][::-1]), "altered"),
        (MASKED, lambda w: altered(w, {"bits": 8}), "32 or 64"),
        (MASKED, lambda w: altered(w, {"limit": "1"}), "positive limit"),
        (MASKED, lambda w: replace(w, kind=UNMASK), "out of turn"),
        (UNMASK, lambda w: altered(w, arrived=np.arange(10) < 6), "below the threshold"),
        (UNMASK, lambda w: altered(w, arrived=np.arange(10) > 0), "lacks this device"),
    ],
)
def test_a_device_refuses_work_that_would_weaken_the_sum(kind, change, complaint):
    fleet = Fleet()
    work = fleet.work_for_first(kind)
    with pytest.raises(MessageError, match=complaint):
        fleet.answer("d0", change(work))
    assert fleet.answer("d0", work).kind == kind


def test_a_device_keeps_its_own_minimum_cohort():
    with pytest.raises(MessageError, match="11 to 256 devices, not of 10"):
        Fleet(min_cohort=11).run()


def test_a_nan_is_caught_before_it_is_masked():
    fleet = Fleet()
    fleet.vectors["d3"][0] = np.nan
    with pytest.raises(MessageError, match="not finite"):
        fleet.run()


def test_a_false_share_aborts_the_round():
    fleet = Fleet()

    def answer(name, work):
        reply = fleet.answer(name, work)
        if (name, work.kind) == ("d1", UNMASK):
            return altered(reply, shares=reply.arrays["shares"][::-1])
        return reply

    assert "do not rebuild" in fleet.run(answer=answer).result.reason


@pytest.mark.parametrize("kind", PHASES)
def test_the_coordinator_refuses_a_malformed_reply(kind):
    fleet = Fleet()
    seen = fleet.run()
    work = seen.work[kind]["d0"]
    reply = seen.replies[kind]["d0"]
    with pytest.raises(MessageError, match="expected"):
        fleet.sum.check(work, altered(reply, **{k: v[1:] for k, v in reply.arrays.items()}))


def test_the_coordinator_refuses_a_key_that_would_stop_the_peers():
    with pytest.raises(MessageError, match="not valid"):
        Fleet().sum.check(Message(KEYS), Message(KEYS, {"keys": np.zeros((3, 32), np.uint8)}))


def test_any_threshold_of_shares_rebuilds_a_secret_and_fewer_do_not():
    assert sympy.isprime(masking.PRIME)
    secret = b"\xff" * 32
    shares = masking.split_secret(secret, 6, 4)
    for count in (3, 4, 5):
        for holders in itertools.combinations(range(6), count):
            weights = masking.share_weights(holders)
            rebuilt = masking.join_secret([shares[holder] for holder in holders], weights)
            assert (rebuilt == secret) == (count >= 4)
