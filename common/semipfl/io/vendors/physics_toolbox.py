"""Physics Toolbox, in which ax has gravity removed and gFx has not. Elsewhere ax includes it."""

from semipfl.io.tables.table import Table

_MAGNITUDES = {"at", "wt", "bt"}
_SENSORS = {
    "gf": ("accel", "g"),
    "a": ("linear_accel", "m/s^2"),
    "w": ("gyro", "rad/s"),
    "b": ("mag", "uT"),
}


def describe(table: Table) -> None:
    names = {column.name.replace("_", "") for column in table.columns}
    if "gfx" not in names and not {"ax", "at"} <= names and not {"wx", "wt"} <= names:
        return
    for column in table.columns:
        name = column.name.replace("_", "")
        if name in _MAGNITUDES:
            column.role = "skipped"
        elif name[-1] in "xyz" and name[:-1] in _SENSORS:
            sensor, unit = _SENSORS[name[:-1]]
            column.name = f"{sensor}_{name[-1]}"
            column.unit = column.unit or unit
