"""MbientLab MetaWear: a file for each sensor, with Unix, local and elapsed time in every row."""

from semipfl.io.tables.table import Table


def describe(table: Table) -> None:
    epoch = table.column("epoch") or table.column("epoc")
    if not epoch or not table.column("elapsed") or epoch.unit != "ms":
        return
    epoch.make_time("ms")
    for column in table.columns:
        if column.unit == "T":
            column.unit = "tesla"
