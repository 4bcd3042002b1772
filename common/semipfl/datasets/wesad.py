"""WESAD: a pickle for each subject, with chest and wrist signals that start together."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from semipfl.core.errors import DataError
from semipfl.datasets.pickles import load_arrays
from semipfl.io.files import Entry
from semipfl.preprocessing.streams import Interval, Reading, Session, Stream, axes

FILE = re.compile(r"s\d+\.pkl")
_CHEST_HZ = 700.0
_WRIST_HZ = {"acc": 32.0, "bvp": 64.0, "eda": 4.0, "temp": 4.0}
_CLASSES = {1: "baseline", 2: "stress", 3: "amusement"}


def read(entries: list[Entry], reading: Reading) -> Iterator[Session]:
    for entry in entries:
        if FILE.fullmatch(entry.name) and reading.wants_subject(subject := entry.path.stem.upper()):
            with entry.open() as file:
                content = load_arrays(file, entry.shown)
            try:
                streams = list(_streams(content["signal"], reading))
                intervals = list(_intervals(np.ravel(content["label"]), reading))
            except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
                raise DataError(
                    f"{entry.shown} is not laid out as WESAD is: {error!r:.100}"
                ) from None
            yield Session(subject, entry.shown, streams, intervals, rate=64.0)


def _streams(places: dict[str, dict[str, Any]], reading: Reading) -> Iterator[Stream]:
    for place, signals in places.items():
        for key, signal in signals.items():
            sensor = key.lower()
            name = f"{place}_{'temperature' if sensor == 'temp' else sensor}"
            channels = axes(f"{place}_accel") if sensor == "acc" else [name]
            if reading.wants_any(channels):
                values = np.array(signal.reshape(len(signal), len(channels)), np.float32, order="C")
                if (place, sensor) == ("wrist", "acc"):
                    values /= 64
                rate = _WRIST_HZ[sensor] if place == "wrist" else _CHEST_HZ
                units = ["g" if sensor == "acc" else ""] * len(channels)
                yield Stream(channels, units, values, rate=rate)


def _intervals(labels: np.ndarray, reading: Reading) -> Iterator[Interval]:
    for first, stop in pairwise([0, *(np.flatnonzero(np.diff(labels)) + 1).tolist(), len(labels)]):
        if name := _CLASSES.get(labels[first]):
            yield Interval(first / _CHEST_HZ, stop / _CHEST_HZ, reading.label_code(name))
