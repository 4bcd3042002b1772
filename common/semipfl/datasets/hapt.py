"""HAPT: a waist-worn phone, a file for each sensor and experiment, and one list of labels."""

import re
from collections.abc import Iterator

import numpy as np

from semipfl.core.errors import DataError
from semipfl.datasets.decimals import parse_decimals
from semipfl.io.files import Entry
from semipfl.io.rows import read_matrix, read_rows
from semipfl.preprocessing.streams import Interval, Reading, Session, Stream, axes

FILE = re.compile(r"(acc|gyro)_exp(\d+)_user(\d+)\.txt")
BASIC = ("WALKING", "WALKING_UPSTAIRS", "WALKING_DOWNSTAIRS", "SITTING", "STANDING", "LAYING")
_TRANSITIONS = "STAND_TO_SIT SIT_TO_STAND SIT_TO_LIE LIE_TO_SIT STAND_TO_LIE LIE_TO_STAND"
_ACTIVITIES = dict(enumerate([*BASIC, *_TRANSITIONS.split()], start=1))
_SENSORS = {"acc": ("accel", "g"), "gyro": ("gyro", "rad/s")}
_RATE_HZ = 50.0
_BLOCK_BYTES = 2**17  # small enough for the parser to work in the processor's cache


def read(entries: list[Entry], reading: Reading) -> Iterator[Session]:
    intervals = _intervals(entries, reading)
    sessions: dict[int, Session] = {}
    for entry in entries:
        if not (found := FILE.fullmatch(entry.name)):
            continue
        (sensor, unit) = _SENSORS[found[1]]
        experiment = int(found[2])
        subject = str(int(found[3]))
        if reading.wants_subject(subject) and reading.wants_any(axes(sensor)):
            stream = Stream(axes(sensor), [unit] * 3, _samples(entry, reading), rate=_RATE_HZ)
            session = Session(subject, entry.shown, [], intervals.get(experiment, []))
            sessions.setdefault(experiment, session).streams.append(stream)
    return iter(sessions.values())


def _samples(entry: Entry, reading: Reading) -> np.ndarray:
    blocks = []
    with entry.open() as file:
        while text := file.read(_BLOCK_BYTES):
            text += file.readline(_BLOCK_BYTES)
            block = parse_decimals(text if text.endswith(b"\n") else text + b"\n", 3)
            if block is None:
                break
            blocks.append(block)
    return np.concatenate(blocks) if blocks and not text else read_matrix(entry, reading, 3)


def _intervals(entries: list[Entry], reading: Reading) -> dict[int, list[Interval]]:
    intervals: dict[int, list[Interval]] = {}
    entry = next((entry for entry in entries if entry.name == "labels.txt"), None)
    if entry is None:
        reading.note("HAPT's labels.txt is missing, so nothing is labelled")
        return intervals
    rows = read_rows(entry, reading, [("row", "i8", (5,))])["row"]
    for experiment, _, activity, first, last in rows.tolist():
        if activity not in _ACTIVITIES:
            raise DataError(f"{entry.shown}: HAPT has no activity {activity}")
        code = reading.label_code(_ACTIVITIES[activity])
        interval = Interval((first - 1) / _RATE_HZ, last / _RATE_HZ, code)
        intervals.setdefault(experiment, []).append(interval)
    return intervals
