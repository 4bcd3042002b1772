"""Sensor Logger: its Apple Watch and headphone tables, its JSON export, and its HTTP push."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from semipfl.io.recording_file import RecordingFile
from semipfl.io.tables.table import Table
from semipfl.preprocessing import limits
from semipfl.preprocessing.names import column_name, listing, name_key, sensor_name
from semipfl.preprocessing.sensor_files import is_occasional
from semipfl.preprocessing.streams import Reading, Session, Stream, StreamBuilder

# Apple's device motion. Its acceleration is the wearer's alone, with gravity beside it.
_MOTION = {"acceleration": "linear_accel", "gravity": "gravity", "rotationrate": "gyro"}
_UNITS = {"gyro": "rad/s", "mag": "uT"}
_NO_SIGNALS = {"metadata", "annotation", "camera", "test", ""}
_NO_VALUES = {"sensor", "time", "seconds_elapsed"}
_BLOCK_ROWS = 2000


def triad(sensor: str) -> tuple[str, str] | None:
    """The name and unit of the x, y and z of a sensor. Its Accelerometer has no gravity."""
    name = "linear_accel" if sensor == "accelerometer" else sensor_name(sensor)
    return (name, _UNITS.get(name, "m/s^2")) if name else None


def _motion_channel(heading: str, sensor: str, gravity: float) -> tuple[str, str] | None:
    """The size of `gravity` tells whether the app was set to standardise its units."""
    name = _MOTION.get(heading[:-1].replace("_", ""))
    if not name or heading[-1] not in "xyz":
        return None
    unit = "rad/s" if name == "gyro" else "m/s^2" if gravity > 3 else "g"
    unknown = name == "linear_accel" and sensor == "headphone"  # whose gravity is always m/s^2
    return f"{name}_{heading[-1]}", "" if unknown else unit


def describe(table: Table) -> None:
    gravity = [table.column(f"gravity{axis}") for axis in "xyz"]
    if not (all(gravity) and table.column("accelerationx") and table.column("rotationratex")):
        return
    size = math.hypot(*(next(iter(table.numbers(own)), 0.0) for own in gravity if own))
    sensor = "headphone" if table.column("devicelocation") else "wristmotion"
    for column in table.columns:
        if found := _motion_channel(column.name, sensor, size):
            column.name = found[0]
            column.unit = column.unit or found[1]
        elif re.fullmatch("quaternion.|roll|pitch|yaw", column.name):
            column.role = "extra"


def read_json(first: Any, values: Iterator[Any], file: RecordingFile) -> list[Session] | None:
    if isinstance(first, dict) and "messageId" in first and "payload" in first:
        samples = (sample for message in values for sample in pushed_samples(message))
    elif (
        isinstance(first, dict)
        and "sensor" in first
        and ("seconds_elapsed" in first or first["sensor"] in ("Metadata", "Annotation"))
    ):
        samples = (value for value in values if isinstance(value, dict))
    else:
        return None
    if not file.is_wanted:
        return []
    session = file.session(streams_of(samples, file.entry.shown, file.reading))
    session.time_unit = "ns"
    return [session]


def pushed_samples(message: Any) -> Iterator[dict[str, Any]]:
    """The samples in the body of one push, in the form that the JSON export gives them."""
    payload = message.get("payload") if isinstance(message, dict) else None
    for item in payload if isinstance(payload, list) else ():
        if isinstance(item, dict) and isinstance(item.get("values"), dict):
            yield {**item["values"], "sensor": item.get("name"), "time": item.get("time")}


def streams_of(samples: Iterable[dict[str, Any]], source: str, reading: Reading) -> list[Stream]:
    """A stream for each sensor, timed in Unix seconds. Occasional ones come only on request."""
    sensors: dict[str, _Sensor] = {}
    for sample in samples:
        name = name_key(str(sample.get("sensor") or ""))
        if name not in sensors and len(sensors) < limits.CHANNELS:
            sensors[name] = _Sensor(column_name(name), sample, reading)
        if not (name and name in sensors and sensors[name].add(sample)):
            reading.count(source, "skipped samples with no sensor or no valid time")
    found = [sensor for sensor in sensors.values() if sensor.finish()]
    main = [s for s in found if not is_occasional(s.name)]
    main = main or [s for s in found if s.name in ("wristmotion", "headphone")][:1] or found
    others = [sensor for sensor in found if sensor not in main]
    if others and not reading.selects_channels:
        names = listing(sensor.name for sensor in others)
        reading.note(f"{source}: skipped {names}; --channels '*' includes them")
        others = []
    return [sensor.stream(alone=main == [sensor]) for sensor in (*main, *others)]


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


class _Sensor:
    def __init__(self, name: str, first: dict[str, Any], reading: Reading) -> None:
        self.name = name
        self._first = {column_name(key): _number(value) for key, value in first.items()}
        numeric = [key for key in first if math.isfinite(self._first[column_name(key)])]
        self._keys = [] if name in _NO_SIGNALS else sorted(set(numeric) - _NO_VALUES)
        if triad(name):
            self._keys = ["x", "y", "z"]
        elif any(column_name(key) == "rotationratex" for key in self._keys):
            self._keys = [key for key in self._keys if column_name(key)[:-1] in _MOTION]
        self._rows: list[list[float]] = []
        self._builder = StreamBuilder(reading.scratch)

    def add(self, sample: dict[str, Any]) -> bool:
        if not self._keys:
            return True
        time = _number(sample.get("time")) / 1e9
        if abs(time) < 1e11:
            self._rows.append([time, *(_number(sample.get(key)) for key in self._keys)])
        if len(self._rows) == _BLOCK_ROWS:
            self.finish()
        return abs(time) < 1e11

    def finish(self) -> bool:
        """Whether there is any sample."""
        if self._rows:
            rows = np.array(self._rows)
            self._builder.add(rows[:, 1:], rows[:, 0], None)
            self._rows.clear()
        return len(self._builder) > 0

    def stream(self, *, alone: bool) -> Stream:
        gravity = math.hypot(*(self._first.get(f"gravity{axis}", 0.0) for axis in "xyz"))
        names = []
        units = []
        for key in map(column_name, self._keys):
            name = f"{self.name}_{key}"
            unit = ""
            if key in ("x", "y", "z") and (found := triad(self.name)):
                name = f"{found[0]}_{key}"
                unit = found[1]
            elif key and (found := _motion_channel(key, self.name, gravity)):
                name = found[0] if alone else f"{self.name}_{found[0]}"
                unit = found[1]
            names.append(name)
            units.append(unit)
        return self._builder.finish(names, units)
