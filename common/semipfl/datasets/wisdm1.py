"""WISDM 1.1 and Actitracker: one file of records that end in semicolons, some of them broken."""

import re
from collections.abc import Iterator

import numpy as np

from semipfl.io.files import Entry
from semipfl.io.rows import label_codes, row_blocks
from semipfl.preprocessing.streams import Reading, Session, StreamBuilder, axes
from semipfl.preprocessing.timeline import typical_step

FILE = re.compile(r"wisdm_a[rt]_v[\d.]+_raw\.txt")
_FIELDS = [("user", "i4"), ("activity", "U24"), ("time", "i8"), ("values", "f4", (3,))]


def read(entries: list[Entry], reading: Reading) -> Iterator[Session]:
    for entry in entries:
        if not FILE.fullmatch(entry.name):
            continue
        users: dict[str, StreamBuilder] = {}
        for rows in row_blocks(entry, reading, _FIELDS, ",", clean=_one_record_a_line):
            timed = rows["time"] > 0
            reading.count(entry.shown, "skipped rows whose time is zero", int((~timed).sum()))
            for user in dict.fromkeys(rows["user"][timed].tolist()):
                if reading.wants_subject(str(user)):
                    own = rows[timed & (rows["user"] == user)]
                    labels = label_codes(own["activity"], {}, reading)
                    users.setdefault(str(user), StreamBuilder()).add(
                        own["values"], own["time"], labels
                    )
        for name, builder in users.items():
            stream = builder.finish(axes("accel"), ["m/s^2"] * 3)
            assert stream.times is not None
            # Version 1.1 counts nanoseconds, and Actitracker milliseconds.
            stream.times /= 1e9 if typical_step(np.sort(stream.times)) > 1e4 else 1e3
            yield Session(name, entry.shown, [stream], rate=20.0)


def _one_record_a_line(text: str) -> str:
    return re.sub(r",?;[ \t]*\n?", "\n", text)
