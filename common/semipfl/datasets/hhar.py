"""HHAR: one long file for each sensor, in which users and their devices take turns."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from semipfl.io.files import Entry
from semipfl.io.rows import label_codes, row_blocks
from semipfl.preprocessing.streams import Reading, Session, Stream, StreamBuilder, axes

FILE = re.compile(r"(phones|watch)_(accelerometer|gyroscope)\.csv")
_SENSORS = {"accelerometer": ("accel", "m/s^2"), "gyroscope": ("gyro", "rad/s")}
_FIELDS = [
    ("index", "f4"),
    ("arrival", "f8"),
    ("creation", "f8"),
    ("values", "f4", (3,)),
    ("user", "U8"),
    ("model", "U1"),
    ("device", "U16"),
    ("label", "U16"),
]


def read(entries: list[Entry], reading: Reading) -> Iterator[Session]:
    files = {}
    for entry in entries:
        if found := FILE.fullmatch(entry.name):
            kind = found[1].removesuffix("s")
            sensor, unit = _SENSORS[found[2]]
            if reading.wants_any(axes(f"{kind}_{sensor}")):
                files[kind, sensor] = entry, unit
    if len({kind for kind, _ in files}) > 1:
        reading.note("HHAR: read the phones; --channels 'watch_*' reads the watches instead")
        files = {key: file for key, file in files.items() if key[0] == "phone"}
    clocks: dict[tuple[str, str], list[float]] = {}
    devices: dict[tuple[str, str], list[Stream]] = {}
    for (kind, sensor), (entry, unit) in sorted(files.items()):
        for key, builder in _by_device(entry, reading, clocks).items():
            stream = builder.finish(axes(f"{kind}_{sensor}"), [unit] * 3)
            devices.setdefault(key, []).append(stream)
    for (user, device), streams in devices.items():
        source = f"{next(iter(files.values()))[0].shown} (user {user}, {device})"
        if len(streams) == len(files):
            yield Session(user, source, streams)
        else:
            reading.note(f"{source}: skipped, as it lacks a sensor")


def _by_device(
    entry: Entry, reading: Reading, clocks: dict[tuple[str, str], list[float]]
) -> dict[tuple[str, str], StreamBuilder]:
    builders: dict[tuple[str, str], StreamBuilder] = {}
    for rows in row_blocks(entry, reading, _FIELDS, ",", skip=1, clean=_commas):
        rows = rows[np.isfinite(rows["arrival"] + rows["creation"])]
        changes = (rows["user"][1:] != rows["user"][:-1]) | (
            rows["device"][1:] != rows["device"][:-1]
        )
        changes |= np.abs(np.diff(rows["creation"])) > 60e9
        for first, stop in pairwise([0, *(np.flatnonzero(changes) + 1), len(rows)]):
            own = rows[first:stop]
            if len(own) and reading.wants_subject(user := str(own["user"][0])):
                key = user, str(own["device"][0])
                times = own["creation"] / 1e9
                times += _offset(own["arrival"] / 1e3 - times, clocks.setdefault(key, []))
                labels = label_codes(own["label"], {}, reading)
                builders.setdefault(key, StreamBuilder()).add(own["values"], times, labels)
    return builders


def _commas(text: str) -> str:
    return text.replace("\t", ",")


def _offset(delays: np.ndarray, known: list[float]) -> float:
    """Creation times are evenly spaced but may count from a reboot; arrival times tell the date."""
    offset = float(np.median(delays))
    for earlier in known:
        if abs(earlier - offset) < 10:
            return earlier
    known.append(offset)
    return offset
