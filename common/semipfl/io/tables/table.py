"""Finds a table's separator, header and decimal marks from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from semipfl.core.errors import DataError
from semipfl.io.files import Entry
from semipfl.io.tables.cells import decimal_mark, decoded, is_number
from semipfl.io.tables.headings import Column, parse_heading, time_unit, with_role
from semipfl.io.tables.sheets import table_lines
from semipfl.io.tables.text import Lines
from semipfl.io.tables.times import is_time_text
from semipfl.preprocessing import limits
from semipfl.preprocessing.names import standard_name, tidy
from semipfl.preprocessing.streams import Reading
from semipfl.preprocessing.units import is_known_unit, unit_name

COMMENT_MARKS = ("#", "//", "%")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)")
_SEPARATORS = (",", ";", "\t", "|", " ")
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


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(line)


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return [line]
    return line.split() if separator == " " else line.split(separator)


def open_table(entry: Entry, reading: Reading) -> Table | None:
    """Detect the table's form, ready to read its rows. None for a file that is still empty."""
    blocks = table_lines(entry, reading)
    first: list[Lines] = []
    top: list[tuple[int, str]] = []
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

    guesses = [_guess(top[:120], sep) or _guess(top, sep, 0) for sep in _separators_in(top)]
    best = max(guesses, key=lambda guess: guess.score if guess else (False, -1))
    if best is None:
        best = max((_words_only(top, sep) for sep in _SEPARATORS), key=lambda guess: guess.score)
    if best.header is None and not reading.options.rename:
        raise DataError(
            f"{entry.shown}, line {top[best.first_data][0]}: found no header row that fits this "
            f"line's {best.width} cells. Add one such as time,accel_x,accel_y,accel_z,label, or "
            "name the columns with --rename column_1=time,column_2=accel_x"
        )
    header_line, header = (
        (top[best.first_data][0] - 1, "") if best.header is None else top[best.header]
    )
    body = [(n, split(line, best.separator)) for n, line in top if n > header_line]
    headings = split(_uncommented(header), best.separator)
    if len(headings) + 1 == best.width and _counts_rows(body):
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
    above = sum(number < header_line for number, _ in top)
    reading.count(entry.shown, "skipped title or comment lines", above, top[0][0])
    last_skipped = header_line
    if body and _take_units(body[0][1], columns):
        last_skipped = body.pop(0)[0]
    body = [row for row in body if row[1] and not is_comment(row[1][0])]
    under = (_below(block, last_skipped) for block in chain(first, blocks))
    return Table(entry.shown, best.separator, header_line, columns, body, under)


@dataclass(frozen=True)
class _Guess:
    separator: str
    header: int | None  # places among the first lines
    first_data: int
    width: int
    score: tuple[bool, int]


def _separators_in(top: list[tuple[int, str]]) -> list[str]:
    return [sep for sep in _SEPARATORS if sep == "," or any(sep in line for _, line in top)]


def _guess(top: list[tuple[int, str]], separator: str, least: int = 20) -> _Guess | None:
    """How well a separator explains the lines: by a header that fits, then by numbers found."""
    rows = [split(_uncommented(line), separator)[: 4 * limits.CHANNELS] for _, line in top]
    values = [
        0 if is_comment(line) else _count_values(cells)
        for (_, line), cells in zip(top, rows, strict=True)
    ]
    counts = sorted(count for count in values if count)
    if len(counts) <= least:
        return None
    is_data = [count >= max(1, counts[len(counts) // 2] / 2) for count in values]
    widths = Counter(len(cells) for cells, data in zip(rows, is_data, strict=True) if data)
    width = widths.most_common(1)[0][0]
    settled = next((i for i in range(len(rows)) if all(is_data[i : i + 8])), len(rows))

    def merit(place: int) -> tuple[bool, bool, int, int]:
        columns = [parse_heading(0, cell) for cell in rows[place]]
        known = [c.role in ("time", "label") or standard_name(c.name) != c.name for c in columns]
        filled = min(width, sum(column.role != "unnamed" for column in columns))
        data_above = sum(is_data[:place])
        return any(known) and filled > 1, data_above == 0, filled, -place if data_above else place

    def fits(cells: list[str]) -> bool:
        used = max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)
        return used > 0 and len(cells) >= min(filled_width, max(2, filled_width - 1))

    filled_width = sorted(
        max(index + 1 for index, cell in enumerate(cells) if cell.strip())
        for cells, data in zip(rows, is_data, strict=True)
        if data
    )[sum(is_data) // 2]
    candidates = [p for p in range(settled) if not values[p] and fits(rows[p])]
    header = max(candidates, key=merit, default=None)
    if header is not None and merit(header)[:2] == (False, False) and sum(is_data[:header]) > 3:
        header = None  # a stray line among the numbers
    return _Guess(separator, header, is_data.index(True), width, (header is not None, sum(values)))


def _words_only(top: list[tuple[int, str]], separator: str) -> _Guess:
    """A header with no numbers under it, as in a file that has just been started."""
    width = len(split(top[0][1], separator))
    return _Guess(separator, 0, 0, width, (separator != " " and width > 1, width))


def _count_values(cells: list[str]) -> int:
    if any(cell.strip().lower() in ("time", "timestamp") for cell in cells):
        return 0  # a header, even if its channels are numbered
    return sum(is_number(cell) or is_time_text(cell) for cell in cells)


def _uncommented(line: str) -> str:
    return re.sub(r"^ *(?:#+|//|%) *(?=[\w\"])", "", line)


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
    if _count_values(cells) or not any(map(is_known_unit, units)):
        return False
    for column, unit in zip(columns, units, strict=False):
        column.unit = column.unit or unit
    return True


def _below(block: Lines, line: int) -> Lines:
    skip = max(0, line + 1 - block.first_line)
    return Lines(block.lines[skip:], block.first_line + skip, block.unfinished)
