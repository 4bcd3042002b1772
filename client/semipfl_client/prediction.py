"""What a device says of a window, and of a stretch of one activity."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone

import numpy as np

from semipfl.core.task import TaskSpec
from semipfl.methods.classification import Verdicts
from semipfl.preprocessing.quality import OK, UNKNOWN, Flag

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_LAST_DATE = 2.5e11  # Unix time, near the year 9999


@dataclass(frozen=True)
class Prediction:
    start: float  # seconds from the first sample
    end: float
    label: str
    confidence: float  # 0 unless the status is "ok"
    probabilities: dict[str, float]
    status: str = OK
    time: str | None = None  # of `start`, in ISO 8601, where the recording is dated
    file: str = ""
    reason: str = ""  # for "not_worn" and "bad_signal"

    @property
    def activity(self) -> str:
        """The label, or the status if that is not "ok"."""
        return self.label if self.status == OK else self.status


def describe(
    task: TaskSpec, verdicts: Verdicts, starts: Sequence[float], dates: Sequence[float], file: str
) -> Iterator[Prediction]:
    """A prediction for each window. `dates` are in Unix time, or NaN."""
    for row, probabilities in enumerate(verdicts.probabilities):
        flag = Flag(verdicts.flags[row])
        status = UNKNOWN if verdicts.unknown[row] and not flag else flag.status
        yield Prediction(
            starts[row],
            starts[row] + task.window_seconds,
            task.classes[probabilities.argmax()],
            float(probabilities.max()) if status == OK else 0.0,
            dict(zip(task.classes, probabilities.tolist(), strict=True)),
            status,
            _iso(dates[row]),
            file,
            flag.reason,
        )


def bouts(predictions: Iterable[Prediction]) -> Iterator[Prediction]:
    """Join windows in a row that have one `activity`, which becomes the bout's label.

    Confidence and probabilities are means. A gap or another file ends a bout. Two bouts meet in
    the middle of their windows' overlap, so no moment counts twice.
    """
    bout: _Bout | None = None
    for window in predictions:
        start = window.start
        if bout is not None:
            last = bout.last
            joined = last.file == window.file and last.start < window.start < last.end
            if joined and (last.activity, last.status) == (window.activity, window.status):
                bout.add(window)
                continue
            start = (window.start + last.end) / 2 if joined else start
            yield bout.ending_at(start if joined else last.end)
        bout = _Bout(window, start)
    if bout is not None:
        yield bout.ending_at(bout.last.end)


class _Bout:
    def __init__(self, first: Prediction, start: float) -> None:
        date = datetime.fromisoformat(first.time).timestamp() if first.time else math.nan
        time = _iso(date + start - first.start)
        self._first = replace(first, start=start, time=time, label=first.activity)
        self._windows = 0
        self._sums = np.zeros(1 + len(first.probabilities))
        self.add(first)

    def add(self, window: Prediction) -> None:
        self.last = window
        self._windows += 1
        self._sums += [window.confidence, *window.probabilities.values()]

    def ending_at(self, end: float) -> Prediction:
        confidence, *means = (self._sums / self._windows).tolist()
        probabilities = dict(zip(self._first.probabilities, means, strict=True))
        return replace(self._first, end=end, confidence=confidence, probabilities=probabilities)


def _iso(date: float) -> str | None:
    if not abs(date) < _LAST_DATE:
        return None
    return (_EPOCH + timedelta(milliseconds=round(1000 * date))).isoformat(timespec="milliseconds")
