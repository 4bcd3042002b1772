"""Chooses the few moments of a day at which a question is worth asking."""

from collections import deque

import numpy as np

from semipfl.methods.active_learning import QuestionPolicy

POLICY_STEP = 0.02  # larger than FedAR's, as there are only a few answers a day to learn from
_STEADY_WINDOWS = 3


class QuestionPicker:
    """Spaces questions out, and waits for a steady activity.

    The policy alone would spend a day's budget in its first minute, on changes of activity.
    """

    def __init__(self, spacing_windows: float) -> None:
        self._spacing = spacing_windows
        self._wait = 0.0
        self._recent: deque[int] = deque(maxlen=_STEADY_WINDOWS)
        self._asked_about: set[int] = set()

    def wants(self, probabilities: np.ndarray, policy: QuestionPolicy) -> bool:
        """Whether to ask about this window. Call it for every window, in order."""
        predicted = int(probabilities.argmax())
        self._recent.append(predicted)
        self._wait -= 1
        if self._wait > 0 or self._recent.count(predicted) < _STEADY_WINDOWS:
            return False
        # A model can be sure of an activity that it has misnamed, so each is checked once.
        return predicted not in self._asked_about or policy.should_ask(probabilities)

    def note_question(self) -> None:
        self._wait = self._spacing
        self._asked_about.update(self._recent)
