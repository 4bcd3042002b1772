"""Polar Sensor Logger: a file for each sensor, with the phone's date and the sensor's clock."""

from semipfl.io.tables.table import Table

_SENSORS = {"mg": ("accel", "mg"), "deg/s": ("gyro", "deg/s"), "g": ("mag", "gauss")}


def describe(table: Table) -> None:
    phone = table.column("phone_timestamp")
    if not phone or not table.sample:
        return
    own = table.column("sensor_timestamp")
    if own and table.numbers(own).any():  # the phone's times are those of arrival
        own.make_time("ns")
        table.clock.start = next(iter(table.examples(phone)), "")
    else:
        phone.make_time()
    for column in table.columns:
        if column.name in ("x", "y", "z") and column.unit in _SENSORS:
            sensor, column.unit = _SENSORS[column.unit]  # [G] is gauss
            column.name = f"{sensor}_{column.name}"
        elif column.name.startswith("channel_") and table.column("ambient"):
            column.name = column.name.replace("channel", "ppg")
        elif column.name == "contact":  # there are two of them
            column.name = f"contact_{column.index}"
            column.role = "skipped"
