"""Sensor Logger's pushes, in which each sensor keeps its own times, as rows of all channels."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from semipfl.core.errors import DataError
from semipfl.core.task import TaskSpec
from semipfl.io.records import Record
from semipfl.io.vendors.sensor_logger import pushed_samples, streams_of, triad
from semipfl.preprocessing import limits
from semipfl.preprocessing.names import name_key, standard_name
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.streams import Reading
from semipfl.preprocessing.task_matching import stand_ins
from semipfl_client.live.alignment import Aligner, times_of

_OVERTAKING_MESSAGES = 5  # after which a missing one is given up
_START_SECONDS = 3.0  # within which a phone's sensors have all begun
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
    """Chooses the sensors that the task needs, and gives a record of them all for each moment."""

    def __init__(
        self, source: str, options: ReadOptions, task: TaskSpec, warn: Callable[[str], None]
    ) -> None:
        self._source = source
        self._options = options
        self._wanted = [standard_name(name) for name in task.present_channels]
        self._aligner = Aligner(source, warn)
        self._held = self._aligner.held
        self._chosen: list[str] = []  # the first sets the times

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
            if len(self._held.get(sensor, new).channels) == len(new.channels):
                self._aligner.add(sensor, new)

    def _choose(self, final: bool) -> list[str]:
        """The sensors that the task needs; none while more of them may yet begin."""
        moments = [time for stream in self._held.values() for time in times_of(stream)[[0, -1]]]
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
        return self._aligner.fastest_first(sorted(chosen))

    def _aligned(self) -> list[Record]:
        rows = self._aligner.rows(self._chosen)
        headings = [
            f"{name} ({unit})" if unit else name
            for name, unit in zip(rows.channels, rows.units, strict=True)
        ]
        return [
            {"time (s)": time, **dict(zip(headings, row, strict=True))}
            for time, row in zip(times_of(rows).tolist(), rows.values.tolist(), strict=True)
        ]
