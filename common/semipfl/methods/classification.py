"""Classifies a recording as a device does: signal quality, then the tracker, then smoothing."""

from dataclasses import dataclass

import numpy as np

from semipfl.core.errors import DataError
from semipfl.core.method import AnyMethod
from semipfl.core.model import Classified, Model, Tracker
from semipfl.core.windows import Windows
from semipfl.preprocessing.paging import Scratch, allocate, scratch_of
from semipfl.preprocessing.quality import flag_windows
from semipfl.utils.smoothing import Smoother, smooth

_UNKNOWN_IS_RIGHT = 0.9  # how far smoothing trusts one window's verdict of `unknown`


@dataclass(frozen=True)
class Verdicts:
    """What is known of n windows."""

    probabilities: np.ndarray  # (n, class)
    unknown: np.ndarray  # (n,) whether the model finds a window unlike every class
    flags: np.ndarray  # (n,) a `Flag` of signal quality


def classify_recording(
    method: AnyMethod,
    model: Model,
    windows: Windows,
    *,
    smoothed: bool = False,
    scratch: Scratch | None = None,
) -> Verdicts:
    """Classify one file's `windows`, at least one and in time order, with a single tracker.

    With a `scratch` the probabilities are paged, so take slices of them.
    """
    flags = flag_windows(windows, method.task)
    tracker = model.tracker()
    probabilities = allocate(scratch, (len(windows), len(method.task.classes)), np.float32)
    unknown = np.empty(len(windows), bool)
    rows = slice(0, 0)
    for batch in windows.batches():
        rows = slice(rows.stop, rows.stop + len(batch))
        answer = track(method, tracker, batch, flags[rows] == 0)
        probabilities[rows] = answer.probabilities
        unknown[rows] = answer.unknown
    verdicts = Verdicts(probabilities, unknown, flags)
    return smoothed_verdicts(verdicts, windows.follows, model) if smoothed else verdicts


def smoothed_verdicts(verdicts: Verdicts, follows: np.ndarray, model: Model) -> Verdicts:
    """Smooth what `model` said of a whole recording, from the windows on both sides of each."""
    joined = _joined(follows, verdicts.flags, False)
    single = verdicts.probabilities
    out = allocate(scratch_of(single), single.shape, single.dtype)
    return Verdicts(
        smooth(single, joined, model.transitions, out),
        smooth(_as_two_classes(verdicts.unknown), joined)[:, 1] > 0.5,
        verdicts.flags,
    )


def track(
    method: AnyMethod, tracker: Tracker, values: np.ndarray, usable: np.ndarray
) -> Classified:
    """The tracker's answer for the next raw (window, time, channel) `values`."""
    with np.errstate(all="ignore"):
        answer = tracker.classify(method.transform(values), usable)
    if not np.isfinite(answer.probabilities).all():
        raise DataError("the samples are too large to compute with: check their units")
    return answer


class LiveSmoother:
    """Smooths a stream's verdicts with no delay, from the windows before each."""

    def __init__(self, classes: int) -> None:
        self._classes = Smoother(classes)
        self._unknown = Smoother(2)
        self._last_usable = False

    def push(self, verdicts: Verdicts, follows: np.ndarray, model: Model) -> Verdicts:
        """`model` gave these verdicts. It may change from one call to the next."""
        count = verdicts.probabilities.shape[1]
        self._classes.transitions = Smoother(count, model.transitions).transitions
        joined = _joined(follows, verdicts.flags, self._last_usable)
        self._last_usable = not verdicts.flags[-1]
        return Verdicts(
            self._classes.push(verdicts.probabilities, joined),
            self._unknown.push(_as_two_classes(verdicts.unknown), joined)[:, 1] > 0.5,
            verdicts.flags,
        )


def _joined(follows: np.ndarray, flags: np.ndarray, last_usable: bool) -> np.ndarray:
    """Smoothing crosses neither a gap nor a flagged window."""
    usable = flags == 0
    return follows & usable & np.append(last_usable, usable[:-1])


def _as_two_classes(unknown: np.ndarray) -> np.ndarray:
    chances = np.array([_UNKNOWN_IS_RIGHT, 1 - _UNKNOWN_IS_RIGHT], np.float32)
    return np.where(unknown[:, None], chances[::-1], chances)
