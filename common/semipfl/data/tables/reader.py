"""Placeholder until the full table reader lands."""

import csv
from collections.abc import Iterator

import numpy as np

from semipfl.data.files import Entry
from semipfl.data.session import Reading, Session, Stream


def read_table(entry: Entry, subject: str, reading: Reading) -> Iterator[Session]:
    head, *rows = csv.reader(entry.read().decode().splitlines())
    rows = [row for row in rows if len(row) == len(head)]
    table = dict(zip(head, map(np.array, zip(*rows, strict=True)), strict=False))
    subjects = table.pop("subject", np.full(len(rows), subject))
    times, labels = (
        table.pop("time", table.pop("time (s)", None)),
        table.pop("label", np.full(len(rows), "")),
    )
    for name in dict.fromkeys(subjects.tolist()):
        if reading.wants_subject(name):
            own = subjects == name
            values = np.stack([column[own].astype(np.float32) for column in table.values()], 1)
            codes = np.array([reading.label_code(label) for label in labels[own]], dtype=np.int16)
            stream = Stream(list(table), [""] * len(table), values, labels=codes)
            if times is None:
                stream.rate = reading.options.rate or 1.0
            else:
                stream.times = times[own].astype(float)
            yield Session(name, entry.shown, [stream])
