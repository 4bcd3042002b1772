"""The task that reference recordings define, and other recordings made to fit it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from semipfl.data.assemble import in_time_order
from semipfl.data.fitting import channel_moments, fitted, stand_ins
from semipfl.data.layout import Part
from semipfl.data.names import listing, name_key, standard_name
from semipfl.data.options import ReadOptions
from semipfl.data.public.catalogue import with_preset
from semipfl.data.recording import UNLABELLED, Dataset, Recording
from semipfl.data.selection import recode, select_classes
from semipfl.data.session import Reading
from semipfl.data.source import read_sessions, require_samples
from semipfl.data.task import TaskSpec
from semipfl.data.units import scales
from semipfl.data.windows import Windows, cut_windows
from semipfl.errors import DataError

DEFAULT_WINDOW_SECONDS = 2.56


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
    mean, deviation = channel_moments(dataset.recordings)
    stated = dataset.units or [""] * len(dataset.channels)
    found = scales(dataset.recordings, dataset.channels, stated, dataset.rate_hz)
    return TaskSpec(
        channels=dataset.channels,
        rate_hz=dataset.rate_hz,
        window=round(seconds * dataset.rate_hz),
        classes=dataset.classes,
        mean=tuple(mean.tolist()),
        deviation=tuple(np.where(deviation > 1e-12, deviation, 1.0).tolist()),
        units=tuple(scale.unit for scale in found),
        gravity=tuple(scale.gravity for scale in found),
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
    """Recordings with the task's channels, rate, units and classes. A Part may yield none."""
    useful = {standard_name(name) for name in task.channels}
    useful |= {name for channel in task.channels for name in stand_ins(channel)}
    reading = Reading(
        with_preset(options or ReadOptions()),
        needed=lambda name: standard_name(name) in useful,
        ignore_labels=ignore_labels,
    )
    sessions = read_sessions(source, reading)
    if unused := [name for name in reading.channels_seen if standard_name(name) not in useful]:
        reading.note(f"skipped channels that the task does not use: {listing(unused)}")
    recordings: list[Recording] = []
    while sessions:
        recordings += fitted(sessions.pop(0), task, reading)
    dataset = Dataset(
        in_time_order(recordings),
        task.channels,
        task.rate_hz,
        tuple(reading.label_names),
        units=task.units,
        public_set=reading.public_set,
    )
    if not isinstance(source, Part):
        require_samples(dataset, source, reading)
    dataset = _with_task_classes(select_classes(dataset, reading.options.classes), task)
    return replace(dataset, warnings=reading.warnings())


def _with_task_classes(dataset: Dataset, task: TaskSpec) -> Dataset:
    known = {name_key(name): index for index, name in enumerate(task.classes)}
    if unknown := [name for name in dataset.classes if name_key(name) not in known]:
        code = dataset.classes.index(unknown[0])
        source = next(r.source for r in dataset.recordings if (r.labels == code).any())
        raise DataError(
            f"{source}: the coordinator does not know the label {listing(unknown)}; its classes "
            f"are {listing(task.classes, 40)}. Correct the label, or leave it out with --classes"
        )
    recode(dataset.recordings, [known[name_key(name)] for name in dataset.classes])
    return replace(dataset, classes=task.classes)
