"""WiFi channel state: a time, 90 amplitudes and 90 phases a row, and a file of labels beside."""

import re
from collections.abc import Iterator

from semipfl.core.errors import DataError
from semipfl.io.files import Entry
from semipfl.io.rows import label_codes, read_matrix, read_rows
from semipfl.io.tables.cells import is_number
from semipfl.io.tables.text import first_lines
from semipfl.preprocessing.streams import Reading, Session, Stream

FILE = re.compile(r"input_(.+)\.csv")
_CHANNELS = [f"amplitude_{number}" for number in range(1, 91)]
_SUBJECT = "all"  # the set does not say who is who


def is_signal_file(entry: Entry) -> bool:
    """The name alone could be anyone's."""
    cells = "".join(first_lines(entry, None, 1)).split(",")
    return len(cells) > len(_CHANNELS) and all(map(is_number, cells[:5]))


def read(entries: list[Entry], reading: Reading) -> Iterator[Session]:
    if not reading.wants_subject(_SUBJECT):
        return
    annotations = {e.name: e for e in entries if e.name.startswith("annotation_")}
    for entry in entries:
        if not (found := FILE.fullmatch(entry.name)) or not is_signal_file(entry):
            continue
        width = first_lines(entry, None, 1)[0].count(",") + 1
        values = read_matrix(entry, reading, width, ",")[:, 1 : len(_CHANNELS) + 1].copy()
        stream = Stream(list(_CHANNELS), [""] * len(_CHANNELS), values, rate=1000.0)
        # The published signal files carry a date that their annotations lack.
        undated = re.sub(r"^\d{6}_", "", found[1])
        names = (f"annotation_{found[1]}.csv", f"annotation_{undated}.csv")
        if annotation := next((annotations[name] for name in names if name in annotations), None):
            cells = read_rows(annotation, reading, [("label", "U24")], ",")["label"]
            if len(cells) != len(values):
                raise DataError(
                    f"{annotation.shown} has {len(cells)} labels for the {len(values)} rows of "
                    f"{entry.path.name}"
                )
            stream.labels = label_codes(cells, {"NoActivity": ""}, reading)
        else:
            reading.note(f"{entry.shown}: found no annotation file for it")
        yield Session(_SUBJECT, entry.shown, [stream], rate=500.0)
