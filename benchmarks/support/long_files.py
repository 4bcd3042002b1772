"""Days of made-up samples at 50 Hz in the wearables' binary forms."""

import zipfile
from pathlib import Path

import numpy as np

from benchmarks.support.board import RATE_HZ

_MIDNIGHT = 1709251200  # 2024-03-01, so that up to 31 days stay within one month


def _counts(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """An accelerometer with 256 counts to a g, along a last axis of three."""
    return rng.normal((0, 0, 256), 30, (*shape, 3)).astype("<i2")


def write_cwa(path: Path, hours: int, counts: np.ndarray | None = None) -> None:
    """An AX6 that runs 1% slow, as real ones do. It repeats `counts`, rotation first, or noise."""
    count = 3600 * RATE_HZ // 40
    words = np.zeros((count, 256), "<u2")
    words[:, :2] = 0x5841, 508
    words[:, 12:15] = 0x6249, 0, 40
    rows = _counts(np.random.default_rng(0), 80 * count) if counts is None else counts
    words[:, 15:255] = np.resize(rows.astype("<i2"), (count, 240))
    with path.open("wb") as file:
        file.write(b"MD\xfc\x03".ljust(1024, b"\0"))
        for hour in range(hours):
            times = (hour * count + np.arange(count)) * 40.4 / RATE_HZ
            whole = times.astype(int)
            ticks = (times % 1 * 2**15).astype(int)
            date = 24 << 26 | 3 << 22 | 1 + whole // 86400 << 17 | whole // 3600 % 24 << 12
            date |= whole // 60 % 60 << 6 | whole % 60
            words[:, 2] = 0x8000 | ticks
            words[:, 7] = date & 0xFFFF
            words[:, 8] = date >> 16
            words[:, 13] = -(ticks * RATE_HZ >> 15)
            words[:, 255] = -words[:, :255].sum(axis=1, dtype=int)
            file.write(words.tobytes())


def write_gt3x(path: Path, hours: int) -> None:
    size = 6 * RATE_HZ
    records = np.zeros((3600, size + 9), np.uint8)
    records[:, :2] = 0x1E, 26
    records[:, 6:8] = size % 256, size // 256
    records[:, 8:-1] = _counts(np.random.default_rng(0), 3600, RATE_HZ).reshape(3600, -1).view("u1")
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("info.txt", f"Sample Rate: {RATE_HZ}\nAcceleration Scale: 256\n")
        with archive.open("log.bin", "w", force_zip64=True) as log:
            for hour in range(hours):
                seconds = _MIDNIGHT + 3600 * hour + np.arange(3600)
                records[:, 2:6] = seconds.astype("<u4")[:, None].view("u1")
                records[:, -1] = ~np.bitwise_xor.reduce(records[:, :-1], axis=1)
                log.write(records.tobytes())


def write_bin(path: Path, hours: int) -> None:
    counts = _counts(np.random.default_rng(0), 300) & 0xFFF
    page = "".join(f"{x:03X}{y:03X}{z:03X}000" for x, y, z in counts.tolist())
    with path.open("w") as file:
        file.write(f"Device Type:GENEActiv\nMeasurement Frequency:{RATE_HZ} Hz\n")
        file.writelines(f"{axis} gain:25600\n{axis} offset:0\n" for axis in "xyz")
        for second in range(0, 3600 * hours, 300 // RATE_HZ):
            date = str(np.datetime64(_MIDNIGHT + second, "s")).replace("T", " ")
            file.write(f"Recorded Data\nPage Time:{date}:000\n{page}\n")
