"""A live table in which the rows of several sensors take turns."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from semipfl.core.errors import DataError
from semipfl.preprocessing.streams import Stream
from semipfl_client.live.alignment import Aligner, times_of

_RESET_SECONDS = 2.0  # a step back by less is a row out of order


class InterleavedRows:
    """Merges the pieces of a table, each of which is read under the same first lines."""

    def __init__(self, source: str, head: list[Stream], warn: Callable[[str], None]) -> None:
        """`head` has the streams of those first lines alone."""
        self._source = source
        self._warn = warn
        self._aligner = Aligner(source, warn)
        self._latest = -math.inf
        fastest_first = sorted(head, key=lambda stream: -len(stream.values))
        self._head_rows = {_key(stream): len(stream.values) for stream in fastest_first}

    def merged(self, streams: list[Stream], *, with_head: bool = False) -> Stream | None:
        """The rows that this piece completes."""
        if not self._head_rows.keys() <= set(map(_key, streams)):
            raise DataError(f"{self._source}: the lines do not fit the header at its start")
        new = [
            _from_row(stream, 0 if with_head else self._head_rows[_key(stream)])
            for stream in streams
            if _key(stream) in self._head_rows
        ]
        new = [stream for stream in new if len(stream.values)]
        if not new:
            return None
        # When the clock starts again, what came before must not be sorted in among what follows.
        for place, stream in enumerate(new):
            steps = np.diff(times_of(stream), prepend=-math.inf)
            if len(resets := np.flatnonzero(steps < -_RESET_SECONDS)):
                new[place] = _from_row(stream, int(resets[-1]))
        ends = [float(times_of(stream)[-1]) for stream in new]
        if min(ends) < self._latest - _RESET_SECONDS:
            self._aligner = Aligner(self._source, self._warn)
            new = [
                own for own, end in zip(new, ends, strict=True) if end < min(ends) + _RESET_SECONDS
            ]
        self._latest = max(float(times_of(stream)[-1]) for stream in new)
        for stream in new:
            self._aligner.add(_key(stream), stream)
        if self._aligner.held.keys() != self._head_rows.keys():
            return None
        return self._aligner.rows(list(self._head_rows))


def _key(stream: Stream) -> str:
    return ",".join(stream.channels)


def _from_row(stream: Stream, first: int) -> Stream:
    labels = None if stream.labels is None else stream.labels[first:]
    return replace(
        stream, values=stream.values[first:], times=times_of(stream)[first:], labels=labels
    )
