"""MobiAct and MobiFall: annotated tables where there are any, and else a file for each sensor."""

import re
from collections.abc import Iterator

from semipfl.io.files import Entry
from semipfl.io.rows import read_rows
from semipfl.io.tables.headings import Column
from semipfl.io.tables.reader import read_table
from semipfl.io.tables.text import first_lines
from semipfl.preprocessing.names import standard_name
from semipfl.preprocessing.streams import Interval, Reading, Session, Stream, axes

_ANNOTATED = re.compile(r"[a-z]{3}_(\d+)_\d+_annotated\.csv")
_RAW = re.compile(r"([a-z]{3})_(acc|gyro|ori)_(\d+)_(\d+)\.txt")
FILE = re.compile(f"{_ANNOTATED.pattern}|{_RAW.pattern}")
_SENSORS = {
    "acc": (axes("accel"), "m/s^2"),
    "gyro": (axes("gyro"), "rad/s"),
    "ori": (["azimuth", "pitch", "roll"], "deg"),
}
_UNITS = {name: unit for names, unit in _SENSORS.values() for name in names}


def read(entries: list[Entry], reading: Reading) -> Iterator[Session]:
    annotated = {e: found[1] for e in entries if (found := _ANNOTATED.fullmatch(e.name))}
    for entry, subject in annotated.items():
        if reading.wants_subject(subject):
            yield from read_table(entry, subject, reading, _name_channel)
    if not annotated:
        yield from _raw_trials(entries, reading)


def _name_channel(column: Column) -> None:
    column.name = standard_name(column.name)
    column.unit = _UNITS.get(column.name, "")


def _raw_trials(entries: list[Entry], reading: Reading) -> Iterator[Session]:
    trials: dict[tuple[str, str, str], Session] = {}
    for entry in entries:
        if not (found := _RAW.fullmatch(entry.name)):
            continue
        activity, sensor, subject, trial = found.groups()
        channels, unit = _SENSORS[sensor]
        if reading.wants_subject(subject) and reading.wants_any(channels):
            top = [line.strip().upper() for line in first_lines(entry, None, 100)]
            skip = top.index("@DATA") + 1 if "@DATA" in top else 0
            rows = read_rows(
                entry, reading, [("time", "i8"), ("values", "f4", (3,))], ",", skip=skip
            )
            stream = Stream(list(channels), [unit] * 3, rows["values"].copy(), rows["time"] / 1e9)
            whole = Interval(-1e12, 1e12, reading.label_code(activity.upper()))
            session = Session(subject, entry.shown, [], [whole])
            trials.setdefault((activity, subject, trial), session).streams.append(stream)
    return iter(trials.values())
