"""Shimmer's Consensys: headings such as Shimmer_A1B2_Accel_LN_X_CAL, above a row of units."""

import re

from semipfl.io.tables.table import Table

_TIME = re.compile(r"(?P<device>.*?)(?:system_)?time_?stamp(?:sync)?(?:_\w+?)?_cal")
_NO_SIGNAL = re.compile(r".*(_uncal|_raw|range|status\d?|battery|vsensebatt|event_marker)")


def describe(table: Table) -> None:
    clocks = [(c, found) for c in table.columns if (found := _TIME.fullmatch(c.name))]
    if not clocks:
        return
    time, found = max(clocks, key=lambda clock: "unix" in clock[0].name)
    time.make_time("ms")
    for column in table.columns:
        if column is not time and column.role == "channel":
            column.name = column.name.removeprefix(found["device"]).removesuffix("_cal")
            column.role = "extra" if _NO_SIGNAL.fullmatch(column.name) else "channel"
    # It has a low-noise and a wide-range accelerometer.
    main = "accel_ln_" if table.column("accel_ln_x") else "accel_wr_"
    pulses = [column for column in table.columns if re.fullmatch(r"ppg_a\d+", column.name)]
    for column in table.columns:
        if column.name.startswith(main) and column.role == "channel":
            column.name = column.name.replace(main, "accel_")
        elif column.name == "gsr_skin_conductance":
            column.name = "eda"
        elif [column] == pulses:
            column.name = "ppg"
