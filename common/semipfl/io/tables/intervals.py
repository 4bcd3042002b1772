"""Label files of start,end,label intervals."""

import re

from semipfl.core.errors import DataError, SemiPFLError
from semipfl.io.files import Entry
from semipfl.io.tables.cells import decoded, is_number, number
from semipfl.io.tables.headings import Column, time_unit
from semipfl.io.tables.label_file import LabelFile, LabelRow
from semipfl.io.tables.parser import table_rows
from semipfl.io.tables.table import Table, open_table
from semipfl.io.tables.times import (
    TimeText,
    has_date,
    has_zone,
    is_time_text,
)
from semipfl.preprocessing.names import listing
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.streams import Reading

_TOOL_HEADINGS = ("behavioral_category", "annotation_id")
_HEADINGS = {
    "start": "(label_|activity_)?(start|begin|from|onset)(_?time(stamp)?)?",
    "end": "(label_|activity_)?(end|stop|to|finish)(_?time(stamp)?)?",
    "file": "file(_?name)?|recording",
}


def _columns(table: Table) -> dict[str, Column]:
    found: dict[str, Column] = {}
    for column in sorted(table.columns, key=lambda column: column.rank):
        names = [name for name, form in _HEADINGS.items() if re.fullmatch(form, column.name)]
        found.setdefault(names[0] if names else column.role, column)
    return found


def holds_samples(entry: Entry, options: ReadOptions) -> bool:
    """Whether a file that is named like a label file is in fact a recording."""
    try:
        table = open_table(entry, Reading(options))
    except SemiPFLError:
        return False
    return (
        table is not None
        and not {"start", "end"} & _columns(table).keys()
        and not any(column.name in _TOOL_HEADINGS for column in table.columns)
        and ("channel" in _columns(table))
    )


def read_intervals(table: Table, reading: Reading) -> LabelFile:
    columns = _columns(table)
    if lacking := [name for name in ("start", "end", "label") if name not in columns]:
        raise DataError(
            f"{table.source}, line {table.header_line}: a label file needs the columns start, end "
            f"and label, and this one lacks {listing(lacking)}"
        )
    bounds = [columns["start"], columns["end"]]
    marks = table.decimal_marks(bounds, reading)
    examples = [cell for column in bounds for cell in table.examples(column)]
    time_text = TimeText(table.source, reading, examples)
    rows: list[LabelRow] = []
    for block in table.blocks:
        for line, cells in table_rows(block, table, reading):
            where = f"{table.source}, line {line}"
            if any(cell.strip() for cell in cells[len(table.columns) :]):
                raise DataError(f"{where}: more cells than the header has; quote any with a comma")
            short = len(cells) < len(table.columns)
            cells += [""] * len(table.columns)
            texts = [cells[column.index] for column in bounds]
            if not re.search(r"\d", "".join(texts)):
                reading.count(table.source, "skipped rows with no times", 1, line)
                continue
            start, end = (
                number(text, marks[column.index])
                if is_number(text)
                else time_text.seconds(text, line)
                for text, column in zip(texts, bounds, strict=True)
            )
            label, subject, file = (
                decoded(cells[columns[name].index], table.source, line, reading)
                if name in columns
                else ""
                for name in ("label", "subject", "file")
            )
            if block.unfinished and short:
                reading.count(table.source, "skipped a half-written last line", 1, line)
            elif not (abs(start) < 1e20 and abs(end) < 1e20):
                raise DataError(f"{where}: '{listing(texts)}' is not a start and an end time")
            elif end <= start:
                raise DataError(
                    f"{where}: the interval must end after it starts ({listing(texts)})"
                )
            else:
                rows.append(LabelRow(line, start, end, label, subject, file))
    unit = "s" if any(map(is_time_text, examples)) else time_unit(columns["start"])
    return LabelFile(
        table.source, rows, unit, any(map(has_date, examples)), any(map(has_zone, examples))
    )
