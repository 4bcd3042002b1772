"""Which channels and classes a read delivers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress, pairwise

import numpy as np

from semipfl.core.errors import DataError
from semipfl.core.recording import UNLABELLED, Dataset, Recording
from semipfl.preprocessing.names import is_motion, listing, matches, natural_order, standard_name
from semipfl.preprocessing.paging import pieces, view
from semipfl.preprocessing.streams import Reading, Session, Stream, selects_channel
from semipfl.preprocessing.units import counted_in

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
    _drop_strays(sessions, reading)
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


def _drop_strays(sessions: list[Session], reading: Reading) -> None:
    """Leave out a few small tables that have nothing in common with the rest, as a GPS track."""
    sizes = [sum(len(stream.values) for stream in session.streams) for session in sessions]
    usual = channels_of(sessions[int(np.argmax(sizes))]).keys()
    strays = [not usual & channels_of(session).keys() for session in sessions]
    motion = any(
        is_motion(name) for stray in compress(sessions, strays) for name in channels_of(stray)
    )
    if reading.options.channels or motion or sum(compress(sizes, strays)) > sum(sizes) / 4:
        return
    for session in compress(sessions, strays):
        reading.note(f"{session.source}: skipped, as it shares no channel with the recordings")
    sessions[:] = [session for session, stray in zip(sessions, strays, strict=True) if not stray]


def given_unit(channel: str, reading: Reading) -> tuple[str, float] | None:
    """What --units says of a channel: its unit, and how many of its counts make one."""
    given = [unit for pattern, unit in reading.options.units if selects_channel(pattern, channel)]
    return counted_in(given[-1]) if given else None


def scale_counts(stream: Stream, reading: Reading) -> None:
    """Divide the channels that --units gives in a unit such as g/16384."""
    counts = np.array([(given_unit(name, reading) or ("", 1))[1] for name in stream.channels])
    if (counts != 1).any():
        for first, stop in pieces(0, len(stream.values)):
            stream.values[first:stop] /= counts.astype(np.float32)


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
            given = given_unit(place[0].channels[place[1]], reading)
            units.append(given[0] if given else place[0].units[place[1]])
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
    labels = recording.labels
    edges = [0]
    for first, stop in pieces(1, len(labels)):
        out = labels[first - 1 : stop] == _LEFT_OUT
        edges += (first + np.flatnonzero(out[1:] != out[:-1])).tolist()
    for first, stop in pairwise([*edges, len(labels)]):
        if labels[first] != _LEFT_OUT:
            yield replace(
                recording,
                samples=view(recording.samples, first, stop),
                labels=view(labels, first, stop),
                start=recording.start + first / rate,
            )
