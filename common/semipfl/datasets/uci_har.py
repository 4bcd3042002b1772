"""UCI HAR comes as windows that overlap by half. They are joined up again, so that no sample
is there twice to end up on both sides of a split."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from semipfl.core.errors import DataError
from semipfl.datasets.hapt import BASIC
from semipfl.io.files import Entry
from semipfl.io.rows import label_codes, read_matrix
from semipfl.preprocessing.streams import Reading, Session, Stream, axes

FILE = re.compile(r"total_acc_x_(train|test)\.txt")
_WINDOW = 128
_HALF = 64
_RATE_HZ = 50.0
_PAUSE_SECONDS = 10


def read(entries: list[Entry], reading: Reading) -> Iterator[Session]:
    files = {entry.name: entry for entry in entries}
    for name, entry in files.items():
        if found := FILE.fullmatch(name):
            yield from _read_split(files, found[1], entry.shown, reading)


def _read_split(
    files: dict[str, Entry], split: str, source: str, reading: Reading
) -> Iterator[Session]:
    def matrix(stem: str, width: int) -> np.ndarray:
        if f"{stem}_{split}.txt" not in files:
            raise DataError(
                f"{source}: UCI HAR's {stem}_{split}.txt is missing; give its whole folder"
            )
        return read_matrix(files[f"{stem}_{split}.txt"], reading, width)

    signals = [matrix(stem, _WINDOW) for stem in axes("total_acc") + axes("body_gyro")]
    subjects = matrix("subject", 1)[:, 0]
    activities = matrix("y", 1)[:, 0]
    if len({len(rows) for rows in (*signals, subjects, activities)}) > 1 or not len(subjects):
        raise DataError(f"{source}: UCI HAR's {split} files are empty or differ in length")
    windows = np.stack(signals, axis=2)
    labels = label_codes(activities, dict(enumerate(BASIC, start=1)), reading)
    overlaps = np.isclose(windows[1:, :_HALF, :3], windows[:-1, _HALF:, :3], atol=1e-5)
    follows = overlaps.all(axis=(1, 2)) & (subjects[1:] == subjects[:-1])
    clocks: dict[str, float] = {}
    for first, stop in pairwise([0, *(np.flatnonzero(~follows) + 1), len(windows)]):
        subject = f"{subjects[first]:g}"
        if reading.wants_subject(subject):
            values = np.concatenate([windows[first, :_HALF], *windows[first:stop, _HALF:]])
            stream = Stream(
                axes("accel") + axes("gyro"),
                ["g"] * 3 + ["rad/s"] * 3,
                values,
                rate=_RATE_HZ,
                start=clocks.get(subject, 0.0),
                labels=np.repeat(labels[[first, *range(first, stop)]], _HALF),
            )
            clocks[subject] = stream.start + len(values) / _RATE_HZ + _PAUSE_SECONDS
            yield Session(subject, source, [stream], origin=0.0)
