"""sensor_msgs/Imu as CSV, from `rostopic echo -p`, bagpy, PlotJuggler or a ROS 2 exporter.

Its linear_acceleration includes gravity (REP 145).
"""

import re

from semipfl.io.tables.table import Table

_SENSORS = {"linear_acceleration": ("accel", "m/s^2"), "angular_velocity": ("gyro", "rad/s")}


def describe(table: Table) -> None:
    firsts = [c.name for c in table.columns if c.name.endswith("linear_acceleration_x")]
    marked = any(re.search("header_|covariance|^field_", c.name) for c in table.columns)
    if not firsts or not marked:
        return
    topic = firsts[0].removesuffix("linear_acceleration_x")
    for column in table.columns:
        found = re.fullmatch(rf"(.*?)({'|'.join(_SENSORS)})_([xyz])", column.name)
        if found:
            sensor, column.unit = _SENSORS[found[2]]
            column.name = f"{found[1] if len(firsts) > 1 else ''}{sensor}_{found[3]}"
        elif column.role == "channel" and re.search("header_|orientation_", column.name):
            column.role = "extra"
    # The header's stamp is when the sample was taken; the first column is when it was recorded.
    stamp = f"{topic}header_stamp"
    seconds = table.column(f"{stamp}_sec") or table.column(f"{stamp}_secs")
    time = seconds or table.column(stamp)
    if time and table.numbers(time).any() and len(firsts) == 1:
        time.make_time("s" if seconds or (table.numbers(time) % 1).any() else "ns")
        table.clock.nanoseconds = table.column(f"{stamp}_nanosec") or table.column(f"{stamp}_nsecs")
