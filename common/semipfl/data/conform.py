"""The task that reference recordings define, and other recordings made to fit it."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from semipfl.data.assemble import assemble, in_time_order
from semipfl.data.layout import Part
from semipfl.data.names import listing, name_key, standard_name
from semipfl.data.options import ReadOptions
from semipfl.data.public.catalogue import with_preset
from semipfl.data.recording import UNLABELLED, Dataset, Recording
from semipfl.data.selection import channels_of, find_channel, recode, select_classes, stated_units
from semipfl.data.session import Reading, Session
from semipfl.data.source import read_sessions, require_samples
from semipfl.data.task import TaskSpec
from semipfl.data.timeline import pieces
from semipfl.data.units import RAW, accelerometers, convert, factor, scales
from semipfl.data.windows import Windows, cut_windows
from semipfl.errors import DataError

DEFAULT_WINDOW_SECONDS = 2.56
_ODD_SIZE = 8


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
    useful |= {name for channel in task.channels for name in _stand_ins(channel)}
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
        recordings += _fitted(sessions.pop(0), task, reading)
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


def _stand_ins(channel: str) -> tuple[str, ...]:
    """For an accelerometer's axis: the same with gravity removed or included, and gravity."""
    found = re.fullmatch(r"(.*?)(linear_)?accel_([xyz])", standard_name(channel))
    if not found:
        return ()
    place, linear, axis = found.groups()
    return f"{place}{'' if linear else 'linear_'}accel_{axis}", f"{place}gravity_{axis}"


def _fitted(session: Session, task: TaskSpec, reading: Reading) -> list[Recording]:
    places = channels_of(session)
    names, lacking = list(task.channels), []
    gravity: dict[int, str] = {}  # the channel to add to, or take from, each of these columns
    for column, channel in enumerate(task.channels):
        if find_channel(places, channel):
            continue
        other, pull = _stand_ins(channel) or ("", "")
        if other not in places or other in map(standard_name, task.channels):
            lacking.append(channel)
            continue
        names[column] = other
        # The reference may call a channel accel_x although it has no gravity in it.
        already_right = task.gravity and task.gravity[column] is ("linear" not in other)
        if pull in places and not already_right:
            gravity[column] = pull
    if lacking:
        raise DataError(
            f"{session.source} does not fit the task: it lacks the channels {listing(lacking)}, "
            f"and has {listing(reading.channels_seen)}. If only the names differ, match them "
            "with --rename OLD=NEW"
        )
    held = [standard_name(name) for name in names]
    names += [pull for pull in gravity.values() if pull not in held]
    (units,) = stated_units([session], names, reading).values()
    recordings = list(assemble([session], reading, names, task.rate_hz).recordings)
    for column, pull in gravity.items():
        place = [standard_name(name) for name in names].index(pull)
        adding = "linear" in names[column]
        size = (1 if adding else -1) * (factor(units[place], units[column]) or 1.0)
        for recording in recordings:
            recording.samples[:, column] += size * recording.samples[:, place]
        reading.note(
            f"{session.source}: gravity was {'added' if adding else 'removed'} for the task"
        )
    width = len(task.channels)
    if len(names) > width:
        recordings = [replace(r, samples=r.samples[:, :width].copy()) for r in recordings]
    if gravity:
        names = list(task.channels)
    if recordings:
        _rescale(recordings, names, units[:width], task, reading)
    return recordings


def _rescale(
    recordings: list[Recording],
    names: list[str],
    stated: list[str],
    task: TaskSpec,
    reading: Reading,
) -> None:
    source = recordings[0].source
    found = scales(recordings, names, stated, task.rate_hz)
    for triad in accelerometers(task.channels):
        ours, theirs = found[triad[0]].gravity, task.gravity[triad[0]] if task.gravity else None
        channels = listing(names[column] for column in triad)
        if None not in (ours, theirs) and ours != theirs:
            raise DataError(
                f"{source} does not fit the task: {channels} "
                + ("include gravity" if ours else "have gravity removed")
                + f", and the task's {'do not' if ours else 'include it'}. Record the other kind "
                f"of acceleration, or gravity as well; --units '*={RAW}' skips this check"
            )
        if standard_name(names[triad[0]]) != standard_name(task.channels[triad[0]]):
            reading.note(f"{source}: {channels} stand in for the task's accelerometer")
    units = [scale.unit for scale in found]
    for remark in convert(recordings, names, units, task.units or [""] * len(names)):
        reading.note(f"{source}: {remark}")

    mean, deviation = channel_moments(Dataset(tuple(recordings), task.channels, task.rate_hz, ()))
    ours, theirs = np.hypot(mean, deviation), np.hypot(task.mean, task.deviation)
    odd = ours > _ODD_SIZE * theirs  # being small proves nothing: the wearer may be still
    for triad in accelerometers(task.channels):
        if task.gravity and task.gravity[triad[0]]:
            ratio = np.linalg.norm(ours[triad]) / np.linalg.norm(theirs[triad])
            odd[triad] = not 1 / 3 < ratio < 3
    if doubtful := [
        name for name, o, unit in zip(names, odd, units, strict=True) if o and unit != RAW
    ]:
        reading.note(
            f"{source}: the size of {listing(doubtful)} is far from the task's; if the unit "
            "differs, state it with --units, such as 'gyro_*=deg/s'"
        )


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
