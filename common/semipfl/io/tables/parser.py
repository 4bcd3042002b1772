"""A table's lines as columns: NumPy's parser for regular blocks, and a forgiving one otherwise."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from semipfl.io.tables.cells import is_missing, numbers
from semipfl.io.tables.layout import COMMENT_MARKS, is_comment, split
from semipfl.io.tables.table import Row, Table
from semipfl.io.tables.text import Lines
from semipfl.preprocessing.streams import Reading

_LONGEST_CELL_LINES = 20


@dataclass(frozen=True)
class Block:
    lines: Sequence[int]  # the line of each row
    columns: dict[int, np.ndarray]  # float64, or objects for text


class Parser:
    def __init__(
        self, table: Table, marks: dict[int, str], texts: list[int], reading: Reading
    ) -> None:
        """`marks` has the decimal mark of each column of numbers; `texts` are read as they are."""
        self._table = table
        self._marks = marks
        self._texts = texts
        self._reading = reading
        self._width = len(table.columns)
        self._dtype = np.dtype(
            [
                (str(index), "f8" if index in marks else "O" if index in texts else "U1")
                for index in range(self._width)
            ]
        )
        self._last_texts: set[str] = set()
        self.skipped = 0
        self.first_skipped = 0

    def blocks(self) -> Iterator[Block]:
        recent: list[str] = []
        for lines in self._table.blocks:
            if not lines.lines:
                continue
            if lines.unfinished and self._is_half_written(lines.lines[0], recent):
                self._count("skipped a half-written last line", 1, lines.first_line)
                continue
            recent = lines.lines[-200:]
            self._reading.progress(self._table.source, lines.share)
            block = self._regular(lines) or self._forgiving(lines)
            if self._width - 1 in self._texts and len(self._last_texts) < 10_000:
                self._last_texts.update(block.columns[self._width - 1])
            if len(block.lines):
                yield block

    def skip(self, what: str, lines: Sequence[int]) -> None:
        """Count rows that should have been data."""
        if len(lines):
            self._count(what, len(lines), lines[0])
            self.skipped += len(lines)
            self.first_skipped = self.first_skipped or lines[0]

    def _count(self, what: str, number: int, line: int) -> None:
        self._reading.count(self._table.source, what, number, line)

    def _regular(self, block: Lines) -> Block | None:
        separator = self._table.separator
        lines = block.lines
        commas = "," in self._marks.values()
        if commas:
            text = "\n".join(lines)
            if separator == "," or "." in text:
                return None
            lines = text.replace(",", ".").split("\n")
        rows = self._load(lines)
        if rows is None and separator != " ":
            text = "\n" + "\n".join(lines) + "\n"
            for before, after in [(separator, separator)] * 2 + [
                ("\n", separator),
                (separator, "\n"),
            ]:
                text = text.replace(before + after, f"{before}nan{after}")
            rows = self._load(text[1:-1].split("\n"))
        if rows is None or (
            0 not in self._marks and any(x.startswith(COMMENT_MARKS) for x in lines)
        ):
            return None
        columns = {index: rows[str(index)] for index in (*self._marks, *self._texts)}
        for index in self._texts if commas else ():
            columns[index] = np.array([cell.replace(".", ",") for cell in columns[index]], object)
        # Rows with nothing in them are for the forgiving path to count.
        if self._marks and np.isnan([columns[index] for index in self._marks]).all(axis=0).any():
            return None
        return Block(range(block.first_line, block.first_line + len(lines)), columns)

    def _load(self, lines: list[str]) -> np.ndarray | None:
        separator = None if self._table.separator == " " else self._table.separator
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # NumPy remarks on blocks of blank lines
                rows = np.loadtxt(
                    lines, self._dtype, comments=None, delimiter=separator, quotechar='"', ndmin=1
                )
        except ValueError:
            return None
        return rows if len(rows) == len(lines) else None  # a stray quote swallows lines

    def _forgiving(self, block: Lines) -> Block:
        lines = []
        rows = []
        needed = max(self._marks, default=0) + 1
        for line, cells in table_rows(block, self._table, self._reading):
            if len(cells) < needed or any(cell.strip() for cell in cells[self._width :]):
                self.skip("skipped rows with too few or too many cells", [line])
            else:
                lines.append(line)
                rows.append(cells + [""] * (self._width - len(cells)))
        columns = {index: np.array([row[index] for row in rows], object) for index in self._texts}
        for index, mark in self._marks.items():
            columns[index] = numbers([row[index] for row in rows], mark)
        useful = np.zeros(len(rows), dtype=bool)
        for index in self._marks:
            useful |= ~np.isnan(columns[index])
        self.skip("skipped rows with no numbers", [lines[row] for row in np.flatnonzero(~useful)])
        for index in self._marks:
            for row in np.flatnonzero(np.isnan(columns[index]) & useful):
                column = self._table.columns[index]
                if column.role != "time" and not is_missing(rows[row][index]):
                    self._count(f"cells of '{column.name}' that are not numbers", 1, lines[row])
        kept = [line for line, keep in zip(lines, useful, strict=True) if keep]
        return Block(kept, {index: column[useful] for index, column in columns.items()})

    def _is_half_written(self, line: str, recent: list[str]) -> bool:
        """Whether a last line with no line end was cut off, going by the `recent` lines above."""
        separator = self._table.separator
        cells = split(line, separator)
        earlier = [split(other, separator) for other in recent]
        if is_comment(line) or not line.strip(' \t,;"'):
            return False
        if line.count('"') % 2 or len(cells) < len(earlier[-1] if earlier else self._table.columns):
            return True
        last = cells[-1].strip()
        place = len(cells) - 1
        before = [other[place].strip() for other in earlier if len(other) > place]
        if not before:
            return False
        if place in self._texts and self._table.columns[place].role != "time":
            known = {text.strip().casefold() for text in self._last_texts} | {""}
            cut = before[-1] != last and before[-1].startswith(last)
            return cut or (place == self._width - 1 and last.casefold() not in known)
        wanted = place in self._marks or place in self._texts
        return wanted and _precision(last) < min(map(_precision, before))


def _precision(cell: str) -> tuple[bool, bool, int]:
    """(has an exponent, has a fraction, last digits): lower for a number that was cut off."""
    exponent = re.search(r"[eE][-+]?\d", cell) is not None
    pieces = re.split("[.,]", cell.lstrip("-"))
    return exponent, len(pieces) > 1, len(pieces[-1])


def table_rows(block: Lines, table: Table, reading: Reading) -> Iterator[Row]:
    """The rows that hold something, with cells that span lines joined."""
    lines = block.lines
    place = 0
    while place < len(lines):
        line = lines[place]
        number = block.first_line + place
        place += 1
        if is_comment(line):
            reading.count(table.source, "skipped title or comment lines", 1, number)
            continue
        if line.count('"') % 2 and (line[0] == '"' or f'{table.separator}"' in line):
            for end in range(place, min(place + _LONGEST_CELL_LINES, len(lines))):
                if lines[end].count('"') % 2:
                    line = " ".join([line, *lines[place : end + 1]])
                    place = end + 1
                    reading.count(table.source, "joined cells that span lines", 1, number)
                    break
        if line.strip(' \t,;|"\xa0'):
            yield number, split(line, table.separator)
        else:
            reading.count(table.source, "skipped blank rows", 1, number)
