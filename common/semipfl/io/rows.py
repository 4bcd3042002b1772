"""Fixed-layout text, which is what most public sets are."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from semipfl.io.files import Entry
from semipfl.io.tables.text import line_blocks
from semipfl.preprocessing.streams import Reading, coded


def row_blocks(
    entry: Entry,
    reading: Reading,
    fields: list[Any],
    delimiter: str | None = None,
    *,
    skip: int = 0,
    clean: Callable[[str], str] | None = None,
    keep_places: bool = False,
) -> Iterator[np.ndarray]:
    """Structured arrays of the rows that fit `fields`; the others are counted.

    With `keep_places`, for files whose row number is their clock, those become rows of NaN.
    """
    dtype = np.dtype(fields)

    def parse(lines: list[str]) -> list[np.ndarray]:
        try:
            return [np.loadtxt(lines, dtype, comments=None, delimiter=delimiter, ndmin=1)]
        except (ValueError, OverflowError):
            if len(lines) > 1:
                return parse(lines[: len(lines) // 2]) + parse(lines[len(lines) // 2 :])
            if not lines[0].strip():
                return []
            reading.count(entry.shown, "skipped malformed rows")
            return [np.full(1, np.nan, dtype)] if keep_places else []

    yield np.empty(0, dtype)
    for block in line_blocks(entry, None, clean):
        lines = block.lines[max(0, skip + 1 - block.first_line) :]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy remarks on blocks of blank lines
            parsed = parse(lines) if lines else []
        yield from parsed


def read_rows(
    entry: Entry, reading: Reading, fields: list[Any], delimiter: str | None = None, **how: Any
) -> np.ndarray:
    return np.concatenate(list(row_blocks(entry, reading, fields, delimiter, **how)))


def read_matrix(
    entry: Entry, reading: Reading, width: int, delimiter: str | None = None, skip: int = 0
) -> np.ndarray:
    """Evenly sampled float32 rows."""
    fields = [("values", "f4", (width,))]
    return read_rows(entry, reading, fields, delimiter, skip=skip, keep_places=True)["values"]


def label_codes(cells: np.ndarray, names: Mapping[Any, str], reading: Reading) -> np.ndarray:
    """The reading's code for each cell, which is a key of `names` or else a name itself."""
    codes = coded(cells, lambda row: reading.label_code(names.get(cells[row], str(cells[row]))))
    return codes.astype(np.int16)
