"""The task that reference recordings define, and the windows that they give."""

import logging

import numpy as np

from semipfl.core.errors import DataError
from semipfl.core.recording import UNLABELLED, Dataset
from semipfl.core.task import TaskSpec
from semipfl.core.windows import Windows
from semipfl.preprocessing.names import listing
from semipfl.preprocessing.quality import count_flags, describe_flags, flag_windows
from semipfl.preprocessing.quality.calibration import calibrated
from semipfl.preprocessing.task_matching import channel_moments
from semipfl.preprocessing.units import scales
from semipfl.preprocessing.windows import cut_windows

log = logging.getLogger(__name__)

DEFAULT_WINDOW_SECONDS = 2.56


def make_task(dataset: Dataset, window_seconds: float | None = None) -> TaskSpec:
    """The task with this data's channels, rate, classes, units, statistics and quality limits."""
    seconds = DEFAULT_WINDOW_SECONDS if window_seconds is None else window_seconds
    if not 1.5 <= seconds * dataset.rate_hz < 2**31:
        raise DataError(
            f"a window of {seconds:g} s at {dataset.rate_hz:g} Hz holds "
            f"{seconds * dataset.rate_hz:.3g} samples, which is unusable; change --window"
        )
    if len(dataset.classes) < 2 or not dataset.recordings:
        raise DataError(
            f"the reference data needs labels of at least two classes, and has "
            f"{listing(dataset.classes)}; give it a label column or a label file"
        )
    return measure_task(dataset, round(seconds * dataset.rate_hz))


def measure_task(dataset: Dataset, window: int) -> TaskSpec:
    """`make_task` for windows of that many samples. Data without labels gets made-up classes."""
    mean, deviation = channel_moments(dataset.recordings)
    stated = dataset.units or [""] * len(dataset.channels)
    found = scales(dataset.recordings, dataset.channels, stated, dataset.rate_hz)
    task = TaskSpec(
        channels=dataset.channels,
        rate_hz=dataset.rate_hz,
        window=window,
        classes=(*dataset.classes, "", "")[: max(2, len(dataset.classes))],
        mean=tuple(mean.tolist()),
        deviation=tuple(np.where(deviation > 1e-12, deviation, 1.0).tolist()),
        units=tuple(scale.unit for scale in found),
        gravity=tuple(scale.gravity for scale in found),
    )
    return calibrated(task, dataset.recordings)


def usable_windows(dataset: Dataset, task: TaskSpec) -> Windows:
    """All windows, or an error that says why there is none."""
    windows = cut_windows(dataset.recordings, task.window)
    if not len(windows):
        longest = max((len(recording.samples) for recording in dataset.recordings), default=0)
        raise DataError(
            f"no usable windows: a window takes {task.window_seconds:g} s, and the longest "
            f"recording without a gap is too short at {longest / task.rate_hz:g} s"
        )
    return windows


def reference_windows(dataset: Dataset, task: TaskSpec) -> dict[str, Windows]:
    """The windows of each subject that has labelled ones, its unlabelled windows included.

    Windows that are flagged for their signal quality are left out, unless that would leave a class
    with none.
    """
    labels = usable_windows(dataset, task).labels
    if len(np.unique(labels[labels != UNLABELLED])) < 2:
        raise DataError(
            f"no usable windows: fewer than two classes of the reference data last for a whole "
            f"window of {task.window_seconds:g} s; shorten --window or label longer stretches"
        )
    windows = {
        subject: cut_windows(dataset.of_subject(subject), task.window)
        for subject in dataset.subjects
    }
    flags = {subject: flag_windows(own, task) for subject, own in windows.items()}
    sound = np.concatenate([own.labels[flags[subject] == 0] for subject, own in windows.items()])
    lost = np.setdiff1d(labels, [UNLABELLED, *np.unique(sound)])
    for subject, own in windows.items():
        flags[subject][np.isin(own.labels, lost)] = 0
        if flags[subject].any():
            windows[subject] = own.select(flags[subject] == 0)
    every = np.concatenate(list(flags.values()))
    if every.any():
        log.info("In the reference, %s", describe_flags(count_flags(every), len(every)))
    return {subject: own for subject, own in windows.items() if (own.labels != UNLABELLED).any()}
