"""Columns that only a whole table shows to be no signals."""

import numpy as np

from semipfl.core.recording import UNLABELLED
from semipfl.preprocessing.names import is_motion, listing
from semipfl.preprocessing.paging import pieces
from semipfl.preprocessing.streams import Reading, Stream

_LARGEST_CLASS_NUMBER = 50


def drop_empty_channels(stream: Stream, source: str, reading: Reading, *, expected: bool) -> None:
    known = np.zeros(len(stream.channels), dtype=np.int64)
    enough = min(2, len(stream.values))
    for first, stop in pieces(0, len(stream.values)):
        known += np.isfinite(stream.values[first:stop]).sum(axis=0)
        if known.min() >= enough:
            return
    empty = [name for name, count in zip(stream.channels, known, strict=True) if count < enough]
    if not expected:
        reading.note(f"{source}: skipped empty columns: {listing(empty)}")
        reading.empty_channels.update((source, name) for name in empty)
    stream.keep_columns(np.flatnonzero(known >= enough).tolist())


def drop_class_numbers(stream: Stream, source: str, reading: Reading) -> None:
    """Beside motion sensors, a column that numbers the labels would give a model the answer."""
    if (
        stream.labels is None
        or reading.selects_channels
        or not any(map(is_motion, stream.channels))
    ):
        return
    others = [place for place, name in enumerate(stream.channels) if not is_motion(name)]
    if numbers := [place for place in others if _numbers_labels(stream, place)]:
        names = listing(stream.channels[place] for place in numbers)
        reading.note(f"{source}: skipped columns that number the labels: {names}")
        stream.keep_columns(
            [place for place in range(len(stream.channels)) if place not in numbers]
        )


def _numbers_labels(stream: Stream, column: int) -> bool:
    assert stream.labels is not None
    pairs: set[tuple[int, float]] = set()
    for first, stop in pieces(0, len(stream.values)):
        labels = stream.labels[first:stop]
        values = stream.values[first:stop, column][labels != UNLABELLED]
        if not ((values % 1 == 0) & (np.abs(values) <= _LARGEST_CLASS_NUMBER)).all():
            return False
        pairs.update(zip(labels[labels != UNLABELLED].tolist(), values.tolist(), strict=True))
        if len(dict(pairs)) < len(pairs):
            return False
    return len({value for _, value in pairs}) == len(pairs) > 1
