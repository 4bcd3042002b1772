"""Tells a file's form, and reads it. To add a vendor, write a module and list it here.

Each function takes a file or table that may not be its own, and then returns None or leaves it be.
"""

import re
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any

from semipfl.io.files import Entry
from semipfl.io.recording_file import RecordingFile
from semipfl.io.records import flattened, json_values, record_lines, samples_in
from semipfl.io.tables.headings import Column
from semipfl.io.tables.intervals import read_intervals
from semipfl.io.tables.label_file import LabelFile
from semipfl.io.tables.reader import Adapt
from semipfl.io.tables.table import NoSignalsError, Table
from semipfl.io.unsupported import refusal
from semipfl.io.vendors import (
    actigraph,
    actigraph_csv,
    axivity,
    boris,
    edge_impulse,
    elan,
    geneactiv,
    label_studio,
    metawear,
    movella,
    movesense,
    physics_toolbox,
    polar,
    ros,
    sensor_logger,
    sensorlog,
    serial_text,
    shimmer,
)
from semipfl.preprocessing.names import sensor_name
from semipfl.preprocessing.sensor_files import sensor_file
from semipfl.preprocessing.streams import Reading, Session

TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".parquet", ".pq")
# In a folder these are as likely to be something else, so one that cannot be read is skipped.
DOUBTFUL_ENDINGS = (".json", ".bin")
ENDINGS = (*TABLE_ENDINGS, *DOUBTFUL_ENDINGS, ".jsonl", ".ndjson", ".cwa", ".gt3x", ".agdc")

_BINARY_READERS = (actigraph.read_binary, axivity.read_binary)
# These get the first JSON value, and all of them.
_JSON_READERS = (sensor_logger.read_json, edge_impulse.read_json, movesense.read_json)
# For text in which a table's header cannot be found without help.
_TEXT_READERS = (
    geneactiv.read,
    actigraph_csv.read,
    axivity.read,
    edge_impulse.read,
    serial_text.read,
)
# These name the columns of an ordinary table, and say how it tells the time.
_DESCRIBERS = (
    physics_toolbox.describe,
    sensor_logger.describe,
    sensorlog.describe,
    metawear.describe,
    polar.describe,
    shimmer.describe,
    movella.describe,
    ros.describe,
)
_LABEL_READERS = (label_studio.read_labels, boris.read_labels, elan.read_labels)


def read_file(
    entry: Entry, subject: str, reading: Reading, adapt: Adapt | None = None, collection: str = ""
) -> list[Session]:
    """A session for each subject in a file of any form. See `RecordingFile` for the arguments."""
    file = RecordingFile(entry, subject, reading, adapt, collection)
    for read in _BINARY_READERS:
        if (sessions := read(file)) is not None:
            return sessions
    if problem := refusal(entry, file.head):
        raise NoSignalsError(problem)
    if (values := json_values(file)) is not None:
        return _read_json(values, file)
    for read in _TEXT_READERS:
        if (sessions := read(file)) is not None:
            return sessions
    return _read_described(file.table(), file)


def _read_described(table: Table | None, file: RecordingFile) -> list[Session]:
    if table is None:
        return file.read(table)
    bare = {c.index: c.name for c in table.columns if re.fullmatch("[xyz](_axis)?", c.name)}
    for describe in _DESCRIBERS:
        describe(table)
    if bare and file.reading.selects_channels:
        file.adapt = partial(_name_as_wanted, file, file.adapt, bare)
    return file.read(table)


def _name_as_wanted(
    file: RecordingFile, adapt: Adapt | None, bare: dict[int, str], column: Column
) -> None:
    """The x of ann_acc.csv is x or accel_x, whichever the task or --channels calls it."""
    if adapt:
        adapt(column)
    heading = bare.get(column.index)
    if heading is None or file.reading.would_want(column.name):
        return
    named = sensor_file(file.entry.path)
    other = heading if column.name == f"accel_{heading[0]}" else ""
    if column.name == heading and named and sensor_name(named.sensor):
        other = f"{named.sensor}_{heading[0]}"
    if other and file.reading.would_want(other):
        column.name = other


def _read_json(values: Iterator[Any], file: RecordingFile) -> list[Session]:
    first: Any = next(values, {})
    values = chain([first], values)
    for read in _JSON_READERS:
        if (sessions := read(first, values, file)) is not None:
            return sessions
    if b"timeserieslabels" in file.head:
        raise NoSignalsError(
            f"{file.entry.shown}: it holds labels from Label Studio; give it with --label-file"
        )
    records = (flattened(sample) for value in values for sample in samples_in(value))
    return _read_described(file.table(record_lines(records, file)), file)


def read_label_file(entry: Entry, reading: Reading) -> LabelFile:
    file = RecordingFile(entry, "", reading)
    for read in _LABEL_READERS:
        if (labels := read(file)) is not None:
            return labels
    table = file.table()
    if table is None:
        reading.note(f"{entry.shown}: skipped, as it is empty")
        return LabelFile(entry.shown, [])
    return read_intervals(table, reading)
