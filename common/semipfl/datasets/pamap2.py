"""PAMAP2: three inertial units and a heart-rate monitor in 54 columns."""

import re
from collections.abc import Iterator

import numpy as np

from semipfl.io.files import Entry
from semipfl.io.rows import label_codes, row_blocks
from semipfl.preprocessing.streams import Reading, Session, StreamBuilder, axes

FILE = re.compile(r"subject(10\d)\.dat")
_ACTIVITIES = {
    1: "lying",
    2: "sitting",
    3: "standing",
    4: "walking",
    5: "running",
    6: "cycling",
    7: "nordic_walking",
    9: "watching_tv",
    10: "computer_work",
    11: "car_driving",
    12: "ascending_stairs",
    13: "descending_stairs",
    16: "vacuum_cleaning",
    17: "ironing",
    18: "folding_laundry",
    19: "house_cleaning",
    20: "playing_soccer",
    24: "rope_jumping",
}
_TRIADS = (("accel", "m/s^2"), ("accel6g", "m/s^2"), ("gyro", "rad/s"), ("mag", "uT"))


def _channels() -> Iterator[tuple[int, str, str]]:
    """Column, name and unit. Each unit's last four columns are orientations that are invalid."""
    yield 2, "heart_rate", "bpm"
    for first, place in ((3, "hand"), (20, "chest"), (37, "ankle")):
        yield first, f"{place}_temperature", "degC"
        for triad, (sensor, unit) in enumerate(_TRIADS):
            for axis, name in enumerate(axes(f"{place}_{sensor}")):
                yield first + 1 + 3 * triad + axis, name, unit


def read(entries: list[Entry], reading: Reading) -> Iterator[Session]:
    files = {entry: found[1] for entry in entries if (found := FILE.fullmatch(entry.name))}
    protocol = [entry for entry in files if entry.path.parent.name.lower() != "optional"]
    if protocol and len(protocol) < len(files):
        reading.note("PAMAP2: read Protocol; give the folder Optional to read that instead")
    wanted = [channel for channel in _channels() if reading.wants_channel(channel[1])]
    for entry in protocol or files:
        if not wanted or not reading.wants_subject(files[entry]):
            continue
        columns, names, units = map(list, zip(*wanted, strict=True))
        builder = StreamBuilder()
        for block in row_blocks(entry, reading, [("row", "f8", (54,))]):
            rows = block["row"]
            active = (rows[:, 1] != 0) & np.isfinite(rows[:, 0])
            reading.count(entry.shown, "skipped rows between activities", int((~active).sum()))
            rows = rows[active]
            builder.add(rows[:, columns], rows[:, 0], label_codes(rows[:, 1], _ACTIVITIES, reading))
        yield Session(files[entry], entry.shown, [builder.finish(names, units)], rate=100.0)
