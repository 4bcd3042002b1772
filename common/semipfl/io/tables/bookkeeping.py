"""Columns of numbers that are no signals: counters, further clocks, and the sensor of each row."""

import re
from itertools import pairwise

import numpy as np

from semipfl.io.tables.cells import is_missing
from semipfl.io.tables.headings import Column
from semipfl.io.tables.table import Table
from semipfl.preprocessing.names import column_name, is_motion, sensor_name

_CLOCK = re.compile(r".*(time|stamp|elapsed|epoch|millis|micros|clock|ticks?$).*|(.*_)?(ts|utc)")
_COUNTER = re.compile(r"(.*_)?(n|i|no|nr|num|cnt|id|idx)|.*(seq|count|packet|frame|sample|index).*")
_BY_NAME = re.compile(
    r".*covariance.*|.*timestamp.*|status|(.*_)?(nsecs|nanosec)|(label|class|activity|gesture|"
    r"exercise|subject|user|participant|trial|session|device|sensor)"
    r"(_?(id|no|nr|num|number|code|idx|index|encoded))?"
)
_SENSOR_COLUMN = re.compile(
    r"(sensor|device|imu|node|tag|stream|source|data|event)(_?(id|name|type|no|location))?|"
    r"type|name|id|mac|address|location|position|placement|side|channel|axis|topic"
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
        turns = sum(a != b for a, b in pairwise(cells))
        every_row = len(cells) > 0.9 * len(table.sample)
        if _SENSOR_COLUMN.fullmatch(column.name) and every_row and turns >= 2 * len(kinds):
            return column
    return None
