"""Which channels and classes a read delivers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from semipfl.core.errors import DataError
from semipfl.core.recording import UNLABELLED, Dataset, Recording
from semipfl.preprocessing.names import listing, matches, natural_order, standard_name
from semipfl.preprocessing.streams import Reading, Session, Stream, selects_channel
from semipfl.preprocessing.timeline import pieces
from semipfl.preprocessing.units import unit_name

_LEFT_OUT = -2


def channels_of(session: Session) -> dict[str, tuple[Stream, int]]:
    """Where each of a session's channels is, by its standard name."""
    found: dict[str, tuple[Stream, int]] = {}
    for stream in session.streams:
        for column, name in enumerate(stream.channels):
            key = standard_name(name)
            found.setdefault(name if key in found else key, (stream, column))
    return found


def find_channel(places: dict[str, tuple[Stream, int]], name: str) -> tuple[Stream, int] | None:
    return places.get(name) or places.get(standard_name(name))


def shared_channels(sessions: list[Session], reading: Reading) -> list[str]:
    """The channels to deliver, in an order that does not depend on the files' column order."""
    held = [channels_of(session) for session in sessions]
    names: dict[str, str] = {}
    for places in held:
        for key, (stream, column) in places.items():
            if reading.options.channels and not any(
                selects_channel(pattern, stream.channels[column])
                for pattern in reading.options.channels
            ):
                continue
            names.setdefault(key, stream.channels[column])
    everywhere = [key for key in names if all(key in places for places in held)]
    if names and reading.options.channels and any(names.keys() <= places.keys() for places in held):
        for session, places in zip(list(sessions), held, strict=True):
            if lacking := [name for key, name in names.items() if key not in places]:
                reading.note(f"{session.source}: skipped, as it lacks {listing(lacking)}")
        sessions[:] = [s for s, p in zip(sessions, held, strict=True) if names.keys() <= p.keys()]
        everywhere = list(names)
    elif not everywhere:
        if not names:
            raise DataError(f"{sessions[0].source} has no values in any wanted channel")
        other = next((i for i, places in enumerate(held) if not places.keys() & held[0].keys()), -1)
        raise DataError(
            f"the files share no channel: {sessions[0].source} has {listing(held[0])} and "
            f"{sessions[other].source} has {listing(held[other])}. Choose with --channels, "
            "or match them with --rename OLD=NEW"
        )
    elif partial := [name for key, name in names.items() if key not in everywhere]:
        reading.note(
            f"skipped channels that some files lack: {listing(partial)}; "
            "name them in --channels to skip those files instead"
        )
    return [names[key] for key in sorted(everywhere, key=natural_order)]


def stated_units(
    sessions: list[Session], channels: Sequence[str], reading: Reading
) -> dict[str, list[str]]:
    """For each file, the unit of each channel as its headings or --units give it."""
    stated = {}
    for session in sessions:
        places = channels_of(session)
        units = []
        for channel in channels:
            place = find_channel(places, channel)
            assert place is not None
            name = place[0].channels[place[1]]
            unit = place[0].units[place[1]]
            for pattern, given in reading.options.units:
                if selects_channel(pattern, name):
                    unit = unit_name(given)
            units.append(unit)
        stated[session.source] = units
    return stated


def select_classes(dataset: Dataset, patterns: Sequence[str]) -> Dataset:
    """Keep the classes that occur and match, sorted by name. Samples of the others are cut out."""
    present = np.zeros(len(dataset.classes) + 1, dtype=bool)
    for recording in dataset.recordings:
        for first, stop in pieces(0, len(recording.labels)):
            present[recording.labels[first:stop]] = True
    kept = [
        name
        for name, occurs in zip(dataset.classes, present, strict=False)
        if occurs and (not patterns or any(matches(pattern, name) for pattern in patterns))
    ]
    kept.sort(key=natural_order)
    codes = [kept.index(name) if name in kept else _LEFT_OUT for name in dataset.classes]
    recordings = tuple(
        piece
        for recording in recode(dataset.recordings, codes)
        for piece in _without_left_out(recording, dataset.rate_hz)
    )
    return replace(dataset, recordings=recordings, classes=tuple(kept))


def recode(recordings: Sequence[Recording], codes: Sequence[int]) -> Sequence[Recording]:
    """Replace each label by its entry in `codes`, in place."""
    table = np.array([*codes, UNLABELLED], dtype=np.int16)
    for recording in recordings:
        for first, stop in pieces(0, len(recording.labels)):
            recording.labels[first:stop] = table[recording.labels[first:stop]]
    return recordings


def _without_left_out(recording: Recording, rate: float) -> Iterator[Recording]:
    out = recording.labels == _LEFT_OUT
    edges = np.flatnonzero(out[1:] != out[:-1]) + 1
    for first, stop in pairwise([0, *edges.tolist(), len(out)]):
        if not out[first]:
            yield replace(
                recording,
                samples=recording.samples[first:stop],
                labels=recording.labels[first:stop],
                start=recording.start + first / rate,
            )
