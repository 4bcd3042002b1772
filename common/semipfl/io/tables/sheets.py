"""Spreadsheets and Parquet as lines of CSV, so that they take the same path as any table."""

import csv
import io
import warnings
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from typing import Any

from semipfl.core.errors import DataError, SemiPFLError, require_extra
from semipfl.io.files import Entry, checked_zip, seekable
from semipfl.io.tables.text import Lines, line_blocks
from semipfl.preprocessing import limits
from semipfl.preprocessing.names import listing
from semipfl.preprocessing.streams import Reading

_BLOCK_CELLS = 50_000
_SHEET_ROWS = 2**20  # the format's own limit


def table_lines(entry: Entry, reading: Reading) -> Iterator[Lines]:
    """A text, Excel or Parquet file as lines. The content decides which, as endings can lie."""
    head = entry.read(8)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{entry.shown} is an old or locked Excel file; save it as .xlsx or CSV")
    if head.startswith(b"PAR1") or (head and entry.suffix == ".parquet"):
        require_extra("datasets", "Reading Parquet", "pyarrow")
        blocks = _parquet_blocks(entry, reading)
    elif head.startswith(b"PK\x03\x04"):
        require_extra("datasets", "Reading a spreadsheet", "openpyxl")
        blocks = _workbook_blocks(entry, reading)
    else:
        yield from line_blocks(entry, reading.options.encoding)
        return
    number = 1
    try:
        for text in blocks:
            lines = text.removesuffix("\n").split("\n")
            yield Lines(lines, number, share=0.0)
            number += len(lines)
    except SemiPFLError:
        raise
    except Exception as error:  # both libraries raise many kinds for a damaged file
        raise DataError(f"{entry.shown} is damaged or no table: {str(error)[:200]}") from None


def _workbook_blocks(entry: Entry, reading: Reading) -> Iterator[str]:
    import openpyxl

    with seekable(entry) as file:
        checked_zip(file, entry)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
        sheet = max(book.worksheets, key=_numbers_near_top)
        if others := [other.title for other in book.worksheets if other is not sheet]:
            reading.note(f"{entry.shown}: skipped the sheets {listing(others)}")
        rows = islice(sheet.iter_rows(values_only=True), _SHEET_ROWS)
        while block := list(islice(rows, 500)):
            text = io.StringIO()
            csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in block)
            yield text.getvalue()


def _numbers_near_top(sheet: Any) -> int:
    rows = sheet.iter_rows(max_row=100, values_only=True)
    return sum(any(isinstance(value, int | float) for value in row) for row in rows) // 10


def _cell(value: Any) -> Any:
    if isinstance(value, timedelta):
        return value.total_seconds()
    return " ".join(value.split()) if isinstance(value, str) else value


def _parquet_blocks(entry: Entry, reading: Reading) -> Iterator[str]:
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    with seekable(entry) as file:
        table = pyarrow.parquet.ParquetFile(file)
        fields = list(table.schema_arrow)
        cells = table.metadata.num_rows * len(fields)
        if cells > min(limits.VALUES, max(2**24, limits.EXPANSION * entry.size)):
            raise DataError(f"{entry.shown} expands to {cells:,} cells, which is over the limit")
        if nested := [field.name for field in fields if pa.types.is_nested(field.type)]:
            reading.note(f"{entry.shown}: skipped the nested columns {listing(nested)}")
        flat = [field for field in fields if field.name not in nested]
        names = [
            f"{field.name} ({field.type.unit})" if pa.types.is_duration(field.type) else field.name
            for field in flat
        ]
        size = max(500, _BLOCK_CELLS // max(1, len(flat)))
        batches = table.iter_batches(size, columns=[f.name for f in flat], use_threads=False)
        for index, batch in enumerate(batches):
            text = io.BytesIO()
            renamed = pa.Table.from_arrays(batch.columns, names)
            pyarrow.csv.write_csv(renamed, text, pyarrow.csv.WriteOptions(include_header=not index))
            yield text.getvalue().decode()
