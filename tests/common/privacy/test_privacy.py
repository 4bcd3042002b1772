import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from semipfl.core.errors import BudgetSpentError, SettingsError, StateError
from semipfl.core.message import Message
from semipfl.privacy import GaussianMechanism
from semipfl.wire.codec import pack, unpack

ZEROS = np.zeros(8, np.float32)


def exact_delta(epsilon, separation):
    """Of two normals `separation` deviations apart (Balle and Wang, 2018)."""
    shift = epsilon / separation
    far = np.exp(epsilon + stats.norm.logcdf(-separation / 2 - shift))
    return stats.norm.cdf(separation / 2 - shift) - far


@pytest.mark.parametrize(("epsilon", "releases"), [(0.1, 1), (1, 20), (8, 100), (300, 7)])
def test_the_noise_is_enough_and_not_much_more_by_the_exact_formula(epsilon, releases):
    mechanism = GaussianMechanism(epsilon, 1e-5, releases)
    separation = 2 / mechanism.noise_multiplier * np.sqrt(releases)
    assert exact_delta(epsilon, separation) <= 1e-5 < exact_delta(epsilon, 1.15 * separation)


def test_a_release_is_the_clipped_vector_plus_normal_noise():
    mechanism = GaussianMechanism(300, releases=1)
    vector = np.full(100_000, 50.0)
    noise = mechanism(vector, 2.0) - vector * (2.0 / np.linalg.norm(vector))
    assert stats.kstest(noise / (2.0 * mechanism.noise_multiplier), "norm").pvalue > 1e-9


def test_seeding_numpy_does_not_repeat_the_noise():
    sent = []
    for _ in range(2):
        np.random.seed(0)
        sent.append(GaussianMechanism(1)(ZEROS, 1.0))
    assert not np.array_equal(*sent)


def test_nan_does_not_show_through():
    assert np.isfinite(GaussianMechanism(1)(np.array([1, np.nan, np.inf]), 1.0)).all()


def test_the_budget_survives_restarts_and_then_stops_the_device():
    stored = pack(GaussianMechanism(3, releases=7).state())
    for _ in range(7):
        mechanism = GaussianMechanism(3, releases=7)
        mechanism.restore(unpack(stored, "budget"))
        assert not mechanism.spent
        mechanism(ZEROS, 1.0)
        stored = pack(mechanism.state())
    assert 2.999 < mechanism.epsilon_spent <= 3
    for releases in (7, 1000):
        mechanism = GaussianMechanism(3, releases=releases)
        mechanism.restore(unpack(stored, "budget"))
        with pytest.raises(BudgetSpentError, match="7 releases used epsilon 3 of 3"):
            mechanism(ZEROS, 1.0)


@pytest.mark.parametrize(
    "budget", [{"epsilon": 0}, {"epsilon": np.inf}, {"delta": 1}, {"releases": 0}]
)
def test_a_senseless_budget_is_refused(budget):
    with pytest.raises(SettingsError, match=next(iter(budget))):
        GaussianMechanism(**{"epsilon": 1, **budget})


def test_a_damaged_record_is_not_taken_for_a_fresh_budget():
    with pytest.raises(StateError, match="damaged"):
        GaussianMechanism(1).restore(Message("privacy-spent", meta={"rho": -1, "released": 0}))


def test_the_accountant_loads_only_when_used():
    code = "import sys, semipfl.privacy; sys.exit('opendp' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
