"""What a device predicts with: a model for single windows, and a tracker for a run of them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Classified:
    """A tracker's answer for n windows."""

    probabilities: np.ndarray  # (n, class)
    unknown: np.ndarray  # (n,) whether a window is unlike every class


class Tracker:
    """Classifies one recording or stream in time order, and may remember what it has seen.

    This base remembers nothing. No answer depends on later windows or on how the windows were
    split into calls, so a stream gets the answers that its file would.
    """

    def __init__(self, model: "Model") -> None:
        self._model = model

    def classify(self, inputs: np.ndarray, usable: np.ndarray) -> Classified:
        """Classify the next windows. Those that are not `usable`, (n,), teach it nothing."""
        return Classified(self._model.probabilities(inputs), np.zeros(len(inputs), bool))


class Model(ABC):
    """A trained classifier. `inputs` are windows after `Method.transform`, shaped (n, ...).

    Attributes:
        transitions: (class, class), the chance of each class in the window after one of each
            class, for smoothing. None if the method has not estimated it.
    """

    transitions: np.ndarray | None = None

    @abstractmethod
    def probabilities(self, inputs: np.ndarray) -> np.ndarray:
        """Return (n, class) probabilities in the task's order. No row depends on another."""

    def tracker(self) -> Tracker:
        """Return a new tracker, for one recording or stream."""
        return Tracker(self)

    def embed(self, inputs: np.ndarray) -> np.ndarray:
        """Return the representation that is classified, a row for each window, for plots."""
        return inputs
