"""Edge Impulse exports. A file is named LABEL.ID, and `info.labels` may correct the label."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from semipfl.core.errors import DataError
from semipfl.io.recording_file import RecordingFile
from semipfl.io.records import json_document
from semipfl.preprocessing import limits
from semipfl.preprocessing.names import column_name, standard_name
from semipfl.preprocessing.streams import Interval, Reading, Session, Stream
from semipfl.preprocessing.units import unit_name

LABEL_LIST = "info.labels"
_FILE_NAME = re.compile(r"([^.]+)\..*\d.*")


def read_json(first: Any, values: Iterator[Any], file: RecordingFile) -> list[Session] | None:
    payload = first.get("payload") if isinstance(first, dict) else None
    if not isinstance(payload, dict) or "interval_ms" not in payload:
        return None
    try:
        names = [standard_name(column_name(sensor["name"])) for sensor in payload["sensors"]]
        units = [unit_name(sensor.get("units", "")) for sensor in payload["sensors"]]
        samples = np.array(payload["values"], np.float32).reshape(len(payload["values"]), -1)
        rate = 1000 / float(payload["interval_ms"])
        if samples.shape[1] != len(set(names)) or not 1e-6 < rate < limits.RATE_HZ:
            raise ValueError("its sensors, values and interval_ms do not fit together")
    except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError) as error:
        raise DataError(f"{file.entry.shown} is a damaged Edge Impulse file: {error}") from None
    file.subject = file.collection or file.subject
    if not file.is_wanted:
        return []
    stream = Stream(names, ["" if unit == "N/A" else unit for unit in units], samples, rate=rate)
    return _labelled([file.session([stream])], file)


def read(file: RecordingFile) -> list[Session] | None:
    """Its CSV is known by the file's name, a timestamp from zero, and its headings or folder."""
    if not _FILE_NAME.fullmatch(file.entry.path.stem):
        return None
    header, row, *_ = [line for line in file.top if line.strip()] + ["", ""]
    sorted_out = file.entry.path.parent.name in ("training", "testing")
    if not re.match(r"\W*timestamp\W", header) or not re.match(r"\W*0\b", row):
        return None
    if re.search("(?i)label|subject", header) or not (sorted_out or "accX" in header):
        return None
    file.subject = file.collection or file.subject
    if table := file.table():
        table.columns[0].make_time("ms")
    return _labelled(file.read(table), file)


def _labelled(sessions: list[Session], file: RecordingFile) -> list[Session]:
    if found := _FILE_NAME.fullmatch(file.entry.path.stem):
        for session in sessions if found[1] not in ("testing", "unknown") else ():
            session.intervals = [Interval(-math.inf, math.inf, file.reading.label_code(found[1]))]
    return sessions


def listed_labels(file: RecordingFile) -> dict[str, Any]:
    """The label entries of `info.labels` by the names of their files."""
    try:
        files = json_document(file)["files"]
        return {item["path"].rpartition("/")[2]: item["label"] for item in files}
    except (TypeError, LookupError, AttributeError):
        raise DataError(f"{file.entry.shown} is no list of Edge Impulse labels") from None


def relabel(session: Session, label: Any, reading: Reading) -> None:
    """Apply an entry of `listed_labels`. One with several labels counts samples, both ends in."""
    first, last = session.span()
    stream = session.streams[0]
    step = (last - first) / max(1, len(stream.values) - (stream.times is not None))
    try:
        whole = [(-math.inf, math.inf, label["label"])] if label["type"] == "label" else []
        parts = [
            (
                first + part["startIndex"] * step,
                first + (part["endIndex"] + 1) * step,
                part["label"],
            )
            for part in label.get("labels", ())
        ]
        spans = [span for span in (*whole, *parts) if span[0] < span[1]]
        session.intervals = [Interval(a, b, reading.label_code(name)) for a, b, name in spans]
    except (TypeError, LookupError, AttributeError, OverflowError):
        raise DataError(f"{session.source}: its entry in {LABEL_LIST} is damaged") from None
