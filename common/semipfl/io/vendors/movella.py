"""Movella (Xsens) DOT, and the text export of MT Manager. Their headings give no units."""

import re

import numpy as np

from semipfl.io.tables.table import Table

_SENSORS = {"acc": "accel", "freeacc": "linear_accel", "gyr": "gyro"}
_FASTEST_DOT_STEP = 4000  # microseconds; an MT counts 10,000 a second, so its steps are smaller


def describe(table: Table) -> None:
    fine = table.column("sampletimefine")
    counter = table.column("packetcounter")
    if not fine and not (counter and table.column("acc_x") and table.clock.rate):
        return
    clock = table.clock
    steps = np.diff(table.numbers(fine)) if fine else np.empty(0)
    is_dot = not any(line.lstrip('"').startswith("//") for line in table.title)
    if fine and steps.any():
        fine.make_time("us")
        clock.wrap = 2**32
        if np.median(steps) < _FASTEST_DOT_STEP:
            clock.per_second = 1e4
            is_dot = False
    elif counter and clock.rate:  # it shows the packets that were lost
        counter.make_time()
        clock.per_second = clock.rate
        clock.wrap = 2**16
    for line in table.title:
        if found := re.match(r"\W*start ?time\W+(\d[\d/:.,_ T+-]*\d)", line[:200], re.IGNORECASE):
            clock.start = found[1]
    units = {"accel": "m/s^2", "linear_accel": "m/s^2", "euler": "deg"}
    units["gyro"] = "deg/s" if is_dot else "rad/s"
    for column in table.columns:
        stem, _, axis = column.name.rpartition("_")
        if axis in ("x", "y", "z") and (sensor := _SENSORS.get(stem, stem)) in units:
            column.name = f"{sensor}_{axis}"
            column.unit = column.unit or units[sensor]
        elif (
            column.role == "channel"
            and re.fullmatch(
                r"packetcounter|sampletime.*|utc_.*|statusword|year|month|day|second", column.name
            )
        ) or (column.role == "time" and column.name == "second"):
            column.role = "skipped"
