"""Spends a few questions on the windows that the model is least sure of, spread through time."""

from collections import deque

import numpy as np

from semipfl.questions import QuestionPolicy

POLICY_STEP = 0.02  # larger than FedAR's, as there are only a few answers a day to learn from
_LONGEST_MEMORY = 500
_WINDOWS_BEFORE_THE_FIRST = 8
_DOUBTFUL_SHARE = 0.1


class QuestionPicker:
    """The policy alone would spend a day's budget in its first minute."""

    def __init__(self, spacing_windows: float) -> None:
        self._spacing = spacing_windows
        # Short, or one hard activity in the morning would silence all questions about the rest.
        memory = min(_LONGEST_MEMORY, max(_WINDOWS_BEFORE_THE_FIRST, round(spacing_windows)))
        self._confidences: deque[float] = deque(maxlen=memory)
        self._wait: float = _WINDOWS_BEFORE_THE_FIRST

    def wants(self, probabilities: np.ndarray, policy: QuestionPolicy) -> bool:
        """Sees every window, in order."""
        confidence = float(probabilities.max())
        self._confidences.append(confidence)
        self._wait -= 1
        if self._wait > 0 or not policy.should_ask(probabilities):
            return False
        less_sure = sum(other < confidence for other in self._confidences)
        return less_sure <= _DOUBTFUL_SHARE * len(self._confidences)

    def note_question(self) -> None:
        self._wait = self._spacing
