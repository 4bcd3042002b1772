"""The way in for every command: a file, a folder, an archive or the word `demo`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from semipfl.core.errors import DataError
from semipfl.core.recording import UNLABELLED, Dataset, Recording
from semipfl.datasets.catalogue import with_preset
from semipfl.io.in_turn import read_in_turn
from semipfl.loading.discovery import Part, source_parts
from semipfl.preprocessing.assemble import assemble
from semipfl.preprocessing.names import is_motion, listing, matches, natural_order
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.paging import pieces
from semipfl.preprocessing.selection import (
    scale_counts,
    select_classes,
    shared_channels,
    stated_units,
)
from semipfl.preprocessing.streams import Reading, Session, selects_channel
from semipfl.preprocessing.units import convert, scales

__all__ = ["Part", "read_source", "source_files", "source_parts"]

_LARGEST_IN_UNITS = 100


def read_source(source: str | Path, options: ReadOptions | None = None) -> Dataset:
    """Read a source into evenly sampled recordings with common channels, rate and units.

    What was skipped or repaired is in the result's `warnings`. Unusable input raises DataError.
    """
    return read_whole(source, Reading(with_preset(options or ReadOptions())))


def read_whole(source: str | Path, reading: Reading) -> Dataset:
    """As `read_source`, for a caller that has set up the reading."""
    sessions = read_sessions(source, reading)
    for pattern in reading.options.channels:
        if not any(selects_channel(pattern, name) for name in reading.channels_seen):
            raise DataError(
                f"--channels {pattern} matches no channel of {source}, "
                f"which has {listing(reading.channels_seen)}"
            )
    channels = shared_channels(sessions, reading)
    units = stated_units(sessions, channels, reading)
    dataset = assemble(sessions, reading, channels, reading.options.rate)
    require_samples(dataset, source, reading)
    dataset = _in_one_unit(dataset, units, reading)
    _note_raw_counts(dataset, reading)
    selected = select_classes(dataset, reading.options.classes)
    for pattern in reading.options.classes:
        if not any(matches(pattern, name) for name in selected.classes):
            problem = (
                f"--classes {pattern} matches no label of {source}, "
                f"which has {listing(dataset.classes)}"
            )
            if not selected.classes:
                raise DataError(problem)
            reading.note(problem)
    _note_labels_as_subjects(selected, reading)
    return replace(selected, warnings=reading.warnings())


def source_files(source: str | Path, options: ReadOptions | None = None) -> list[Path]:
    """The files whose change would change what is read."""
    parts = source_parts(source, options)
    return list(dict.fromkeys(file for part in parts for file in part.files))


def read_sessions(source: str | Path | Part, reading: Reading) -> list[Session]:
    """Parse a source or one part of it. Finding nothing is an error only for a whole source."""
    parts = [source] if isinstance(source, Part) else source_parts(source, reading.options)
    with np.errstate(over="ignore", invalid="ignore"):  # such values are counted as missing
        sessions = read_in_turn((part.sessions for part in parts), reading)
    for session in sessions:
        session.subject = reading.subject_spelling(session.subject)
        for stream in session.streams:
            stream.channels = [reading.renamed(name) for name in stream.channels]
            reading.channels_seen.update(dict.fromkeys(stream.channels))
            scale_counts(stream, reading)
    if isinstance(source, Part):
        return sessions
    seen = sorted(reading.subjects_seen, key=natural_order)
    for pattern in reading.options.subjects if seen else ():
        if not any(matches(pattern, subject) for subject in seen):
            raise DataError(
                f"--subjects {pattern} matches no subject of {source}, which has {listing(seen)}"
            )
    if not sessions:
        channels = reading.selects_channels and reading.channels_seen
        found = f" with the wanted channels; it has {listing(reading.channels_seen)}"
        raise DataError(f"{source} holds no recordings{found if channels else _why(reading)}")
    return sessions


def require_samples(dataset: Dataset, source: str | Path, reading: Reading) -> None:
    if not dataset.recordings:
        raise DataError(f"{source} holds no usable samples{_why(reading)}")


def by_file(recordings: Sequence[Recording]) -> dict[str, list[Recording]]:
    files: dict[str, list[Recording]] = {}
    for recording in recordings:
        files.setdefault(recording.source, []).append(recording)
    return files


def _why(reading: Reading) -> str:
    return f" ({'; '.join(reading.warnings()[:3])})" if reading.warnings() else ""


def _note_labels_as_subjects(dataset: Dataset, reading: Reading) -> None:
    labels: dict[str, set[int]] = {}
    for recording in dataset.recordings:
        own = labels.setdefault(recording.subject, set())
        for first, stop in pieces(0, len(recording.labels)):
            own.update(np.unique(recording.labels[first:stop]).tolist())
            if len(own - {UNLABELLED}) > 1:
                return
    if len(dataset.classes) > 1 and all(own - {UNLABELLED} for own in labels.values()):
        reading.note(
            f"each subject has exactly one label, so {listing(labels, 3)} may be no people; "
            "--path-pattern '{subject}/{label}_*.csv' says where a path names the person"
        )


def _note_raw_counts(dataset: Dataset, reading: Reading) -> None:
    first = dataset.recordings[0].samples[:1000]
    whole = (first % 1 == 0).all(axis=0)
    columns = zip(dataset.channels, dataset.units, whole, strict=True)
    counts = [name for name, unit, is_whole in columns if is_whole and not unit and is_motion(name)]
    if counts and np.abs(first[:, whole]).max() > _LARGEST_IN_UNITS:
        reading.note(
            f"{listing(counts)} look like raw counts; state their scale, as in "
            "--units 'accel_*=g/16384,gyro_*=deg/s/131'"
        )


def _in_one_unit(dataset: Dataset, stated: dict[str, list[str]], reading: Reading) -> Dataset:
    """Bring each channel to the unit that most of the files use."""
    files = by_file(dataset.recordings)
    channels = dataset.channels
    if reading.public_set:
        return replace(dataset, units=tuple(stated[next(iter(files))]))
    found = {
        name: scales(own, channels, stated[name], dataset.rate_hz) for name, own in files.items()
    }
    units = []
    for place, channel in enumerate(channels):
        votes = Counter(own[place].unit for own in found.values() if own[place].unit)
        units.append(max(votes, key=votes.__getitem__, default=""))
        without = [name for name, own in found.items() if own[place].gravity is False]
        if without and any(own[place].gravity for own in found.values()) and channel[-1] == "x":
            reading.note(f"{without[0]}: {channel} seems to have gravity removed, unlike others")
    for name, own in files.items():
        for remark in convert(own, channels, [scale.unit for scale in found[name]], units):
            reading.note(f"{name}: {remark}")
    return replace(dataset, units=tuple(units))
