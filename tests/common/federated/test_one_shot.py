import numpy as np
import pytest

from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.core.method import PrivacyMechanism
from semipfl.federated.one_shot import OneShotContributor, OneShotSum
from semipfl.federated.secure_sum import KEYS, MASKED, SHARES, UNMASK
from semipfl.privacy import GaussianMechanism
from support.cohorts import run_phases, stored

BOUND = 1e4


class Fleet:
    def __init__(self, length=5, privacy=None):
        self.length = length
        self.privacy = privacy or PrivacyMechanism()
        self.strategy = OneShotSum(length, BOUND, min_cohort=4)
        self.states = {}

    def vector(self, name):
        return np.random.default_rng(int(name)).normal(size=self.length)

    def device(self, name):
        device = OneShotContributor(BOUND, self.privacy, min_cohort=4)
        if name in self.states:
            device.restore(self.states[name])
        return device

    def answer(self, name, work):
        device = self.device(name)
        reply = device.handle(work, lambda _: self.vector(name))
        self.states[name] = stored(device.state())
        return reply

    def add(self, ready, silent=None):
        phase = self.strategy.open(ready, seed=0)
        outcome = run_phases(
            phase, self.strategy.check, self.strategy.advance, self.answer, silent
        ).result
        if outcome and outcome.update:
            self.strategy.apply(stored(outcome.update))
            state = self.strategy.state()
            self.strategy = OneShotSum(self.length, BOUND, min_cohort=4)
            self.strategy.restore(stored(state))
        return outcome


def names(count):
    return [f"{index:02}" for index in range(count)]


def test_a_long_vector_is_summed_almost_exactly():
    fleet = Fleet(length=100_000)
    fleet.add(names(4))
    assert np.abs(fleet.strategy.total - sum(map(fleet.vector, names(4)))).max() < 1e-9


def test_sums_share_no_device_and_none_is_under_the_minimum():
    fleet = Fleet()
    assert fleet.add(names(3)) is None
    assert fleet.add(names(6), {MASKED: ["05"]}).update.meta["devices"] == names(5)
    assert fleet.add(names(8)) is None
    assert fleet.add(names(9)).update.meta["devices"] == names(9)[5:]
    assert (fleet.strategy.contributors, fleet.strategy.sums) == (9, 2)
    assert np.allclose(fleet.strategy.total, sum(map(fleet.vector, names(9))))


def test_a_large_fleet_leaves_nobody_over():
    assert len(Fleet().strategy.open(names(35), 0).work) == 35
    assert len(Fleet().strategy.open(names(36), 0).work) == 32


@pytest.mark.parametrize("silent", [{}, {UNMASK: names(4)}])
def test_a_device_contributes_once_even_if_the_round_seemed_to_abort(silent):
    fleet = Fleet()
    fleet.add(names(4), silent)
    with pytest.raises(MessageError, match="only once"):
        fleet.answer("00", Message(KEYS))


def test_an_abort_before_masking_costs_no_device_its_turn():
    fleet = Fleet()
    assert fleet.add(names(4), {SHARES: ["00"]}).update is None
    assert fleet.add(names(4)).update is not None


def test_each_contribution_passes_the_privacy_mechanism_once():
    fleet = Fleet(privacy=GaussianMechanism(100))
    fleet.add(names(4))
    assert fleet.privacy.released == 4
    assert np.abs(fleet.strategy.total - sum(map(fleet.vector, names(4)))).max() > 10
