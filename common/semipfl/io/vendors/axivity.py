"""Axivity AX3 and AX6: .cwa files, and the CSV without a header that OmGui exports.

The layout is that of Open Movement's cwa.h: a header, then blocks of 512 bytes.
"""

import re
from itertools import pairwise

import numpy as np

from semipfl.core.errors import DataError
from semipfl.io.files import share_read
from semipfl.io.recording_file import RecordingFile
from semipfl.io.tables.clock import wall_clock
from semipfl.io.tables.layout import best_guess, split
from semipfl.preprocessing.streams import Session, StreamBuilder, axes

_BLOCK = np.dtype(
    {
        "names": ["mark", "fraction", "date", "scales", "rate", "form", "offset", "count", "data"],
        "formats": ["S2", "<u2", "<u4", "<u2", "u1", "u1", "<i2", "<u2", ("u1", 480)],
        "offsets": [0, 4, 14, 18, 24, 25, 26, 28, 30],
        "itemsize": 512,
    }
)
_CAPACITY = {0x30: 120, 0x32: 80, 0x62: 40}  # samples in a block, by axes and bytes for each
_BLOCKS_AT_A_TIME = 512
_DATED_ROW = re.compile(r'"?[\w/. -]{8,20}[ T]\d\d?:\d\d:\d\d[.,]\d')
_CSV_NAMES = ["time", *(f"{n} (g)" for n in axes("accel")), *(f"{n} (deg/s)" for n in axes("gyro"))]


def read_binary(file: RecordingFile) -> list[Session] | None:
    if not file.head.startswith(b"MD\xfc") and file.entry.suffix != ".cwa":
        return None
    if not file.is_wanted:
        return []
    builder = StreamBuilder(file.reading.scratch)
    clock = wall_clock(file.reading, fixed=True)
    first = None
    with file.entry.open() as source:
        while data := source.read(_BLOCKS_AT_A_TIME * _BLOCK.itemsize):
            file.advance(share_read(source, file.entry))
            blocks = _sound_blocks(data, file)
            if not len(blocks):
                continue
            first = blocks[:1].copy() if first is None else first
            alike = blocks["form"] == first["form"]
            file.count("skipped blocks with other sensors than the first", int((~alike).sum()))
            if len(blocks := blocks[alike]):
                builder.add(_samples(blocks), clock.unix(_times(blocks)), None)
    if first is None:
        raise DataError(f"{file.entry.shown} is damaged or empty: it has no sound block of samples")
    width = 6 if first["form"] == 0x62 else 3
    names = [*axes("accel"), *axes("gyro")][:width]
    session = file.session([builder.finish(names, (["g"] * 3 + ["deg/s"] * 3)[:width])])
    session.rate = float(_rates(first)[0])
    session.from_local = clock.label_times
    return [session]


def _sound_blocks(data: bytes, file: RecordingFile) -> np.ndarray:
    blocks = np.frombuffer(data, _BLOCK, len(data) // _BLOCK.itemsize)
    words = np.frombuffer(data, "<u2", len(blocks) * 256).reshape(-1, 256)
    capacity = sum(size * (blocks["form"] == form) for form, size in _CAPACITY.items())
    marked = blocks["mark"] == b"AX"
    sound = marked & (words.sum(axis=1, dtype=np.uint16) == 0) & (blocks["count"] <= capacity)
    sound &= (blocks["rate"] != 0) & (blocks["date"] >> 22 & 15 > 0)
    file.count("skipped damaged blocks", int((marked & ~sound).sum()) + bool(len(data) % 512))
    return blocks[sound & (blocks["count"] > 0)]


def _rates(blocks: np.ndarray) -> np.ndarray:
    return 3200 / 2.0 ** (15 - (blocks["rate"] & 15))


def _samples(blocks: np.ndarray) -> np.ndarray:
    """Acceleration in g, then any rotation in deg/s."""
    form = int(blocks["form"][0])
    data = np.ascontiguousarray(blocks["data"])
    if form == 0x30:  # three signed 10-bit numbers, and a 2-bit exponent for them all
        packed = data.view("<i4")[..., None]
        values = ((packed << np.array([22, 12, 2], np.int32) >> 22) << (packed >> 30 & 3)) / 256
    else:
        counts = data.view("<i2").reshape(len(blocks), _CAPACITY[form], -1)
        scales = blocks["scales"][:, None, None]
        values = counts[..., -3:] / 2.0 ** (8 + (scales >> 13))
        if form == 0x62:
            exponent = scales >> 10 & 7
            full_scale = np.where(exponent, 8000 / 2.0**exponent, 2000)
            values = np.concatenate([values, counts[..., :3] * full_scale / 32768], axis=2)
    return values[np.arange(_CAPACITY[form]) < blocks["count"][:, None]]


def _times(blocks: np.ndarray) -> np.ndarray:
    """Local seconds. Each block dates one sample; the sensor's true rate is a few percent off."""
    date = blocks["date"].astype(np.int64)
    months = (30 + (date >> 26)) * 12 + (date >> 22 & 15) - 1
    days = (
        months.astype("datetime64[M]").astype("datetime64[D]").astype(int) + (date >> 17 & 31) - 1
    )
    fraction = np.where(blocks["fraction"] >> 15, (blocks["fraction"] & 0x7FFF) / 2**15, 0)
    stamps = days * 86400.0 + (date >> 12 & 31) * 3600 + (date >> 6 & 63) * 60 + (date & 63)
    stamps += fraction
    rates = _rates(blocks)
    counts = blocks["count"].astype(np.int64)
    # For old readers, the device moved the offset back to where the whole second would be.
    offsets = blocks["offset"] + np.floor(fraction * np.floor(rates))
    lengths = counts / rates
    slips = np.abs(np.diff(stamps - offsets / rates) - lengths[:-1])
    breaks = np.flatnonzero(slips > 0.25 * lengths[:-1] + 0.05) + 1
    times = []
    for first, stop in pairwise([0, *breaks, len(blocks)]):
        ends = np.cumsum(counts[first:stop])
        rows, own = np.unique(ends - counts[first:stop] + offsets[first:stop], return_index=True)
        known = stamps[first:stop][own]
        step = 1 / rates[first]
        if known[-1] - known[0] > 1:
            step = (known[-1] - known[0]) / (rows[-1] - rows[0])
        places = np.arange(ends[-1])
        times.append(places * step + np.interp(places, rows, known - rows * step))
    return np.concatenate(times)


def read(file: RecordingFile) -> list[Session] | None:
    """Rows of a date and three or six numbers, of which the first three are the size of gravity."""
    lines = [line for line in file.top[:60] if line.strip()]
    dated = sum(map(bool, map(_DATED_ROW.match, lines)))
    if dated <= len(lines) / 2 or any("column" in old for old, _ in file.reading.options.rename):
        return None
    guess = best_guess(list(enumerate(lines)), needs_header=False)
    width = len("\t".join(split(lines[len(lines) // 2], guess.separator)).strip().split("\t"))
    if guess.header is not None or width not in (4, 7):
        return None
    table = file.table(names=_CSV_NAMES[:width])
    if table is None:
        return None
    squares = sum(np.mean(np.append(table.numbers(own), 0) ** 2) for own in table.columns[1:4])
    if not 0.5 < squares < 4:
        return None
    table.clock.fixed = True
    file.reading.note(f"{file.entry.shown}: it has no header, and was read as Axivity's export")
    return file.read(table)
