"""A pandas DataFrame, read as its CSV file would be. This module does not import pandas."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from semipfl.core.errors import DataError
from semipfl.core.recording import Dataset
from semipfl.io.tables.headings import parse_heading
from semipfl.preprocessing.options import ReadOptions

FRAME = "the DataFrame"
WEARER = "wearer"  # the subject of data in memory that names nobody


def time_columns(frame: Any) -> set[str]:
    """The names of the columns, the index among them, that may tell each row's time."""
    return {
        name
        for name, dtype in _with_index(frame).dtypes.items()
        if dtype.kind in "mM" or parse_heading(0, str(name)).role == "time"
    }


def read_frame(
    frame: Any, options: ReadOptions, read_file: Callable[[Path, ReadOptions], Dataset]
) -> Dataset:
    """What `read_file` makes of the frame as a table. Its source, also in messages, is FRAME."""
    if not hasattr(frame, "columns") or not all(isinstance(n, str) for n in frame.columns):
        raise DataError(f"{FRAME} needs a name for each column, such as accel_x, time or label")
    frame = _with_index(frame)
    spans = [name for name, dtype in frame.dtypes.items() if dtype.kind == "m"]
    frame = frame.assign(**{name: frame[name].dt.total_seconds() for name in spans})
    known = {
        "unlabelled": (*options.unlabelled, "-1", "-1.0"),
        "encoding": "utf-8",
        "decimal": options.decimal or "point",
        "time_unit": "s" if spans else options.time_unit,
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"{WEARER}.csv")

        def renamed(text: str) -> str:
            return text.replace(str(path), FRAME).replace(path.name, FRAME)

        frame.to_csv(path, index=False)
        try:
            dataset = read_file(path, options.model_copy(update=known))
        except DataError as error:
            error.args = (renamed(str(error)),)
            raise
    recordings = tuple(replace(own, source=FRAME) for own in dataset.recordings)
    return replace(dataset, recordings=recordings, warnings=tuple(map(renamed, dataset.warnings)))


def _with_index(frame: Any) -> Any:
    """The frame with an index of times, or a named one, among its columns."""
    if frame.index.dtype.kind in "mM" and frame.index.name is None:
        frame = frame.rename_axis("time")
    levels = [name for name in frame.index.names if name and name not in frame.columns]
    return frame.reset_index(levels) if levels else frame
