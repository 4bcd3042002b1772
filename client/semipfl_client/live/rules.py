"""Rules such as 'lying for 10s above 0.8', which fire once an episode."""

import re
from dataclasses import dataclass

from semipfl.core.errors import SettingsError
from semipfl.core.task import TaskSpec
from semipfl_client.data.label_book import find_class
from semipfl_client.device_model import Prediction

_NUMBER = r"[0-9]*\.?[0-9]+"
_RULE = re.compile(
    rf"(?P<label>.+?)(?: for (?P<time>{_NUMBER}) ?(?P<unit>s|min|h)?)?"
    rf"(?: above (?P<confidence>{_NUMBER}) ?(?P<percent>%)?)?",
    re.IGNORECASE,
)
_SECONDS = {"s": 1, "min": 60, "h": 3600}
_OTHER_WINDOWS_THAT_END_AN_EPISODE = 3


@dataclass(frozen=True)
class Rule:
    text: str
    label: str
    seconds: float
    confidence: float

    @classmethod
    def parse(cls, text: str, task: TaskSpec) -> "Rule":
        text = " ".join(text.split())
        found = _RULE.fullmatch(text[:500])
        if found is None or (
            re.search(r" (for|above)( |$)", found["label"]) and found["label"] not in task.classes
        ):
            raise SettingsError(f"--rule {text!r:.80} is not of the form 'walk for 10s above 0.8'")
        confidence = float(found["confidence"] or 0) / (100 if found["percent"] else 1)
        if confidence >= 1:
            raise SettingsError(f"--rule {text!r:.80}: the confidence must be under 1, or 100%")
        seconds = float(found["time"] or 0) * _SECONDS[(found["unit"] or "s").lower()]
        return cls(text, find_class(task, found["label"]), seconds, confidence)


@dataclass(frozen=True)
class Episode:
    rule: Rule
    start: float
    end: float
    confidence: float  # the mean over its windows


class RuleWatch:
    """To fire, every window has to match. Once fired, a flicker of the model does not re-arm it."""

    def __init__(self, rule: Rule) -> None:
        self._rule = rule
        self._start = 0.0
        self._windows = 0
        self._confidence = 0.0
        self._fired = False
        self._others = 0

    def see(self, prediction: Prediction, follows: bool) -> Episode | None:
        rule = self._rule
        self._others = 0 if prediction.label == rule.label else self._others + 1
        if self._others >= _OTHER_WINDOWS_THAT_END_AN_EPISODE:
            self._fired = False
        matches = prediction.label == rule.label and prediction.confidence > rule.confidence
        if not (matches and follows):
            self._windows = 0
            self._confidence = 0.0
        if not matches or self._fired:
            return None
        if not self._windows:
            self._start = prediction.start
        self._windows += 1
        self._confidence += prediction.confidence
        if prediction.end - self._start < rule.seconds - 1e-6:
            return None
        self._fired = True
        return Episode(rule, self._start, prediction.end, self._confidence / self._windows)
