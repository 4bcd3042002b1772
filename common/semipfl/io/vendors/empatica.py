"""Empatica E4 files have no header: a row of start times, a row of rates, then the samples."""

import re
from functools import partial

import numpy as np

from semipfl.io.files import Entry
from semipfl.io.rows import read_rows
from semipfl.io.tables.cells import is_number, number
from semipfl.io.tables.clock import wall_clock
from semipfl.io.tables.times import UNIX_TIMES, TimeText
from semipfl.preprocessing.streams import Reading, Session, Stream, axes

E4_CHANNELS = {
    "acc": (axes("accel"), "g"),
    "bvp": (["bvp"], ""),
    "eda": (["eda"], "uS"),
    "temp": (["temperature"], "degC"),
    "hr": (["heart_rate"], "bpm"),
}
_COUNTS_PER_G = 64


def read_e4(
    entry: Entry, sensor: str, top: list[str], subject: str, reading: Reading
) -> list[Session] | None:
    """None if the file, whose first lines are `top`, is an ordinary table with such a name."""
    channels, unit = E4_CHANNELS[sensor]
    clean = partial(
        _as_exported,
        commas_separate=len(channels) > 1 and not re.search("[;\t]", "".join(top[-5:])),
    )
    rows = [
        (line, cells)
        for line, text in enumerate(top, 1)
        if (cells := clean(text).split(",")) != [""]
    ]
    dates = TimeText(entry.shown, reading, [])
    firsts = [
        number(cells[0], ".") if is_number(cells[0]) else dates.seconds(cells[0], line)
        for line, cells in rows[:20]
    ]
    place = next((place for place, first in enumerate(firsts[:-1]) if np.isfinite(first)), None)
    if place is None or len(rows[place][1]) != len(channels):
        return None
    start = firsts[place]
    rate = firsts[place + 1]
    last_line = rows[place + 1][0]
    if not (0.01 <= rate <= 1e4 and 0 <= start < UNIX_TIMES[1]) or (
        place and start < UNIX_TIMES[0]
    ):
        return None
    if not reading.wants_subject(subject):
        return []
    if not reading.wants_any(channels):
        return [Session(subject, entry.shown, [])]
    fields = [("values", "f4", (len(channels),))]
    values = read_rows(entry, reading, fields, ",", skip=last_line, clean=clean, keep_places=True)[
        "values"
    ]
    if unit == "g":
        values /= _COUNTS_PER_G
    if unit == "degC":
        artefacts = values > 100
        reading.count(entry.shown, "replaced start-up temperatures over 100", int(artefacts.sum()))
        if not artefacts.all():
            first_good = int(np.argmin(artefacts))
            values[artefacts] = np.nan
            values[:first_good] = values[first_good]
    stream = Stream(list(channels), [unit] * len(channels), values, rate=rate, start=start)
    from_local = wall_clock(reading).label_times
    return [Session(subject, entry.shown, [stream], from_local=from_local)]


def _as_exported(text: str, *, commas_separate: bool) -> str:
    """Undoes what saving from a spreadsheet changes."""
    text = text.replace('"', "")
    if not commas_separate:
        text = re.sub("[;\t]", ",", text.replace(",", ".") if re.search(r"\d,\d", text) else text)
    return re.sub(r"(?m)(?<![, ])[, ]+$", "", text)
