"""Puts live sensors that keep their own times into rows of all their channels."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from semipfl.core.recording import UNLABELLED
from semipfl.preprocessing.names import listing
from semipfl.preprocessing.steps import longest_dropout
from semipfl.preprocessing.streams import Stream

_LONGEST_LAG_SECONDS = 10.0
_MOST_SAMPLES = 20_000  # held for one sensor
_SAMPLES_THAT_TELL_THE_STEP = 16


class Aligner:
    """A row for each sample of one sensor, with the others interpolated linearly."""

    def __init__(self, source: str, warn: Callable[[str], None]) -> None:
        self._source = source
        self._warn = warn
        self._done = -math.inf
        self.held: dict[str, Stream] = {}  # by sensor

    def add(self, sensor: str, new: Stream) -> None:
        """Samples may come out of order, or twice. Those before the last row are too late."""
        if new.labels is None:
            new.labels = np.full(len(new.values), UNLABELLED, np.int16)
        held = self.held.setdefault(sensor, new)
        if held is not new:
            held.times = np.concatenate([times_of(held), times_of(new)])
            held.values = np.concatenate([held.values, new.values])
            held.labels = np.concatenate([held.labels, new.labels])
        _keep(held, np.unique(times_of(held), return_index=True)[1][-_MOST_SAMPLES:])

    def fastest_first(self, sensors: Sequence[str]) -> list[str]:
        return sorted(sensors, key=lambda sensor: -len(self.held[sensor].values))

    def rows(self, sensors: Sequence[str]) -> Stream:
        """The new rows that all `sensors` have reached, at the times of the first."""
        streams = [self.held[sensor] for sensor in sensors]
        ends = [times_of(stream)[-1] for stream in streams]
        if max(ends) - min(ends) > _LONGEST_LAG_SECONDS:
            late = streams[int(np.argmin(ends))]
            self._warn(f"{self._source} has stopped sending {listing(late.channels)}")
        times = times_of(streams[0])
        begun = max(times_of(stream)[0] for stream in streams)
        new = (times > self._done) & (times >= begun) & (times <= min(ends))
        labels = streams[0].labels
        rows = Stream(
            [name for stream in streams for name in stream.channels],
            [unit for stream in streams for unit in stream.units],
            np.hstack([_at(times[new], stream) for stream in streams]).astype(np.float32),
            times[new],
            labels=None if labels is None else labels[new],
        )
        self._done = times[new].max(initial=self._done)
        for stream in streams:
            used = int(np.searchsorted(times_of(stream), self._done))
            _keep(stream, slice(max(0, used - _SAMPLES_THAT_TELL_THE_STEP), None))
        return rows


def times_of(stream: Stream) -> np.ndarray:
    assert stream.times is not None
    return stream.times


def _keep(stream: Stream, rows: np.ndarray | slice) -> None:
    stream.times = times_of(stream)[rows]
    stream.values = stream.values[rows]
    stream.labels = None if stream.labels is None else stream.labels[rows]


def _at(times: np.ndarray, stream: Stream) -> np.ndarray:
    """The stream's values at `times`, and NaN where it has a gap."""
    own = times_of(stream)
    values = np.column_stack([np.interp(times, own, column) for column in stream.values.T])
    if len(own) > 1:
        steps = np.diff(own)
        before = np.clip(np.searchsorted(own, times) - 1, 0, len(steps) - 1)
        long = steps[before] > longest_dropout(float(np.median(steps)))
        values[long & ~np.isin(times, own)] = np.nan
    return values
