"""When to ask the wearer what they are doing: the variable-uncertainty rule (Žliobaitė et al.)."""

from dataclasses import dataclass

import numpy as np

from semipfl.core.errors import StateError
from semipfl.core.message import Message


@dataclass
class QuestionPolicy:
    """Asks when the top probability is under a threshold, as FedAR does.

    An answer multiplies the threshold by 1 - step if the model was right, and else by 1 + step.
    """

    step: float = 0.01  # the share by which one answer moves the threshold
    threshold: float = 1.0

    def should_ask(self, probabilities: np.ndarray) -> bool:
        """From one window's class probabilities."""
        return bool(probabilities.max() < self.threshold)

    def record_answer(self, predicted: int, answer: int) -> None:
        factor = 1 - self.step if answer == predicted else 1 + self.step
        self.threshold = min(1.0, self.threshold * factor)

    def state(self) -> Message:
        return Message("question-policy", meta={"threshold": self.threshold})

    def restore(self, state: Message) -> None:
        threshold = state.meta.get("threshold")
        if not isinstance(threshold, int | float) or not 0 <= threshold <= 1:
            raise StateError("the stored question threshold is damaged")
        self.threshold = float(threshold)


def likeliest(probabilities: np.ndarray, count: int = 3) -> list[int]:
    """The classes to offer as answers, the most probable first."""
    return [int(index) for index in np.argsort(-probabilities, kind="stable")[:count]]
