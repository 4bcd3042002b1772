"""SensorLog for iOS: one wide table, whose headings begin with the name of Apple's interface."""

from semipfl.io.tables.table import Table

# Where two give the same thing, the raw sensor comes first.
_TRIADS = {
    "accelerometeracceleration": "accel",
    "gyrorotation": "gyro",
    "magnetometer": "mag",
    "motionuseracceleration": "linear_accel",
    "motiongravity": "gravity",
    "motionrotationrate": "gyro",
    "motionmagneticfield": "mag",
}


def describe(table: Table) -> None:
    time = table.column("loggingtime")
    if not time or not any(table.column(f"{stem}x") for stem in _TRIADS):
        return
    time.make_time()
    for column in table.columns:
        if column.role == "channel":
            column.role = "extra"
        elif column.name == "activity":  # the phone's own guess
            column.role = "skipped"
    for stem, sensor in _TRIADS.items():
        for axis in "xyz":
            found = table.column(stem + axis)
            if found and not table.column(f"{sensor}_{axis}"):
                found.name = f"{sensor}_{axis}"
                found.role = "channel"
