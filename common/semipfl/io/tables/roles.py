"""Decides which of a table's columns are the time, the label, the subject and the channels."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from semipfl.core.errors import DataError
from semipfl.io.tables.bookkeeping import is_bookkeeping, is_clock, rises, sensor_column
from semipfl.io.tables.cells import is_missing, is_number
from semipfl.io.tables.headings import Column
from semipfl.io.tables.table import NoSignalsError, Table
from semipfl.io.tables.times import has_date, is_time_text
from semipfl.preprocessing import limits
from semipfl.preprocessing.names import listing, natural_order, standard_name
from semipfl.preprocessing.streams import Reading

_MAGNITUDE = re.compile(r"absolute(_\w+)?|abs_(acc|lin|gyr|mag|grav)\w*|tgf|gftotal")


@dataclass(frozen=True)
class Roles:
    channels: list[Column]  # those that are wanted
    time: Column | None
    date: Column | None  # beside a time of day
    label: Column | None
    subject: Column | None
    sensor: Column | None  # where the rows of several sensors take turns


def share(test: Callable[[str], bool], cells: list[str]) -> float:
    """The share of the first non-empty cells that pass `test`; 1 if all are empty."""
    filled = [cell for cell in cells[:100] if not is_missing(cell)]
    return sum(map(test, filled)) / len(filled) if filled else 1.0


def assign_roles(table: Table, reading: Reading, adapt: Callable[[Column], None] | None) -> Roles:
    """Give each column its role. `adapt` may change a channel's name or unit."""
    where = f"{table.source}, line {table.header_line}"
    names = Counter(column.name for column in table.columns)
    if {"start", "end", "label"} <= names.keys():
        raise DataError(
            f"{table.source} holds label intervals, not samples. Name it after its recording "
            "(walk.labels.csv beside walk.csv), or give it with --label-file"
        )
    if twice := [name for name, count in names.items() if count > 1]:
        raise DataError(f"{where}: more than one column is called {listing(twice)}")
    _correct_roles(table)
    time, label, subject = (_best(table, role) for role in ("time", "label", "subject"))
    time = time or _column_of_times(table) or _numeric_clock(table)
    date = _best(table, "date")
    if not time or date is time or share(_is_time_of_day, table.examples(time)) <= 0.5:
        date = None

    sensor = sensor_column(table)
    channels = []
    skipped = []
    for column in table.columns:
        examples = table.examples(column)
        if column in (time, date, label, subject, sensor, table.clock.nanoseconds):
            continue
        numeric = share(is_number, examples) >= 0.5 and not _MAGNITUDE.fullmatch(column.name)
        if numeric and column.role in ("channel", "extra"):
            extra = column.role == "extra" or is_bookkeeping(table, column)
            if adapt:
                adapt(column)
                column.name = reading.renamed(column.name)
            if not extra or reading.asks_for(column.name):
                channels.append(column)
                continue
        if column.role != "unnamed" or not all(map(is_missing, examples)):
            skipped.append(column.name)
    if not channels:
        found = listing(column.name for column in table.columns)
        raise NoSignalsError(f"{where}: no column holds a sensor's numbers (the columns: {found})")
    if len(channels) > limits.CHANNELS:
        raise DataError(f"{where}: {len(channels)} channels; the limit is {limits.CHANNELS}")
    if skipped:
        reading.note(f"{table.source}: skipped columns that are no signals: {listing(skipped)}")
    wanted = [column for column in channels if sensor or reading.wants_channel(column.name)]
    wanted.sort(key=lambda column: (natural_order(standard_name(column.name)), column.name))
    return Roles(wanted, time, date, None if reading.ignore_labels else label, subject, sensor)


def _correct_roles(table: Table) -> None:
    """For headings that can mean two things, go by the values."""
    for column in table.columns:
        if column.name == "sample" and column.role == "index" and not rises(table, column):
            others = (other for other in table.columns if other.role == "channel")
            column.role = "index" if any(len(table.numbers(o)) for o in others) else "channel"
        elif column.name == "target" and (table.numbers(column) % 1).any():
            column.role = "channel"


def _numeric_clock(table: Table) -> Column | None:
    channels = (column for column in table.columns if column.role == "channel")
    return next((column for column in channels if is_clock(table, column)), None)


def _best(table: Table, role: str) -> Column | None:
    columns = [column for column in table.columns if column.role == role]
    best = min(columns, key=lambda column: column.rank, default=None)
    for column in columns:
        if column.name == "t" and (column is not best or not _rises(table.examples(column))):
            column.role = "channel"  # a temperature, say
    return best if best and best.role == role else None


def _rises(cells: list[str]) -> bool:
    return len(set(cells)) > 0.8 * len(cells)


def _is_time_of_day(cell: str) -> bool:
    return is_time_text(cell) and not has_date(cell)


def _column_of_times(table: Table) -> Column | None:
    for column in table.columns:
        examples = table.examples(column)
        if not all(map(is_missing, examples)) and share(is_time_text, examples) > 0.5:
            return column
    return None
