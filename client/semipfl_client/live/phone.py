"""Sensor Logger's pushes, in which each sensor keeps its own times, as rows of all channels."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from semipfl.core.errors import DataError
from semipfl.core.task import TaskSpec
from semipfl.io.records import Record
from semipfl.io.vendors.sensor_logger import pushed_samples, streams_of, triad
from semipfl.preprocessing import limits
from semipfl.preprocessing.names import name_key, standard_name
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.steps import longest_dropout
from semipfl.preprocessing.streams import Reading, Stream
from semipfl.preprocessing.task_matching import stand_ins

_OVERTAKING_MESSAGES = 5  # after which a missing one is given up
_START_SECONDS = 3.0  # within which a phone's sensors have all begun
_LONGEST_LAG_SECONDS = 10.0
_MOST_SAMPLES = 20_000  # held for one sensor
_WORN_APART = ("wristmotion", "headphone")


def is_push(value: Any) -> bool:
    return isinstance(value, dict) and "messageId" in value and "payload" in value


def is_exported_sample(value: Any) -> bool:
    return isinstance(value, dict) and "sensor" in value and "seconds_elapsed" in value


class PushOrder:
    """Puts the messages of one recording in order: the app does not wait for an answer."""

    def __init__(self) -> None:
        self._held: dict[int, Any] = {}
        self._next: int | None = None

    def samples(self, messages: list[Any], *, final: bool) -> list[Record]:
        samples: list[Record] = []
        for message in messages:
            number = message["messageId"]
            if isinstance(number, int) and (self._next is None or number >= self._next):
                self._held[number] = message
            else:  # its times tell whether it is new
                samples += pushed_samples(message)
        for number in sorted(self._held):
            overtaken = len(self._held) > _OVERTAKING_MESSAGES
            if not (final or overtaken or self._next in (None, number)):
                break
            samples += pushed_samples(self._held.pop(number))
            self._next = number + 1
        return samples


class PhoneRows:
    """A row for each sample of the fastest sensor, with the others interpolated linearly."""

    def __init__(
        self, source: str, options: ReadOptions, task: TaskSpec, warn: Callable[[str], None]
    ) -> None:
        self._source = source
        self._options = options
        self._wanted = [standard_name(name) for name in task.present_channels]
        self._warn = warn
        self._held: dict[str, Stream] = {}  # by sensor
        self._chosen: list[str] = []  # the first sets the times
        self._done = -math.inf

    def rows(self, samples: list[Record], *, final: bool) -> list[Record]:
        by_sensor = defaultdict(list)
        for sample in samples:
            by_sensor[name_key(str(sample.get("sensor")))].append(sample)
        for sensor, own in by_sensor.items():
            if sensor in self._chosen or not (self._chosen or len(self._held) > limits.CHANNELS):
                self._hold(sensor, own)
        self._chosen = self._chosen or self._choose(final)
        return self._aligned() if self._chosen else []

    def _hold(self, sensor: str, samples: list[Record]) -> None:
        for new in streams_of(samples, self._source, Reading(self._options)):
            held = self._held.setdefault(sensor, new)
            if held.channels == new.channels:
                parts = [new] if held is new else [held, new]
                times, rows = np.unique(np.hstack(list(map(_times, parts))), return_index=True)
                held.values = np.vstack([part.values for part in parts])[rows[-_MOST_SAMPLES:]]
                held.times = times[-_MOST_SAMPLES:]

    def _choose(self, final: bool) -> list[str]:
        """The sensors that the task needs; none while more of them may yet begin."""
        moments = [time for stream in self._held.values() for time in _times(stream)[[0, -1]]]
        waited = final or max(moments, default=0) - min(moments, default=0) > _START_SECONDS
        has_phone = any(map(triad, self._held))
        renamed = Reading(self._options).renamed
        places: dict[str, str] = {}
        for sensor in sorted(self._held):
            stream = self._held[sensor]
            if sensor in _WORN_APART and not waited:
                continue
            # A watch's channels must never pass for those of the phone beside it.
            if sensor in _WORN_APART and (has_phone or places.keys() & stream.channels):
                stream.channels = [f"{sensor}_{name}" for name in stream.channels]
            for name in stream.channels:
                places.setdefault(standard_name(renamed(name)), sensor)
        needed = [
            own for name in self._wanted for own in ([name] if name in places else stand_ins(name))
        ]
        complete = all(name in places or stand_ins(name) for name in self._wanted)
        if not (waited or (complete and set(needed) <= places.keys())):
            return []
        chosen = {places[name] for name in needed if name in places} or set(self._held)
        if not chosen and moments:
            raise DataError(f"{self._source}: Sensor Logger sends none of the task's sensors")
        return sorted(chosen, key=lambda sensor: (-len(self._held[sensor].values), sensor))

    def _aligned(self) -> list[Record]:
        streams = [self._held[sensor] for sensor in self._chosen]
        ends = [_times(stream)[-1] for stream in streams]
        if max(ends) - min(ends) > _LONGEST_LAG_SECONDS:
            late = self._chosen[int(np.argmin(ends))]
            self._warn(f"{self._source}: Sensor Logger has stopped sending {late}")
        times = _times(streams[0])
        begun = max(_times(stream)[0] for stream in streams)
        times = times[(times > self._done) & (times >= begun) & (times <= min(ends))]
        if not len(times):
            return []
        self._done = times[-1]
        values = np.hstack([_at(times, stream) for stream in streams])
        headings = [
            f"{name} ({unit})" if unit else name
            for stream in streams
            for name, unit in zip(stream.channels, stream.units, strict=True)
        ]
        for stream in streams:
            first = max(0, int(np.searchsorted(_times(stream), self._done)) - 16)
            stream.times = _times(stream)[first:]
            stream.values = stream.values[first:]
        return [
            {"time (s)": time, **dict(zip(headings, row, strict=True))}
            for time, row in zip(times.tolist(), values.tolist(), strict=True)
        ]


def _times(stream: Stream) -> np.ndarray:
    assert stream.times is not None
    return stream.times


def _at(times: np.ndarray, stream: Stream) -> np.ndarray:
    """The stream's values at `times`, and NaN where it has a gap."""
    own = _times(stream)
    values = np.column_stack([np.interp(times, own, column) for column in stream.values.T])
    if len(own) > 1:
        steps = np.diff(own)
        before = np.clip(np.searchsorted(own, times) - 1, 0, len(steps) - 1)
        long = steps[before] > longest_dropout(float(np.median(steps)))
        values[long & ~np.isin(times, own)] = np.nan
    return values
