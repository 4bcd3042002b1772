"""Learns from the labelled reference what is normal, so that no class is taken for a fault.

Shares are medians over the people who have a class: one person's broken sensor sets no standard.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from semipfl.core.recording import UNLABELLED, Recording
from semipfl.core.task import TaskSpec
from semipfl.core.windows import Windows
from semipfl.preprocessing.quality.flags import Flag
from semipfl.preprocessing.quality.judge import find_symptoms, judge, runs
from semipfl.preprocessing.quality.symptoms import Examiner, Symptoms
from semipfl.preprocessing.windows import cut_windows

_TYPICAL = 0.5  # of a class's windows: then that is what the class looks like
_TOLERATED = 0.25
_NEARLY_ALL = 0.8
_ONLY_IN_MOTION = 86_400.0  # seconds: in effect, only movement on other axes proves it stuck
_LONGER_STILL_SECONDS = (20.0, 30.0, 60.0)
_SHORTEST_STILL_SECONDS = 4.0
_MARGIN = 3


def calibrated(task: TaskSpec, recordings: Sequence[Recording]) -> TaskSpec:
    """Return `task` with the limits of signal quality that suit these reference recordings."""
    windows = cut_windows(recordings, task.window)
    windows = windows.select(windows.labels != UNLABELLED)
    if not len(windows):
        return task
    judged = task.model_copy(update={"constant_seconds": (0.0,) * len(task.channels)})
    examiner = Examiner(judged)
    symptoms = find_symptoms(windows, examiner)
    shares = _ClassShares(windows)
    normal = [
        name
        for name, check in (("silent_gyroscope", -2), ("noise", -1))
        if shares.highest(symptoms.holds[:, check]) >= _TYPICAL
    ]
    seconds = tuple(
        _constant_seconds(task, examiner, channel, symptoms, shares)
        for channel in range(len(task.channels))
    )
    task = task.model_copy(update={"constant_seconds": seconds, "normal_symptoms": tuple(normal)})
    return _with_stillness(task, windows, symptoms, shares)


class _ClassShares:
    def __init__(self, windows: Windows) -> None:
        names = [recording.subject for recording in windows.recordings]
        self.subjects = np.unique(names, return_inverse=True)[1][windows.recording_index]
        self.follows = windows.follows
        self._classes = [
            [rows[self.subjects[rows] == one] for one in np.unique(self.subjects[rows])]
            for rows in (np.flatnonzero(windows.labels == c) for c in np.unique(windows.labels))
        ]

    def highest(self, holds: np.ndarray) -> float:
        """The share of windows for which something holds, in the class where it is highest."""
        if not holds.any():
            return 0.0
        return max(float(np.median([holds[own].mean() for own in c])) for c in self._classes)


def _constant_seconds(
    task: TaskSpec, examiner: Examiner, channel: int, symptoms: Symptoms, shares: _ClassShares
) -> float | None:
    sensors = examiner.sensors
    constant = symptoms.holds[:, channel]
    if sensors.levels[channel] or shares.highest(symptoms.proven[:, channel]) >= _TYPICAL:
        return None
    if not sensors.waveforms[channel] and shares.highest(constant) > 0:
        return None  # an unknown kind of channel, which sometimes keeps its value
    if shares.highest(constant) >= _TYPICAL:
        return _ONLY_IN_MOTION if channel in sensors.axes else None
    longest = np.zeros(shares.subjects.max() + 1)
    for run in runs(constant, shares.follows):
        if not symptoms.proven[run, channel].any():
            seconds = (run.stop - run.start + 1) * task.hop / task.rate_hz
            subject = shares.subjects[run.start]
            longest[subject] = max(longest[subject], seconds)
    return round(_MARGIN * float(np.median(longest[np.unique(shares.subjects)])), 2)


def _with_stillness(
    task: TaskSpec, windows: Windows, symptoms: Symptoms, shares: _ClassShares
) -> TaskSpec:
    """Ask for longer stillness until the quietest class passes, or else give up on the check."""
    none = np.zeros_like(symptoms.holds)
    only_still = replace(symptoms, holds=none, suspect=none, proven=none, blank=none[:, 0])

    def flags(seconds: float) -> np.ndarray:
        return judge(windows, only_still, task.model_copy(update={"still_seconds": seconds}))

    # A class that was recorded in short takes counts too, hence the shortest stillness.
    brief = flags(_SHORTEST_STILL_SECONDS)
    if shares.highest(brief == Flag.NOISE) >= _TOLERATED:
        task = _allowing(task, "faint_noise")
    if shares.highest(brief == Flag.LYING_STILL) < _NEARLY_ALL:
        for seconds in (task.still_seconds, *_LONGER_STILL_SECONDS):
            if shares.highest(flags(seconds) != Flag.NONE) < _TOLERATED:
                return task.model_copy(update={"still_seconds": seconds})
    return _allowing(task, "stillness")


def _allowing(task: TaskSpec, symptom: str) -> TaskSpec:
    return task.model_copy(update={"normal_symptoms": (*task.normal_symptoms, symptom)})
