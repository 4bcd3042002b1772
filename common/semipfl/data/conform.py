"""The task that reference recordings define, and other recordings made to fit it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from semipfl.data.assemble import assemble, channels_of, find_channel, recode, select_classes
from semipfl.data.layout import Part, source_parts
from semipfl.data.names import listing, name_key
from semipfl.data.options import ReadOptions
from semipfl.data.recording import UNLABELLED, Dataset
from semipfl.data.session import Reading
from semipfl.data.source import read_sessions
from semipfl.data.task import TaskSpec
from semipfl.data.timeline import pieces
from semipfl.data.windows import Windows, cut_windows
from semipfl.errors import DataError

DEFAULT_WINDOW_SECONDS = 2.56


def channel_moments(dataset: Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the deviation of each channel."""
    blocks = [
        recording.samples[first:stop]
        for recording in dataset.recordings
        for first, stop in pieces(0, len(recording.samples))
    ]
    count = sum(map(len, blocks))
    mean = np.sum([block.sum(axis=0, dtype=np.float64) for block in blocks], axis=0) / count
    squares = np.sum([np.square(block - mean).sum(axis=0) for block in blocks], axis=0)
    return mean, np.sqrt(squares / count)


def make_task(dataset: Dataset, window_seconds: float | None = None) -> TaskSpec:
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
    mean, deviation = channel_moments(dataset)
    return TaskSpec(
        channels=dataset.channels,
        rate_hz=dataset.rate_hz,
        window=round(seconds * dataset.rate_hz),
        classes=dataset.classes,
        mean=tuple(mean.tolist()),
        deviation=tuple(np.where(deviation > 1e-12, deviation, 1.0).tolist()),
    )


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
    """The windows of each subject that has labelled ones, its unlabelled windows included."""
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
    return {subject: own for subject, own in windows.items() if (own.labels != UNLABELLED).any()}


def read_for_task(
    source: str | Path | Part,
    options: ReadOptions | None,
    task: TaskSpec,
    *,
    ignore_labels: bool = False,
) -> Dataset:
    reading = Reading(options or ReadOptions(), ignore_labels=ignore_labels)
    sessions = read_sessions(
        [source] if isinstance(source, Part) else source_parts(source), reading
    )
    for session in sessions:
        places = channels_of(session)
        if lacking := [name for name in task.channels if not find_channel(places, name)]:
            raise DataError(f"{session.source} lacks the channels {listing(lacking)}")
    dataset = assemble(sessions, reading, task.channels, task.rate_hz)
    dataset = select_classes(dataset, reading.options.classes)
    known = {name_key(name): index for index, name in enumerate(task.classes)}
    if unknown := [name for name in dataset.classes if name_key(name) not in known]:
        raise DataError(f"the coordinator does not know the label {listing(unknown)}")
    recode(dataset.recordings, [known[name_key(name)] for name in dataset.classes])
    return replace(dataset, classes=task.classes, warnings=reading.warnings())
