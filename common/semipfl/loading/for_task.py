"""Loads recordings in the channels, rate, units and classes of a task."""

from dataclasses import replace
from pathlib import Path

from semipfl.core.errors import DataError
from semipfl.core.recording import UNLABELLED, Dataset, Recording
from semipfl.core.task import TaskSpec
from semipfl.datasets.catalogue import with_preset
from semipfl.loading.discovery import Part
from semipfl.loading.source import read_sessions, require_samples
from semipfl.preprocessing.assemble import in_time_order
from semipfl.preprocessing.missing_sensors import in_channels
from semipfl.preprocessing.names import listing, name_key, standard_name
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.paging import Scratch, pieces
from semipfl.preprocessing.selection import recode, select_classes
from semipfl.preprocessing.streams import Progress, Reading
from semipfl.preprocessing.task_matching import fitted, stand_ins


def read_for_task(
    source: str | Path | Part,
    options: ReadOptions | None,
    task: TaskSpec,
    *,
    ignore_labels: bool = False,
) -> Dataset:
    """Recordings with the task's channels, rate, units and classes. A Part may yield none."""
    return fit_whole(source, options, task, ignore_labels=ignore_labels)


def fit_whole(
    source: str | Path | Part,
    options: ReadOptions | None,
    task: TaskSpec,
    *,
    ignore_labels: bool,
    scratch: Scratch | None = None,
    progress: Progress | None = None,
) -> Dataset:
    """As `read_for_task`. With a `scratch`, the recordings' arrays are paged."""
    present = task.with_channels(task.present_channels)
    useful = {standard_name(name) for name in present.channels}
    useful |= {name for channel in present.channels for name in stand_ins(channel)}
    reading = Reading(
        with_preset(options or ReadOptions()),
        needed=lambda name: standard_name(name) in useful,
        ignore_labels=ignore_labels,
        scratch=scratch,
        progress=progress,
    )
    sessions = read_sessions(source, reading)
    if any(session.streams for session in sessions):
        for stray in (session for session in sessions if not session.streams):
            reading.note(f"{stray.source}: skipped, as it has none of the task's channels")
        sessions = [session for session in sessions if session.streams]
    _note_unused(reading, useful, task)
    recordings: list[Recording] = []
    while sessions:
        for recording in fitted(sessions.pop(0), present, reading):
            samples = in_channels(recording.samples, present.channels, task)
            assert samples is not None
            recordings.append(replace(recording, samples=samples))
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


def _note_unused(reading: Reading, useful: set[str], task: TaskSpec) -> None:
    unused = [name for name in reading.channels_seen if standard_name(name) not in useful]
    missing = set(map(standard_name, task.missing_channels))
    if others := [name for name in unused if standard_name(name) not in missing]:
        reading.note(f"skipped channels that the task does not use: {listing(others)}")
    if found := [name for name in unused if name not in others]:
        reading.note(
            f"skipped {listing(found)}, which this device goes without. To use them, start "
            "`semipfl client` once with --missing-channels none"
        )


def _with_task_classes(dataset: Dataset, task: TaskSpec) -> Dataset:
    known = dict.fromkeys(map(name_key, task.retired_classes), UNLABELLED)
    known |= {name_key(name): index for index, name in enumerate(task.classes)}
    if unknown := [name for name in dataset.classes if name_key(name) not in known]:
        code = dataset.classes.index(unknown[0])
        source = next(
            recording.source
            for recording in dataset.recordings
            for first, stop in pieces(0, len(recording.labels))
            if (recording.labels[first:stop] == code).any()
        )
        raise DataError(
            f"{source}: the coordinator does not know the label {listing(unknown)}; its classes "
            f"are {listing(task.classes, 40)}. Correct the label, or leave it out with --classes"
        )
    recode(dataset.recordings, [known[name_key(name)] for name in dataset.classes])
    return replace(dataset, classes=task.classes)
