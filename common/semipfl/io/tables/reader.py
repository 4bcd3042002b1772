"""Reads a table into one stream for each subject, a block at a time."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from semipfl.core.errors import DataError
from semipfl.io.files import Entry
from semipfl.io.tables.cells import decoded, is_missing, is_number
from semipfl.io.tables.clock import RowTimes
from semipfl.io.tables.headings import Column, time_unit
from semipfl.io.tables.interleaved import named_streams
from semipfl.io.tables.parser import Block, Parser
from semipfl.io.tables.pruning import drop_class_numbers, drop_empty_channels
from semipfl.io.tables.roles import Roles, assign_roles, share
from semipfl.io.tables.table import NoSignalsError, Table, open_table
from semipfl.io.tables.times import PER_SECOND, counted_unit
from semipfl.preprocessing import limits
from semipfl.preprocessing.names import is_motion, listing
from semipfl.preprocessing.paging import pieces
from semipfl.preprocessing.steps import some_steps
from semipfl.preprocessing.streams import Reading, Session, Stream, StreamBuilder, coded

Adapt = Callable[[Column], None]  # may change a channel's name or unit

_SLOW_SENSOR = re.compile(r"(.*_)?(lat|latitude|hr|heart_?rate|bpm|temp|temperature|humidity)")
_LARGEST_VALUE = 1e30  # loggers write the float limit to mean "no reading"
_LARGEST_TIME = 1e20


def read_table(
    entry: Entry, subject: str, reading: Reading, adapt: Adapt | None = None
) -> list[Session]:
    """A table of no particular maker. `subject` serves unless a column names one."""
    return read_rows(open_table(entry, reading), entry.shown, subject, reading, adapt)


def read_rows(
    table: Table | None, source: str, subject: str, reading: Reading, adapt: Adapt | None
) -> list[Session]:
    """A session for each subject of an opened table."""
    if table is None or not table.sample:
        reading.note(f"{source}: skipped, as it is empty or has no rows under its header")
        return []
    roles = assign_roles(table, reading, adapt)
    if roles.subject is None and not reading.wants_subject(subject):
        return []
    rate = table.clock.rate or reading.options.rate
    if roles.time is None and rate is None:
        raise (DataError if _has_motion(table) else NoSignalsError)(
            f"{source}, line {table.header_line}: there is no time column among "
            f"{listing(column.name for column in table.columns)}. Give the sampling rate with "
            "--rate, or name the column with --rename OLD=time"
        )
    if not roles.channels:
        stray = _is_slow(table) or not (roles.time or _has_motion(table))
        return [Session(subject, source, [], stray=stray)]
    rows = _Rows(table, roles, subject, reading)
    subjects = rows.read()
    streams = [stream for own in subjects.values() for stream in own.values()]
    unit = _unit_of_times(streams, table, roles, reading) if rows.counts_time else "s"
    per_second = table.clock.per_second or PER_SECOND[unit]
    for stream in streams:
        if stream.times is None:
            stream.rate = rate or 0.0
        elif per_second != 1:
            for first, stop in pieces(0, len(stream.times)):
                stream.times[first:stop] /= per_second
        drop_empty_channels(stream, source, reading, expected=roles.sensor is not None)
        drop_class_numbers(stream, source, reading)
    start = rows.times.start() if rows.counts_time or roles.time is None else None
    first_time = rows.times.first / per_second if roles.time else 0.0
    if rows.times.wall.set_back:
        reading.note(
            f"{source}: the clock goes back an hour, which was taken for the end of daylight "
            "saving; --timezone names the zone"
        )
    return [
        Session(
            name,
            source,
            named_streams(own, roles.sensor.name, source, reading)
            if roles.sensor
            else list(own.values()),
            rate=table.clock.rate if _keeps_rate(own, table.clock.rate) else None,
            time_unit=unit,
            epoch=0.0 if start is None else start - first_time,
            from_local=rows.times.wall.label_times,
        )
        for name, own in subjects.items()
    ]


class _Rows:
    """Sorts parsed blocks into a stream for each subject and sensor."""

    def __init__(self, table: Table, roles: Roles, subject: str, reading: Reading) -> None:
        self._table = table
        self._roles = roles
        self._reading = reading
        time = roles.time
        self.counts_time = time is not None and share(is_number, table.examples(time)) > 0.5
        numeric = [*roles.channels, *([time] if time and self.counts_time else [])]
        numeric += [table.clock.nanoseconds] if table.clock.nanoseconds else []
        others = (time, roles.date, roles.label, roles.subject, roles.sensor)
        texts = [column.index for column in others if column and column not in numeric]
        self._parser = Parser(table, table.decimal_marks(numeric, reading), texts, reading)
        dates = roles.date or time
        examples = table.examples(dates) if dates else []
        self.times = RowTimes(table.source, table.clock, examples, reading)
        self._sensors: dict[str, int] = {} if roles.sensor else {"": 0}
        self._subjects = {subject: 0}
        self._builders: dict[tuple[int, int], StreamBuilder] = {}
        self._last_subject = 0
        self._count = 0

    def read(self) -> dict[str, dict[str, Stream]]:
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
        sensors = list(self._sensors)
        found: dict[str, dict[str, Stream]] = {}
        for (subject, sensor), builder in self._builders.items():
            stream = builder.finish([c.name for c in channels], [c.unit for c in channels])
            found.setdefault(names[subject], {})[sensors[sensor]] = stream
        return found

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
        sensors = self._codes(block, roles.sensor, self._sensor_code)
        for subject, theirs in _groups(subjects, np.arange(len(values))):
            for sensor, own in _groups(sensors, theirs):
                rows = slice(None) if len(own) == len(values) else own
                builder = StreamBuilder(self._reading.scratch)
                self._builders.setdefault((subject, sensor), builder).add(
                    values[rows],
                    *(None if array is None else array[rows] for array in (times, labels)),
                )

    def _times(self, block: Block) -> np.ndarray | None:
        time = self._roles.time
        date = self._roles.date
        if time is None:
            return None
        if self.counts_time:
            return self.times.counted(block.columns[time.index], block.columns)
        cells: Sequence[str] = block.columns[time.index].tolist()
        if date:
            cells = [
                f"{d.strip()} {t}" for d, t in zip(block.columns[date.index], cells, strict=True)
            ]
        return self.times.written(cells, block.lines)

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

    def _sensor_code(self, name: str) -> int:
        if len(self._sensors) > limits.CHANNELS:
            raise DataError(f"{self._table.source} names over {limits.CHANNELS} sensors")
        return self._sensors.setdefault(name, len(self._sensors))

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


def _has_motion(table: Table) -> bool:
    return any(is_motion(column.name) for column in table.columns)


def _is_slow(table: Table) -> bool:
    return not _has_motion(table) and any(_SLOW_SENSOR.fullmatch(c.name) for c in table.columns)


def _keeps_rate(streams: dict[str, Stream], stated: float | None) -> bool:
    """Whether the rows come at the stated rate, even if many were lost."""
    times = next(iter(streams.values())).times
    steps = np.empty(0) if times is None else some_steps(times)
    return bool(stated and len(steps) and abs(np.median(steps) * stated - 1) < 0.05)


def _groups(codes: np.ndarray | None, rows: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """The rows of each code that is not negative."""
    if codes is None:
        return [(0, rows)] if len(rows) else []
    own = codes[rows]
    return [(code, rows[own == code]) for code in dict.fromkeys(own.tolist()) if code >= 0]


def _unit_of_times(streams: list[Stream], table: Table, roles: Roles, reading: Reading) -> str:
    assert roles.time is not None
    unit = "s" if table.clock.per_second else reading.options.time_unit or time_unit(roles.time)
    longest = max(streams, key=lambda stream: len(stream.values), default=None)
    siblings = reading.time_units.setdefault(roles.time.name, set())
    if not unit and longest is not None and longest.times is not None:
        slow = _is_slow(table)
        line = table.sample[0][0]
        unit = counted_unit(longest.times, table.source, line, reading, siblings, slow=slow)
    siblings.add(unit or "s")
    return unit or "s"
