"""Chooses the few moments of a day at which a question is worth asking."""

from collections import deque

import numpy as np

from semipfl.methods.active_learning import QuestionPolicy

POLICY_STEP = 0.02  # larger than FedAR's, as there are only a few answers a day to learn from
_TRUSTED = 0.7  # the policy's threshold after 18 more right predictions than wrong ones
_STEADY_WINDOWS = 2
_MOST_CREDIT = 4.0  # questions that can be saved up
_LEAST_GAP = 0.2  # of the spacing
_BEST_SHARE = 0.1  # of recent windows that are worth a question, for each one saved up
_RECENT_WINDOWS = 1000
_REMEMBERED_QUESTIONS = 32


class QuestionPicker:
    """Earns a question every `spacing_windows`, and spends it on a steady moment of high worth.

    With p the mean class probabilities of the last windows, and q those at earlier questions:

        worth = sqrt(1 - max(p)) * min_q |sqrt(p) - sqrt(q)|

    The second factor, a Hellinger distance, keeps one kind of doubt from taking every question.
    Once answers have shown that the model can be trusted, the policy must doubt the moment too, so
    that questions become rare.
    """

    def __init__(self, spacing_windows: float) -> None:
        self._spacing = spacing_windows
        self._credit = 1.0
        self._wait = 0.0
        self._latest: deque[np.ndarray] = deque(maxlen=_STEADY_WINDOWS)
        self._worths: deque[float] = deque(maxlen=_RECENT_WINDOWS)
        self._questions: deque[np.ndarray] = deque(maxlen=_REMEMBERED_QUESTIONS)
        self._asked_about: set[int] = set()

    def wants(self, probabilities: np.ndarray, policy: QuestionPolicy) -> bool:
        """Whether to ask about this window. Call it for every window, in order."""
        self._latest.append(probabilities)
        self._credit = min(_MOST_CREDIT, self._credit + 1 / self._spacing)
        self._wait -= 1
        mean = np.mean(self._latest, axis=0)
        worth = self._worth(mean)
        self._worths.append(worth)
        predicted = int(probabilities.argmax())
        steady = sum(each.argmax() == predicted for each in self._latest) == _STEADY_WINDOWS
        if self._wait > 0 or self._credit < 1 or not steady:
            return False
        # A model can be sure of an activity that it has misnamed, so each is checked once.
        if predicted not in self._asked_about:
            return True
        if policy.threshold < _TRUSTED and not policy.should_ask(mean):
            return False
        return bool(worth >= np.quantile(self._worths, 1 - _BEST_SHARE * self._credit))

    def note_question(self) -> None:
        self._credit -= 1
        self._wait = max(_STEADY_WINDOWS, _LEAST_GAP * self._spacing)
        if self._latest:
            self._asked_about.add(int(self._latest[-1].argmax()))
            self._questions.append(np.sqrt(np.mean(self._latest, axis=0)))

    def _worth(self, probabilities: np.ndarray) -> float:
        novelty = 1.0
        if self._questions:
            novelty = np.linalg.norm(np.sqrt(probabilities) - self._questions, axis=1).min()
        return float(np.sqrt(1.0001 - probabilities.max()) * novelty)
