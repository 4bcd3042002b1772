"""Privacy loss, counted as rho-zCDP (Bun and Steinke, 2016), which adds up over releases.

Gaussian noise of deviation sigma, on a value of L2 sensitivity 1, costs rho = 1 / (2 sigma^2).
"""

import math
from functools import lru_cache

from semipfl.core.errors import require_extra


def noise_scale(rho: float) -> float:
    """The deviation of the Gaussian noise that costs `rho` at a sensitivity of 1."""
    return 1 / math.sqrt(2 * rho)


def epsilon_of(rho: float, delta: float) -> float:
    """The epsilon for which rho-zCDP implies (epsilon, delta)-DP, by OpenDP's conversion."""
    require_extra("privacy", "Differential privacy", "opendp")
    from opendp import combinators, domains, measurements, metrics, mod

    if rho == 0:
        return 0.0
    mod.enable_features("contrib")
    vectors = domains.vector_domain(domains.atom_domain(T=float, nan=False))
    gaussian = measurements.make_gaussian(vectors, metrics.l2_distance(T=float), noise_scale(rho))
    approximate = combinators.make_fix_delta(combinators.make_zCDP_to_approxDP(gaussian), delta)
    return float(approximate.map(1.0)[0])


@lru_cache
def rho_within(epsilon: float, delta: float) -> float:
    """The largest rho whose epsilon does not exceed this one, by bisection."""
    low, high = 0.0, epsilon + 1
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if epsilon_of(middle, delta) <= epsilon else (low, middle)
    return low
