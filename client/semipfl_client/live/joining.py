"""Makes a stream that is joined at any point look like one that was read from its start.

A board prints its header once, perhaps long ago, and a start-up banner whenever it resets.
"""

import json
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from semipfl.core.errors import DataError
from semipfl.core.task import TaskSpec
from semipfl.io.tables.cells import numbers
from semipfl.io.tables.headings import parse_heading
from semipfl.io.tables.layout import best_guess, count_values, split, uncommented
from semipfl.io.tables.times import is_time_text
from semipfl.io.vendors.serial_text import named_values
from semipfl.preprocessing.names import is_motion, listing
from semipfl.preprocessing.options import ReadOptions
from semipfl_client.live.forms import (
    MOST_EARLY_LINES,
    TELLING_LINES,
    are_keyed,
    ends_in_json,
    json_value,
)

_MOST_MISFITS_IN_A_ROW = 50


class NewHeaderError(Exception):
    """The columns have changed. `lines` begin with their new header."""

    def __init__(self, lines: list[str]) -> None:
        self.lines = lines


class Joiner:
    """For one unbroken stream. `header` is the one that the same source sent before an outage."""

    def __init__(
        self,
        source: str,
        options: ReadOptions,
        task: TaskSpec,
        warn: Callable[[str], None],
        header: list[str],
    ) -> None:
        self._source = source
        self._options = options
        self._task = task
        self._warn = warn
        self._early: list[str] | None = []
        self._separator = ""  # of a table
        self._width = 0
        self._filled = 0  # the width less the empty cell after a separator that ends each row
        self._misfits = 0
        self.header = header

    def feed(self, lines: list[str]) -> list[str]:
        lines = [row for line in lines for row in _as_rows(line)]
        if self._early is None:
            return self._rows(lines) if self._separator else lines
        early = self._early = self._early + lines
        if (found := self._start(early)) is not None:
            self._early = None
            return found
        if len(early) > MOST_EARLY_LINES:
            raise DataError(
                f"{self._source} sends no samples, but lines such as {early[-1].strip()[:40]!r}"
                + "; check ?baud=" * self._source.startswith("serial:")
            )
        return []

    def _start(self, early: list[str]) -> list[str] | None:
        """The lines from the first sample on, once the latest lines are all of one form."""
        latest = [line for line in early if re.search(r"(?<![\w^])\d", line)][-TELLING_LINES:]
        if ends_in_json(latest):
            return list(filter(json_value, early))
        if len(latest) < TELLING_LINES:
            return None
        if are_keyed(latest):
            names = Counter(name for line in latest for name in named_values(line))
            usual = {name for name in names if names[name] > 2}
            fitting = [line for line in early if named_values(line).keys() & usual]
            return fitting if are_keyed(fitting) and len(fitting) >= TELLING_LINES else None
        guess = best_guess(list(enumerate(latest)), needs_header=False)
        self._separator = guess.separator
        self._width = guess.width
        self._filled = guess.width - all(not self._cells(line)[-1] for line in latest[2:])
        if sum(map(self._is_row, latest)) < TELLING_LINES - 2:
            return None
        headers = [place for place, line in enumerate(early) if self._is_header(line)]
        if headers:
            first = headers[-1]
            self.header = [early[first]]
            if first - 1 in headers and early[first - 1] != early[first]:  # a row of units
                self.header.insert(0, early[first - 1])
            # Rows above another header are not known to have these columns.
            start = max((p for p in headers if early[p] not in self.header), default=-1) + 1
            early = early[early.index(self.header[0], start) if start else 0 :]
        elif not (self.header and self._is_header(self.header[0])):
            self.header = []
        rows = list(filter(self._is_row, early))
        return (self.header or self._assumed_header(rows)) + rows

    def _rows(self, lines: list[str]) -> list[str]:
        rows = []
        for place, line in enumerate(lines):
            if self._is_row(line):
                rows.append(line)
                self._misfits = 0
            elif line not in self.header:
                if self._is_header(line) and self._names_signals(line):
                    raise NewHeaderError(lines[place:])
                self._warn(f"{self._source}: skipped lines that do not fit its other rows")
                self._misfits += 1
        if self._misfits > _MOST_MISFITS_IN_A_ROW:
            raise DataError(f"{self._source}: the form of its lines has changed")
        return rows

    def _cells(self, line: str) -> list[str]:
        return [cell.strip() for cell in split(line.rstrip("\n"), self._separator)]

    def _is_row(self, line: str) -> bool:
        cells = self._cells(line)
        return len(cells) == self._width and 2 * count_values(cells) >= sum(map(bool, cells)) > 0

    def _is_header(self, line: str) -> bool:
        """Not the words of a banner, nor a header that has lost its first column."""
        cells = self._cells(uncommented(line))
        if not self._filled <= len(cells) <= self._width or not cells[0]:
            return False
        if count_values(cells) or "\ufffd" in line:
            return False
        return self._separator != " " or self._names_signals(line)

    def _names_signals(self, line: str) -> bool:
        columns = [parse_heading(0, cell) for cell in self._cells(uncommented(line))]
        return any(
            own.role == "time" or is_motion(own.name) or own.name in self._task.channels
            for own in columns
        )

    def _assumed_header(self, rows: list[str]) -> list[str]:
        """The task's channels in their order, if the columns are just those and perhaps a time."""
        if any(re.fullmatch(r"column_?\d+", old) for old, _ in self._options.rename):
            return []
        firsts = [self._cells(row)[0] for row in rows]
        names = list(self._task.present_channels)
        if self._filled > len(names) and _rises(firsts):
            names.insert(0, "time")
        if self._filled != len(names) or (names[0] != "time" and not self._options.rate):
            raise DataError(
                f"{self._source} sends {self._filled} columns with no header, and the task has "
                f"{listing(self._task.present_channels)}: name them with --rename "
                f"column_1=time,column_2={self._task.channels[0]} and so on. With no time among "
                "them, give --rate"
            )
        self._warn(
            f"{self._source} sends no header, so its columns are taken for {listing(names)}; "
            "--rename column_1=NAME,column_2=NAME says otherwise"
        )
        return [self._separator.join(name.replace(" ", "_") for name in names) + "\n"]


def _rises(cells: list[str]) -> bool:
    """Whether they look like a clock."""
    if is_time_text(cells[-1]):
        return True
    steps = np.sort(np.diff(numbers(cells, "," if "," in "".join(cells) else ".")))
    return bool(steps[1] > 0 and steps[-2] < 3 * steps[1])


def _as_rows(line: str) -> list[str]:
    """[1, 2, 3] is a row, and [[1, 2, 3], [4, 5, 6]] two."""
    if re.match(r"\s*\[[\[\s]*[-\d]", line):
        with suppress(ValueError, RecursionError, TypeError):
            value = json.loads(line)
            rows = value if isinstance(value[0], list) else [value]
            return [",".join(map(str, row)) + "\n" for row in rows]
    return [line]
