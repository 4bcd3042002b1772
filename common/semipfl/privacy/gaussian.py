"""The Gaussian mechanism with a lifetime budget."""

import math
import os

import numpy as np
from pydantic import Field

from semipfl.core.errors import BudgetSpentError, StateError
from semipfl.core.message import Message
from semipfl.core.method import PrivacyMechanism
from semipfl.core.settings import Settings, parse_settings
from semipfl.privacy.accountant import epsilon_of, noise_scale, rho_within
from semipfl.privacy.clipping import clip

DEFAULT_DELTA = 1e-5
DEFAULT_RELEASES = 20
_GRID_STEPS = 1024  # to one deviation of the noise


class Budget(Settings):
    epsilon: float = Field(ge=0.01, le=300)  # beyond this the accountant overflows
    delta: float = Field(ge=1e-30, le=0.1)
    releases: int = Field(ge=1, le=1_000_000)


class GaussianMechanism(PrivacyMechanism):
    """Spreads (epsilon, delta) evenly over `releases` vectors, then raises BudgetSpentError.

        output = clip(vector, bound) + N(0, sigma^2 I),  sigma = 2 bound / sqrt(2 rho / releases)

    Here rho is the zCDP budget that (epsilon, delta) allows. The guarantee covers all of a device's
    data, against the coordinator itself.
    """

    private = True

    def __init__(
        self, epsilon: float, delta: float = DEFAULT_DELTA, releases: int = DEFAULT_RELEASES
    ) -> None:
        self.budget = parse_settings(
            Budget, {"epsilon": epsilon, "delta": delta, "releases": releases}
        )
        self.released = 0
        self._rho_allowed = rho_within(epsilon, delta)
        # A hair under an even share, so that rounding in the running sum cannot cost a release.
        self._rho_each = self._rho_allowed / releases * (1 - 1e-9)
        self._rho_spent = 0.0

    @property
    def spent(self) -> bool:
        """Whether the next release would be refused."""
        return self._rho_spent + self._rho_each > self._rho_allowed

    @property
    def epsilon_spent(self) -> float:
        return epsilon_of(self._rho_spent, self.budget.delta)

    @property
    def noise_multiplier(self) -> float:
        """The noise's deviation in each value, over the bound."""
        return 2 * noise_scale(self._rho_each)  # two clipped vectors lie up to two bounds apart

    def __call__(self, vector: np.ndarray, bound: float) -> np.ndarray:
        self.spend()
        return self.add_noise(vector, bound)

    def require_budget(self) -> None:
        if self.spent:
            raise BudgetSpentError(
                f"the privacy budget is spent: {self.released} releases used epsilon "
                f"{epsilon_of(min(self._rho_spent, self._rho_allowed), self.budget.delta):.3g} "
                f"of {self.budget.epsilon:g}, so nothing more is sent"
            )

    def spend(self) -> None:
        """Count one release against the budget."""
        self.require_budget()
        self._rho_spent += self._rho_each
        self.released += 1

    def withhold(self) -> None:
        """Refuse every release from now on, and leave the record of what was spent as it is."""
        self._rho_allowed = 0.0

    def add_noise(self, vector: np.ndarray, bound: float) -> np.ndarray:
        """The output for `vector`. It may leave the device only after `spend`."""
        # NaN would pass through the noise and reveal something about the data.
        clipped = clip(vector if np.isfinite(vector).all() else np.zeros_like(vector), bound)
        deviation = self.noise_multiplier * bound
        noisy = clipped + deviation * _system_normal(vector.size).reshape(vector.shape)
        # The low bits of a floating-point sum can betray its terms, so they are dropped.
        grid = deviation / _GRID_STEPS
        return (np.rint(noisy / grid) * grid).astype(np.result_type(vector, np.float32))

    def state(self) -> Message:
        return Message("privacy-spent", meta={"rho": self._rho_spent, "released": self.released})

    def restore(self, state: Message) -> None:
        """What was spent stays spent, even if the budget has been changed since."""
        rho = state.meta.get("rho")
        released = state.meta.get("released")
        if not (isinstance(rho, int | float) and 0 <= rho < math.inf and isinstance(released, int)):
            raise StateError("the record of the privacy budget is damaged")
        self._rho_spent = float(rho)
        self.released = released


def _system_normal(count: int) -> np.ndarray:
    """Standard normal values by Box and Muller, from the operating system's entropy."""
    words = np.frombuffer(os.urandom(16 * count), np.uint64).reshape(2, count)
    radius, angle = ((words >> np.uint64(11)) + 1.0) / 2**53
    return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)
