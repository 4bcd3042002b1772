"""Opens a table: its columns, its decimal marks, and the lines under its header."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from semipfl.core.errors import DataError
from semipfl.io.files import Entry
from semipfl.io.tables.cells import decimal_mark, decoded, is_number, numbers
from semipfl.io.tables.clock import Clock, stated_rate
from semipfl.io.tables.headings import Column, parse_heading, time_unit, with_role
from semipfl.io.tables.layout import Top, best_guess, count_values, is_comment, split, uncommented
from semipfl.io.tables.sheets import table_lines
from semipfl.io.tables.text import Lines
from semipfl.preprocessing import limits
from semipfl.preprocessing.names import tidy
from semipfl.preprocessing.streams import Reading
from semipfl.preprocessing.units import is_known_unit, unit_name

_SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 200_000

Row = tuple[int, list[str]]  # a line's number and its cells


class NoSignalsError(DataError):
    """A file that is readable, but is no recording."""


@dataclass
class Table:
    source: str
    separator: str
    header_line: int
    columns: list[Column]
    sample: list[Row]  # the first rows under the header
    blocks: Iterator[Lines]  # all lines under the header
    title: list[str] = field(default_factory=list)  # the lines above it
    clock: Clock = field(default_factory=Clock)

    def column(self, name: str) -> Column | None:
        """The column of this name, wherever its words are parted."""
        word = name.replace("_", "")
        return next((own for own in self.columns if own.name.replace("_", "") == word), None)

    def numbers(self, column: Column) -> np.ndarray:
        """The column's first numbers, for telling what it is."""
        cells = [cell for cell in self.examples(column)[:100] if is_number(cell)]
        values = numbers(cells, "." if any("." in cell for cell in cells) else ",")
        return values[np.abs(values) < 1e30]

    def examples(self, column: Column) -> list[str]:
        return [cells[column.index] for _, cells in self.sample if column.index < len(cells)]

    def decimal_marks(self, columns: list[Column], reading: Reading) -> dict[int, str]:
        """The decimal mark by column index: from its own numbers, or else from the others'."""
        if reading.options.decimal:
            mark = "," if reading.options.decimal == "comma" else "."
            return {column.index: mark for column in columns}
        votes = {c.index: Counter(map(decimal_mark, self.examples(c))) for c in columns}
        overall = sum(votes.values(), Counter())
        if overall["?"] and not overall[","] and not overall["."]:
            line, cell = next(
                (line, cells[index])
                for line, cells in self.sample
                for index in votes
                if index < len(cells) and decimal_mark(cells[index]) == "?"
            )
            raise DataError(
                f"{self.source}, line {line}: the number {tidy(cell)} is ambiguous; "
                "settle it with --decimal comma or --decimal point"
            )
        return {
            index: max(".,", key=lambda mark: (own[mark], overall[mark]))
            for index, own in votes.items()
        }


def open_table(
    entry: Entry,
    reading: Reading,
    blocks: Iterator[Lines] | None = None,
    names: Sequence[str] = (),
) -> Table | None:
    """Detect the table's form, ready to read its rows. None for a file that is still empty.

    `blocks` stand in for the file's lines. `names` head a table that turns out to have no header.
    """
    blocks = blocks or table_lines(entry, reading)
    first: list[Lines] = []
    top: Top = []
    characters = 0
    for block in blocks:
        first.append(block)
        for number, line in enumerate(block.lines, block.first_line):
            if len(top) < _SAMPLE_LINES and characters < _SAMPLE_CHARACTERS:
                if line.strip(' \t,;"'):
                    top.append((number, line))
                    characters += len(line)
            else:
                break
        else:
            if block.first_line < 100_000:
                continue
        break
    if not top:
        return None
    if len(re.findall("[\1-\x08\x0e-\x1f]", "".join(line for _, line in top))) > characters / 50:
        raise DataError(f"{entry.shown} is no table: it holds binary data, not text")

    rest: Iterator[Lines] = chain(first, blocks)
    if _ends_rows_with_semicolons(top):
        top = [(number, line.rstrip(" ;")) for number, line in top]
        rest = (replace(own, lines=[line.rstrip(" ;") for line in own.lines]) for own in rest)
    best = best_guess(top, needs_header=not names)
    if best.header is None and not reading.options.rename and not names:
        raise DataError(
            f"{entry.shown}, line {top[best.first_data][0]}: found no header row that fits this "
            f"line's {best.width} cells. Add one such as time,accel_x,accel_y,accel_z,label, or "
            "name the columns with --rename column_1=time,column_2=accel_x"
        )
    header_line, header = (
        (top[best.first_data][0] - 1, "") if best.header is None else top[best.header]
    )
    body = [(n, split(line, best.separator)) for n, line in top if n > header_line]
    headings = split(uncommented(header), best.separator) if header else list(names[: best.width])
    if header and len(headings) + 1 == best.width and _counts_rows(body):
        headings.insert(0, "")  # R leaves the row names' column without a heading
    headings += [""] * (best.width - len(headings))
    if len(headings) > limits.CHANNELS + 8:
        raise DataError(
            f"{entry.shown} has {len(headings):,} columns; the limit is {limits.CHANNELS} channels"
        )
    columns = [
        _renamed(parse_heading(index, decoded(text, entry.shown, header_line, reading)), reading)
        for index, text in enumerate(headings)
    ]
    title = [line for number, line in top if number < header_line + (not header)]
    reading.count(entry.shown, "skipped title or comment lines", len(title), top[0][0])
    last_skipped = header_line
    if body and _take_units(body[0][1], columns):
        last_skipped = body.pop(0)[0]
    body = [row for row in body if row[1] and not is_comment(row[1][0])]
    under = (_below(block, last_skipped) for block in rest)
    clock = Clock(stated_rate(title))
    return Table(entry.shown, best.separator, header_line, columns, body, under, title, clock)


def _ends_rows_with_semicolons(top: Top) -> bool:
    """Whether a semicolon ends the rows, although something else separates their cells."""
    ends = sum(line.count(";") == 1 and line.rstrip().endswith(";") for _, line in top)
    return ends > 0.4 * len(top) and ";" not in top[0][1].rstrip(" ;")


def _counts_rows(body: list[Row]) -> bool:
    firsts = [cells[0].strip() for _, cells in body[:5] if cells]
    return firsts[:3] in (["0", "1", "2"], ["1", "2", "3"]) and bool(body[0][1][-1].strip())


def _renamed(column: Column, reading: Reading) -> Column:
    name = reading.renamed(column.name)
    if name == column.name:
        return column
    return with_role(Column(column.index, name, column.unit or time_unit(column) or ""))


def _take_units(cells: list[str], columns: list[Column]) -> bool:
    """Use a row of units under the header, if that is what the cells are."""
    units = [unit_name(cell.strip(" ()[]")) for cell in cells]
    if count_values(cells) or not any(map(is_known_unit, units)):
        return False
    for column, unit in zip(columns, units, strict=False):
        column.unit = column.unit or unit
    return True


def _below(block: Lines, line: int) -> Lines:
    skip = max(0, line + 1 - block.first_line)
    return replace(block, lines=block.lines[skip:], first_line=block.first_line + skip)
