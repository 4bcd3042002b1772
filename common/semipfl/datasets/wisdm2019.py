"""WISDM 2019: a phone and a watch, each with two sensors and a clock of its own."""

import re
from collections.abc import Iterator

import numpy as np

from semipfl.io.files import Entry
from semipfl.io.rows import label_codes, read_rows
from semipfl.preprocessing.streams import Reading, Session, Stream, axes

FILE = re.compile(r"data_(\d+)_(accel|gyro)_(phone|watch)\.txt")
_NAMES = (
    "walking jogging stairs sitting standing typing teeth soup chips pasta drinking sandwich "
    "kicking catch dribbling writing clapping folding"
)
_ACTIVITIES = dict(zip("ABCDEFGHIJKLMOPQRS", _NAMES.split(), strict=True))
_UNITS = {"accel": "m/s^2", "gyro": "rad/s"}
_FIELDS = [("subject", "i4"), ("activity", "U1"), ("time", "i8"), ("values", "f4", (3,))]


def read(entries: list[Entry], reading: Reading) -> Iterator[Session]:
    subjects: dict[str, dict[tuple[str, str], Entry]] = {}
    for entry in entries:
        if found := FILE.fullmatch(entry.name):
            subject, sensor, device = found.groups()
            if reading.wants_subject(subject) and reading.wants_any(axes(f"{device}_{sensor}")):
                subjects.setdefault(subject, {})[device, sensor] = entry
    for subject, files in subjects.items():
        source = next(iter(files.values())).shown
        tables = {
            key: read_rows(entry, reading, _FIELDS, ",", clean=lambda text: text.replace(";", ""))
            for key, entry in files.items()
        }
        _move_phone_to_watch_clock(tables, source, reading)
        streams = [_stream(*key, rows, reading) for key, rows in sorted(tables.items())]
        yield Session(subject, source, streams, rate=20.0)


def _move_phone_to_watch_clock(
    tables: dict[tuple[str, str], np.ndarray], source: str, reading: Reading
) -> None:
    """The two clocks are unrelated, but both devices began each activity together."""
    starts: dict[str, dict[str, int]] = {"phone": {}, "watch": {}}
    for (device, _), rows in sorted(tables.items()):
        for activity, first in zip(*np.unique(rows["activity"], return_index=True), strict=True):
            starts[device].setdefault(activity, rows["time"][first])
    for key, rows in tables.items():
        if key[0] == "phone" and starts["watch"]:
            shared = np.isin(rows["activity"], list(starts["watch"]))
            reading.count(
                source, "skipped phone rows of activities that the watch lacks", (~shared).sum()
            )
            tables[key] = rows = rows[shared]
            for activity in starts["phone"].keys() & starts["watch"].keys():
                shift = starts["watch"][activity] - starts["phone"][activity]
                rows["time"][rows["activity"] == activity] += shift


def _stream(device: str, sensor: str, rows: np.ndarray, reading: Reading) -> Stream:
    rows = rows[np.argsort(rows["time"], kind="stable")]  # the files are in order of activity
    return Stream(
        axes(f"{device}_{sensor}"),
        [_UNITS[sensor]] * 3,
        rows["values"].copy(),
        rows["time"] / 1e9,
        labels=label_codes(rows["activity"], _ACTIVITIES, reading),
    )
