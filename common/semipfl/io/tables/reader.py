"""Reads a table into one stream for each subject, a block at a time."""

from collections.abc import Callable, Sequence

import numpy as np

from semipfl.core.errors import DataError
from semipfl.io.files import Entry
from semipfl.io.tables.cells import decoded, is_missing, is_number
from semipfl.io.tables.headings import Column, time_unit
from semipfl.io.tables.parser import Block, Parser
from semipfl.io.tables.roles import Roles, assign_roles, share
from semipfl.io.tables.table import Table, open_table
from semipfl.io.tables.times import PER_SECOND, TimeText, counted_unit
from semipfl.preprocessing import limits
from semipfl.preprocessing.names import listing
from semipfl.preprocessing.streams import Reading, Session, Stream, StreamBuilder, coded
from semipfl.preprocessing.timeline import pieces

_LARGEST_VALUE = 1e30  # loggers write the float limit to mean "no reading"
_LARGEST_TIME = 1e20


def read_table(
    entry: Entry, subject: str, reading: Reading, adapt: Callable[[Column], None] | None = None
) -> list[Session]:
    """`subject` serves unless a column names one; `adapt` may change a channel's name or unit."""
    table = open_table(entry, reading)
    if table is None or not table.sample:
        reading.note(f"{entry.shown}: skipped, as it is empty or has no rows under its header")
        return []
    roles = assign_roles(table, reading, adapt)
    if roles.subject is None and not reading.wants_subject(subject):
        return []
    if not roles.channels:
        return [Session(subject, entry.shown, [])]
    if roles.time is None and reading.options.rate is None:
        raise DataError(
            f"{entry.shown}, line {table.header_line}: there is no time column among "
            f"{listing(column.name for column in table.columns)}. Give the sampling rate with "
            "--rate, or name the column with --rename OLD=time"
        )
    rows = _Rows(table, roles, subject, reading)
    streams = rows.read()
    unit = _unit_of_times(streams, table, roles, reading) if rows.counts_time else "s"
    sessions = []
    for name, stream in streams.items():
        if stream.times is None:
            stream.rate = reading.options.rate or 0.0
        else:
            stream.times /= PER_SECOND[unit]
        _drop_empty_channels(stream, entry.shown, reading)
        sessions.append(Session(name, entry.shown, [stream], time_unit=unit))
    return sessions


class _Rows:
    """Sorts parsed blocks into the streams of their subjects."""

    def __init__(self, table: Table, roles: Roles, subject: str, reading: Reading) -> None:
        self._table = table
        self._roles = roles
        self._reading = reading
        time = roles.time
        self.counts_time = time is not None and share(is_number, table.examples(time)) > 0.5
        numeric = [*roles.channels, *([time] if time and self.counts_time else [])]
        others = (time, roles.date, roles.label, roles.subject)
        texts = [column.index for column in others if column and column not in numeric]
        self._parser = Parser(table, table.decimal_marks(numeric, reading), texts, reading)
        dates = roles.date or time
        self._time_text = TimeText(table.source, reading, table.examples(dates) if dates else [])
        self._subjects = {subject: 0}
        self._builders: dict[int, StreamBuilder] = {}
        self._last_subject = 0
        self._count = 0

    def read(self) -> dict[str, Stream]:
        with np.errstate(over="ignore", invalid="ignore"):
            for block in self._parser.blocks():
                self._add(block)
        if self._parser.skipped > max(3, self._count):
            raise DataError(
                f"{self._table.source}, line {self._parser.first_skipped}: most rows do not fit "
                f"the header on line {self._table.header_line}, with a time and a number for each "
                "channel. Check the separator, the decimal mark and the form of the times"
            )
        channels = self._roles.channels
        names = list(self._subjects)
        return {
            names[code]: builder.finish([c.name for c in channels], [c.unit for c in channels])
            for code, builder in self._builders.items()
        }

    def _add(self, block: Block) -> None:
        roles = self._roles
        times = self._times(block)
        if times is not None and not (timed := np.abs(times) < _LARGEST_TIME).all():
            lines = np.array(block.lines)
            self._parser.skip("skipped rows with no valid time", lines[~timed].tolist())
            times = times[timed]
            columns = {index: column[timed] for index, column in block.columns.items()}
            block = Block(lines[timed].tolist(), columns)
        values = np.empty((len(block.lines), len(roles.channels)), dtype=np.float32)
        for place, column in enumerate(roles.channels):
            values[:, place] = block.columns[column.index]
        values[np.abs(values) > _LARGEST_VALUE] = np.nan
        self._count += len(values)
        if self._count * len(roles.channels) > limits.VALUES:
            raise DataError(f"{self._table.source} has over the limit of {limits.VALUES:,} values")
        labels = self._codes(block, roles.label, self._reading.label_code)
        subjects = self._codes(block, roles.subject, self._subject_code)
        for code in [0] if subjects is None else dict.fromkeys(subjects.tolist()):
            if code >= 0 and len(values):
                own = slice(None) if subjects is None else subjects == code
                self._builders.setdefault(code, StreamBuilder()).add(
                    values[own],
                    *(None if array is None else array[own] for array in (times, labels)),
                )

    def _times(self, block: Block) -> np.ndarray | None:
        time = self._roles.time
        date = self._roles.date
        if time is None or self.counts_time:
            return block.columns[time.index] if time else None
        cells: Sequence[str] = block.columns[time.index].tolist()
        if date:
            cells = [
                f"{d.strip()} {t}" for d, t in zip(block.columns[date.index], cells, strict=True)
            ]
        return self._time_text.column(cells, block.lines)

    def _codes(
        self, block: Block, column: Column | None, code_of: Callable[[str], int]
    ) -> np.ndarray | None:
        if column is None:
            return None
        cells = block.columns[column.index]
        source = self._table.source
        return coded(
            cells, lambda row: code_of(decoded(cells[row], source, block.lines[row], self._reading))
        )

    def _subject_code(self, name: str) -> int:
        """Negative for a subject that is not wanted. A blank cell continues the one above."""
        if not is_missing(name) or name.lower() in ("na", "none"):
            name = self._reading.subject_spelling(name)
            wanted = self._reading.wants_subject(name)
            self._last_subject = (
                self._subjects.setdefault(name, len(self._subjects)) if wanted else -1
            )
        elif self._last_subject == 0 and not self._reading.wants_subject(
            next(iter(self._subjects))
        ):
            return -1
        return self._last_subject


def _unit_of_times(streams: dict[str, Stream], table: Table, roles: Roles, reading: Reading) -> str:
    assert roles.time is not None
    stated = reading.options.time_unit or time_unit(roles.time)
    longest = max(streams.values(), key=lambda stream: len(stream.values), default=None)
    if stated or longest is None or longest.times is None:
        return stated or "s"
    return counted_unit(longest.times, table.source, table.sample[0][0], reading)


def _drop_empty_channels(stream: Stream, source: str, reading: Reading) -> None:
    known = np.zeros(len(stream.channels), dtype=np.int64)
    enough = min(2, len(stream.values))
    for first, stop in pieces(0, len(stream.values)):
        known += np.isfinite(stream.values[first:stop]).sum(axis=0)
        if known.min() >= enough:
            return
    empty = [name for name, count in zip(stream.channels, known, strict=True) if count < enough]
    reading.note(f"{source}: skipped empty columns: {listing(empty)}")
    stream.keep_columns(np.flatnonzero(known >= enough).tolist())
