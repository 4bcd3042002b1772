"""Columns of numbers that are no signals: counters, further clocks, and the sensor of each row."""

import re
from collections import Counter
from itertools import pairwise

import numpy as np

from semipfl.io.tables.cells import is_missing, is_number
from semipfl.io.tables.headings import Column
from semipfl.io.tables.table import Table
from semipfl.preprocessing.names import column_name, is_motion, sensor_name

_CLOCK = re.compile(r".*(time|stamp|elapsed|epoch|millis|micros|clock|ticks?$).*|(.*_)?(ts|utc)")
_COUNTER = re.compile(r"(.*_)?(n|i|no|nr|num|cnt|id|idx)|.*(seq|count|packet|frame|sample|index).*")
_BY_NAME = re.compile(
    r".*covariance.*|.*timestamp.*|status|(.*_)?(nsecs|nanosec)|gesture|exercise|trial|session|"
    r"(label|class|activity|gesture|exercise|subject|user|participant|trial|session|device|sensor)"
    r"_?(id|no|nr|num|number|code|idx|index|encoded)"
)
_SENSOR_NUMBER = re.compile(r"(sensor|device|imu|node|tag)(_?(id|type|no))?|type|id")
_SENSOR_NAME = re.compile(
    r"(sensor|device|imu|node|tag|stream|source)(_?(id|name|type|location))?|(data|event)_?type|"
    r"type|name|id|mac|address|location|position|placement|channel|axis|topic"
)
_MOST_SENSORS = 32
_ENOUGH_ROWS = 20


def is_clock(table: Table, column: Column) -> bool:
    if not _CLOCK.fullmatch(column.name):
        return False
    steps = np.diff(table.numbers(column))
    return bool((steps > 0).any() and np.mean(steps >= 0) > 0.95)


def rises(table: Table, column: Column) -> bool:
    steps = np.diff(table.numbers(column))
    return not len(steps) or bool(np.mean(steps > 0) > 0.9)


def is_bookkeeping(table: Table, column: Column) -> bool:
    """By its name and its first values; beside motion sensors, by such values alone."""
    if is_motion(column.name):
        return False
    if _BY_NAME.fullmatch(column.name) or is_clock(table, column):
        return True
    named = _COUNTER.fullmatch(column.name)
    if not named and not any(is_motion(other.name) for other in table.columns):
        return False
    values = table.numbers(column)
    if len(values) < _ENOUGH_ROWS:
        return False
    steps = np.diff(values)
    if named:
        return rises(table, column) and bool((values % 1 == 0).all())
    return bool((steps == 1).all() or (values[0] > 6e8 and (steps >= 0).all() and steps.any()))


def sensor_word(cell: str) -> str | None:
    """The vocabulary's name for a cell such as ACC or android.sensor.gyroscope."""
    return sensor_name(re.sub("^(android_)?(sensor_)?(type_)?", "", column_name(cell)))


def sensor_column(table: Table) -> Column | None:
    """The column that says which sensor a row is from, where rows of several take turns."""
    for column in table.columns:
        if column.role not in ("channel", "index", "unnamed") or is_motion(column.name):
            continue
        cells = [cell.strip() for cell in table.examples(column) if not is_missing(cell)]
        kinds = set(cells)
        if not kinds or len(kinds) > _MOST_SENSORS:
            continue
        if 2 * sum(sensor_word(cell) is not None for cell in kinds) >= len(kinds):
            return column
        if len(cells) > 0.9 * len(table.sample) and _take_turns(cells, column, table):
            return column
    return None


def _take_turns(cells: list[str], column: Column, table: Table) -> bool:
    """A label changes seldom. A column of numbers may be a signal, and needs more to go on."""
    counts = Counter(cells)
    turns = sum(a != b for a, b in pairwise(cells))
    if turns < max(2 * len(counts), len(cells) / 40):
        return False
    if not all(map(is_number, counts)):
        return _SENSOR_NAME.fullmatch(column.name) is not None
    return bool(
        _SENSOR_NUMBER.fullmatch(column.name)
        and all(cell.isdigit() for cell in counts)
        and any(is_motion(other.name) for other in table.columns)
        and (column.name != "sensor" or turns > 0.9 * len(cells))
    )
