"""Reads files, DataFrames and arrays, all through the code that reads a device's files."""

import logging
import os
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from semipfl.core.errors import DataError, SettingsError
from semipfl.core.recording import UNLABELLED, Dataset
from semipfl.core.settings import parse_settings
from semipfl.loading.frames import WEARER, read_frame
from semipfl.loading.source import Part, read_source
from semipfl.preprocessing.names import column_name, listing, standard_name
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.streams import Reading, Session, Stream
from semipfl_simulation.api.arrays import is_blank, is_unlabelled, numbers, one_per_row
from semipfl_simulation.api.recordings import Recordings

log = logging.getLogger(__name__)

_ARRAY = "the array"


def read(
    source: Any, *, columns: Any = None, labels: Any = None, groups: Any = None, **options: Any
) -> Recordings:
    """Read recordings into memory. What is skipped or repaired is logged as a warning.

    Args:
        source: The path of a file, folder or archive, or "demo". Or a DataFrame, which is read as
            its CSV would be: channels, `time`, `label` and `subject` are found by name. Or an
            array of evenly spaced samples, (time, channel), which needs `columns` and `rate`.
        columns: For an array, the name of each channel, such as "accel_x".
        labels: For an array, each sample's class; -1, None or NaN where it has none.
        groups: For an array, each sample's subject. Without it all are of one person.
        **options: The command line's reading flags, such as `rate=50`, `subjects=["ann"]`,
            `units={"accel_*": "g"}` or `rename={"t": "time"}`.

    Returns:
        The `Recordings`, with one rate and one unit for each channel.
    """
    reading = read_options(options)
    is_path = isinstance(source, str | os.PathLike)
    if not is_path and not hasattr(source, "to_csv"):
        dataset = _read_array(source, columns, labels, groups, reading)
    elif any(value is not None for value in (columns, labels, groups)):
        raise SettingsError(
            "`columns`, `labels` and `groups` describe an array. A file or DataFrame has columns "
            "called label and subject, or others that `rename` gives those names"
        )
    elif is_path:
        dataset = read_source(source, reading)
    else:
        dataset = read_frame(source, reading, read_source)
    for warning in dataset.warnings:
        log.warning("warning: %s", warning)
    return Recordings(dataset)


def as_recordings(data: Any, options: Mapping[str, Any]) -> Recordings:
    """`data` itself, or what `read` makes of it."""
    if not isinstance(data, Recordings):
        return read(data, **options)
    if options:
        raise SettingsError(
            f"these recordings are read already, so {listing(options)} cannot apply"
        )
    return data


def read_options(options: Mapping[str, Any]) -> ReadOptions:
    values = dict(options)
    for key in values.keys() & {"subjects", "classes", "channels", "exclude", "unlabelled"}:
        values[key] = [str(name) for name in np.atleast_1d(values[key])]
    for key in values.keys() & {"rename", "units"}:
        if isinstance(values[key], Mapping):
            values[key] = list(values[key].items())
    if isinstance(values.get("label_file"), os.PathLike):
        values["label_file"] = os.fspath(values["label_file"])
    return parse_settings(ReadOptions, values)


def _read_array(
    source: Any, columns: Any, labels: Any, groups: Any, options: ReadOptions
) -> Dataset:
    values = numbers(source, "the source")
    if values.ndim != 2 or not values.size:
        raise DataError(
            f"expected samples of shape (time, channel), got {values.shape}; "
            "windows go to SemiPFLClassifier"
        )
    rate = options.rate
    if columns is None or rate is None:
        raise SettingsError("an array needs `columns`, its channels' names, and its `rate` in Hz")
    names = channel_names(columns, values.shape[1])
    rows = len(values)
    classes = one_per_row([None] * rows if labels is None else labels, rows, "`labels`")
    classes = np.where(is_unlabelled(classes), "", classes.astype(str))
    label_names, label_index = np.unique(classes, return_inverse=True)
    subjects = subject_names(groups, rows)
    edges = [0, *(np.flatnonzero(subjects[1:] != subjects[:-1]) + 1).tolist(), rows]

    def sessions(reading: Reading) -> Iterator[Session]:
        codes = [reading.label_code(name) if name else UNLABELLED for name in label_names.tolist()]
        wanted = [column for column, name in enumerate(names) if reading.wants_channel(name)]
        for first, stop in pairwise(edges):
            if wanted and reading.wants_subject(str(subjects[first])):
                stream = Stream(
                    [names[column] for column in wanted],
                    [""] * len(wanted),
                    values[first:stop].take(wanted, axis=1),
                    rate=rate,
                    start=first / rate,
                    labels=np.array(codes, np.int16)[label_index[first:stop]],
                )
                yield Session(str(subjects[first]), _ARRAY, [stream], origin=0.0)

    return read_source(_ArrayPart(_ARRAY, (), sessions), options)  # type: ignore[arg-type]


class _ArrayPart(Part):
    def __str__(self) -> str:  # errors quote their source
        return self.name


def channel_names(given: Any, count: int) -> list[str]:
    """`count` different names, spelt as a file's headings would be."""
    names = [column_name(str(name)) for name in np.atleast_1d(given)]
    if len(names) != count or len(set(map(standard_name, names)) - {""}) != count:
        raise DataError(f"{count} channels need {count} different names, got {listing(names)}")
    return names


def subject_names(groups: Any, rows: int) -> np.ndarray:
    """Each row's subject, as text."""
    if groups is None:
        return np.full(rows, WEARER)
    column = one_per_row(groups, rows, "`groups`")
    if (blank := is_blank(column)).any():
        raise DataError(f"`groups` names nobody in row {blank.argmax()}")
    return column.astype(str)
