"""Rules such as 'lying for 10s above 0.8' or 'not_worn for 2h', which fire once an episode."""

import logging
import math
import re
from dataclasses import dataclass

from semipfl.core.errors import SettingsError
from semipfl.core.task import TaskSpec
from semipfl.preprocessing.names import name_key
from semipfl.preprocessing.quality import BAD_SIGNAL, NOT_WORN, OK, UNKNOWN
from semipfl_client.data.label_book import find_class
from semipfl_client.prediction import Prediction

log = logging.getLogger(__name__)

_NUMBER = r"[0-9]*\.?[0-9]+"
_RULE = re.compile(
    rf"(?P<label>.+?)(?: for (?P<time>{_NUMBER}) ?(?P<unit>s|min|h)?)?"
    rf"(?: above (?P<confidence>{_NUMBER}) ?(?P<percent>%)?)?",
    re.IGNORECASE,
)
_SECONDS = {"s": 1, "min": 60, "h": 3600}
_OTHER_WINDOWS_THAT_END_AN_EPISODE = 3
_LONGEST_INTERRUPTION_SECONDS = 60.0


@dataclass(frozen=True)
class Rule:
    text: str
    label: str
    seconds: float
    confidence: float
    of_status: bool = False  # whether `label` is a status, not a class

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
        name = name_key(found["label"])
        if name in (NOT_WORN, BAD_SIGNAL, UNKNOWN) and name not in map(name_key, task.classes):
            if found["confidence"]:
                raise SettingsError(f"--rule {text!r:.80}: a status has no confidence")
            return cls(text, name, seconds, 0.0, of_status=True)
        if name in map(name_key, task.retired_classes) and name not in map(name_key, task.classes):
            log.warning("warning: --rule %r names a class that the task no longer has", text)
            retired = next(own for own in task.retired_classes if name_key(own) == name)
            return cls(text, retired, seconds, confidence)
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
        self._held: Episode | None = None

    def see(self, prediction: Prediction, follows: bool, settled: bool = True) -> Episode | None:
        """The episode to alert on, if any. One that is due waits until the signal is `settled`."""
        self._held = self._due(prediction, follows) or self._held
        if self._held is not None and prediction.reason:  # it was the start of a fault
            self._held = None
            self._fired = False
        if not settled:
            return None
        episode = self._held
        self._held = None
        return episode

    def _due(self, prediction: Prediction, follows: bool) -> Episode | None:
        rule = self._rule
        same = prediction.status == OK and prediction.label == rule.label
        self._others = 0 if same else self._others + 1
        if self._others >= _OTHER_WINDOWS_THAT_END_AN_EPISODE:
            self._fired = False
        matches = same and prediction.confidence > rule.confidence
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


class StatusWatch:
    """For a rule that names a status. A knock on the table does not start its hours again."""

    def __init__(self, rule: Rule) -> None:
        self._rule = rule
        self._patience = min(_LONGEST_INTERRUPTION_SECONDS, rule.seconds / 10)
        self._start = 0.0
        self._last: Prediction | None = None
        self._fired = False

    def see(self, prediction: Prediction, follows: bool, settled: bool = True) -> Episode | None:
        if prediction.status != self._rule.label:
            return None
        away = math.inf if self._last is None else prediction.start - self._last.start
        hop = (prediction.end - prediction.start) / 2
        if not 0 < away <= self._patience + (_OTHER_WINDOWS_THAT_END_AN_EPISODE + 0.5) * hop:
            self._start = prediction.start
            self._fired = False
        self._last = prediction
        if self._fired or prediction.end - self._start < self._rule.seconds - 1e-6:
            return None
        self._fired = True
        return Episode(self._rule, self._start, prediction.end, 0.0)


def watch(rule: Rule) -> RuleWatch | StatusWatch:
    return StatusWatch(rule) if rule.of_status else RuleWatch(rule)
