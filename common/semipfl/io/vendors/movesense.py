"""Movesense JSON: packets of several samples, stamped with the first one's time in milliseconds."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from semipfl.core.errors import DataError
from semipfl.io.recording_file import RecordingFile
from semipfl.preprocessing.steps import typical_step
from semipfl.preprocessing.streams import Session, Stream, axes

_ARRAYS = {
    "ArrayAcc": (axes("accel"), "m/s^2"),
    "ArrayGyro": (axes("gyro"), "deg/s"),
    "ArrayMagn": (axes("mag"), "uT"),
    "Samples": (["ecg"], ""),
}
_DEEPEST = 6


def read_json(first: Any, values: Iterator[Any], file: RecordingFile) -> list[Session] | None:
    if next(_packets(first), None) is None:
        return None
    if not file.is_wanted:
        return []
    found: dict[str, list[tuple[float, np.ndarray]]] = {}
    for packet in (packet for value in values for packet in _packets(value)):
        for key in _ARRAYS.keys() & packet.keys():
            try:
                rows = [[s] if key == "Samples" else [s[a] for a in "xyz"] for s in packet[key]]
                samples = np.array(rows, np.float32).reshape(len(rows), len(_ARRAYS[key][0]))
                stamp = float(packet["Timestamp"]) / 1000
            except (TypeError, ValueError, LookupError, OverflowError):
                stamp = np.nan
            if not abs(stamp) < 1e11:
                file.count("skipped damaged packets")
            elif len(samples):
                found.setdefault(key, []).append((stamp, samples))
    session = file.session([_stream(key, found[key], file) for key in _ARRAYS if key in found])
    session.time_unit = "ms"
    return [session]


def _packets(value: Any, depth: int = 0) -> Iterator[dict[str, Any]]:
    """Each app and firmware wraps them differently."""
    if isinstance(value, dict) and "Timestamp" in value and _ARRAYS.keys() & value.keys():
        yield value
    elif isinstance(value, dict | list) and depth < _DEEPEST:
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _packets(inner, depth + 1)


def _stream(key: str, packets: list[tuple[float, np.ndarray]], file: RecordingFile) -> Stream:
    stamps = np.array([stamp for stamp, _ in packets])
    sizes = [len(samples) for _, samples in packets]
    step = typical_step(stamps) / np.median(sizes)
    if not step:
        raise DataError(f"{file.entry.shown} is too short: its packets all have one time")
    times = np.repeat(stamps, sizes) + step * np.concatenate([np.arange(size) for size in sizes])
    channels, unit = _ARRAYS[key]
    values = np.concatenate([samples for _, samples in packets])
    return Stream(list(channels), [unit] * len(channels), values, times)
