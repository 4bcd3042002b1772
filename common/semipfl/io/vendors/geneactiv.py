"""GENEActiv: .bin files, which are pages of hexadecimal text, and the CSV of its PC software."""

import re
from collections.abc import Iterator
from datetime import tzinfo
from itertools import islice

import numpy as np

from semipfl.core.errors import DataError
from semipfl.io.recording_file import RecordingFile
from semipfl.io.tables.cells import number
from semipfl.io.tables.clock import wall_clock
from semipfl.io.tables.times import TimeText, has_date
from semipfl.preprocessing.streams import Session, StreamBuilder, axes
from semipfl.preprocessing.zones import stated_zone

_CSV_NAMES = [
    "time",
    *(f"{name} (g)" for name in axes("accel")),
    "light (lux)",
    "button",
    "temperature (degC)",
]
_CHANNELS = [*axes("accel"), "light", "temperature"]
_UNITS = ["g", "g", "g", "lux", "degC"]
_PAGES_AT_A_TIME = 100

_Facts = dict[str, str]


def _facts(lines: list[str]) -> _Facts:
    pairs = (re.match(r'"?([^:,;\t|"]+)"?[:,;\t|](.*)', line) for line in reversed(lines))
    return {found[1].strip().lower(): found[2].strip(' \t,;|"') for found in pairs if found}


def _figure(facts: _Facts, name: str) -> float:
    return number(facts.get(name, "").removesuffix("Hz").strip().replace(",", "."), ".")


def _zone(facts: _Facts) -> tzinfo | None:
    return stated_zone(facts.get("time zone", "-"))


def read(file: RecordingFile) -> list[Session] | None:
    if not any("geneactiv" in line.lower() for line in file.top[:8]):
        return None
    facts = _facts(file.top[:110])
    if not facts.get("device type", "").lower().startswith("geneactiv"):
        return None
    if not file.is_wanted:
        return []
    paged = any(line.startswith("x gain:") for line in file.top[:110])
    return _read_pages(file, facts) if paged else _read_csv(file, facts)


def _read_csv(file: RecordingFile, facts: _Facts) -> list[Session]:
    cells = (re.split(r"[;\t|]|,(?!\d{3}\b[;\t])", line.replace('"', "")) for line in file.top)
    first, row = next(((n, row) for n, row in enumerate(cells) if has_date(row[0])), (0, []))
    if not row:
        raise DataError(f"{file.entry.shown} is cut short: no samples follow its title lines")
    file.count("skipped title or comment lines", first, 1)
    table = file.table(file.lines(after=first), _CSV_NAMES)
    if table and sum(any(cell.strip() for cell in table.examples(c)) for c in table.columns) > 7:
        raise DataError(
            f"{file.entry.shown} holds GENEActiv epochs, not samples; give the .bin file instead"
        )
    if table:
        table.clock.zone = _zone(facts)
        table.clock.fixed = True
        if button := table.column("button"):
            button.role = "extra"
    return file.read(table)


def _read_pages(file: RecordingFile, facts: _Facts) -> list[Session]:
    gains, offsets = (
        np.array([_figure(facts, f"{a} {k}") for a in "xyz"]) for k in ("gain", "offset")
    )
    rate = _figure(facts, "measurement frequency")
    if not ((gains > 0).all() and np.isfinite([*gains, *offsets]).all() and 1 <= rate <= 1e4):
        raise DataError(f"{file.entry.shown} is damaged: its calibration or its rate is no number")
    lux = _figure(facts, "lux") / (_figure(facts, "volts") or np.nan)
    wanted = [0, 1, 2, *(place for place in (3, 4) if file.reading.asks_for(_CHANNELS[place]))]
    builder = StreamBuilder(file.reading.scratch)
    clock = wall_clock(file.reading, _zone(facts), fixed=True)
    pages = _pages(file)
    while batch := list(islice(pages, _PAGES_AT_A_TIME)):
        starts, temperatures, data = zip(*batch, strict=True)
        sizes = [len(own) // 6 for own in data]
        # A sample is 48 bits: x, y and z of 12 each, 10 of light, the button, and a spare one.
        octets = np.frombuffer(b"".join(data), np.uint8).reshape(-1, 6)
        bits = octets @ (256 ** np.arange(5, -1, -1, dtype=np.int64))
        counts = bits[:, None] << np.array([16, 28, 40]) >> 52
        others = [(bits >> 2 & 1023) * lux, np.repeat(temperatures, sizes)]
        values = np.column_stack([(100 * counts - offsets) / gains, *others])
        times = np.repeat(starts, sizes) + np.concatenate([np.arange(n) for n in sizes]) / rate
        builder.add(values[:, wanted], clock.unix(times), None)
    if not len(builder):
        raise DataError(f"{file.entry.shown} is damaged or empty: it has no sound page of samples")
    stream = builder.finish([_CHANNELS[i] for i in wanted], [_UNITS[i] for i in wanted])
    session = file.session([stream])
    session.rate = rate
    session.from_local = clock.label_times
    return [session]


def _pages(file: RecordingFile) -> Iterator[tuple[float, float, bytes]]:
    """The local time, the temperature and the samples of each page."""
    dates = TimeText(file.entry.shown, file.reading, [], "dmy")
    start = temperature = np.nan
    for block in file.lines():
        file.advance(block.share)
        for line, text in enumerate(block.lines, block.first_line):
            name, colon, value = text.partition(":")
            if name == "Page Time":
                start = dates.seconds(value, line)
            elif name == "Temperature":
                temperature = number(value.replace(",", "."), ".")
            elif not colon and len(text) >= 24:
                digits = text.strip()
                whole = len(digits) % 12 == 0 or block.unfinished
                if whole and np.isfinite(start) and re.fullmatch("[0-9A-Fa-f]+", digits):
                    yield start, temperature, bytes.fromhex(digits[: len(digits) // 12 * 12])
                else:
                    file.count("skipped damaged pages", 1, line)
                start = np.nan
