"""ActiLife's CSV: ten title lines with the rate and the start, and rows that need have no time."""

import re

from semipfl.core.errors import DataError
from semipfl.io.recording_file import RecordingFile
from semipfl.preprocessing.names import standard_name
from semipfl.preprocessing.streams import Session, axes

_UNITS = {"accel": "g", "gyro": "deg/s", "mag": "uT"}


def read(file: RecordingFile) -> list[Session] | None:
    top = file.top[:30]
    if not any("created by actigraph" in line.lower() for line in top):
        return None
    rules = [place for place, line in enumerate(top, 1) if re.fullmatch(r"\W*-{20}\W*", line[:200])]
    if not rules:
        return None
    title = "\n".join(line[:300] for line in top[: rules[0]])

    def fact(pattern: str) -> str:
        found = re.search(pattern, title, re.IGNORECASE)
        return found[1] if found else ""

    file.count("skipped title or comment lines", rules[0], 1)
    below = [line for line in file.top[rules[0] :] if line.strip(' \t,;"')] or [""]
    epochs = fact(r"epoch period \S+\W+([\d:]+)").strip("0:")
    if epochs and not re.search("(?i)time", below[0]):
        raise DataError(
            f"{file.entry.shown} holds ActiGraph counts for epochs, not samples; give the .gt3x "
            "file, or export raw data from ActiLife"
        )
    dated = re.match(r"\W*\d+[-/.]\d+[-/.]\d+ ", below[0])
    table = file.table(file.lines(after=rules[0]), ["time"] * bool(dated) + axes("accel"))
    if table:
        table.clock.rate = None if epochs else float(fact(r" at (\d{1,4}) ?Hz") or 0) or None
        day = fact(r"start date\W+([\d/.-]+)")
        table.clock.start = day + " " + fact(r"start time\W+([\d:]+)")
        order = fact(r"date format ([dm])").lower()
        table.clock.date_order = {"d": "dmy", "m": "mdy"}.get(order)
        table.clock.fixed = True
        for column in table.columns:
            if (sensor := standard_name(column.name)[:-2]) in _UNITS:
                column.name = standard_name(column.name)
                column.unit = column.unit or _UNITS[sensor]
    return file.read(table)
