"""Whether a device still has anything to teach, so that rounds on the same data end.

Expectation-maximisation gains nearly all that it will in a few passes, and after that can drift.
"""

import numpy as np

from semipfl.core.message import Message
from semipfl.core.method import NO_MODEL
from semipfl.methods.semipfl.adaptation import HALF_WEIGHT

_STATE = "semipfl-settling-1"
_MOST_PASSES = 6  # fleet models on which a device sends its means, until its data changes
_LEAST_SHIFT = 0.01  # mean square over a class's scaled inputs, for new data to count as a change


class Settling:
    def __init__(self) -> None:
        self.rounds = 0  # since the data last changed
        self._passes = 0
        self._sent_on = NO_MODEL  # the version of the fleet's model
        self._means: np.ndarray | None = None  # as they were at the last round

    def owes_means(self, version: int) -> bool:
        return self._passes < _MOST_PASSES and self._sent_on != version

    def take_pass(self, version: int) -> bool:
        """Whether to send class means on this version of the fleet's model.

        They are sent again on the same version, in case the last ones never arrived.
        """
        if self.owes_means(version):
            self._passes += 1
            self._sent_on = version
        return self._sent_on == version

    def remember(self, counts: np.ndarray, means: np.ndarray) -> None:
        self._means = _shrunk(counts, means).astype(np.float16)

    def see_data(self, counts: np.ndarray, means: np.ndarray) -> None:
        """Start over if new windows or labels have moved any class."""
        now = _shrunk(counts, means)
        if self._means is None or ((now - self._means) ** 2).mean(axis=1).max() > _LEAST_SHIFT:
            self.rounds = self._passes = 0
            self._sent_on = NO_MODEL

    def state(self) -> Message:
        meta = {"rounds": self.rounds, "passes": self._passes, "sent_on": self._sent_on}
        return Message(_STATE, {} if self._means is None else {"means": self._means}, meta)

    def restore(self, state: Message) -> None:
        self.rounds = state.expect(_STATE).meta["rounds"]
        self._passes = state.meta["passes"]
        self._sent_on = state.meta["sent_on"]
        self._means = state.arrays.get("means")


def _shrunk(counts: np.ndarray, means: np.ndarray) -> np.ndarray:
    return means * (counts / (counts + HALF_WEIGHT))[:, None]
