"""All that a device knows of some windows, apart from their values."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from semipfl.core.task import TaskSpec
from semipfl.core.windows import Windows
from semipfl.preprocessing.paging import pieces
from semipfl.preprocessing.quality import flag_windows

_MICROSECONDS = 1e6


@dataclass(frozen=True)
class WindowTable:
    labels: np.ndarray  # int16, as in the files
    follows: np.ndarray
    starts: np.ndarray  # seconds from the first sample of the file
    dates: np.ndarray  # Unix time, or NaN where the file does not tell it
    flags: np.ndarray  # uint8, a `Flag` of signal quality

    def __len__(self) -> int:
        return len(self.labels)

    @classmethod
    def of(cls, windows: Windows, task: TaskSpec) -> "WindowTable":
        flags = flag_windows(windows, task)  # first, as it takes the most memory
        return cls(
            windows.labels.astype(np.int16),
            windows.follows,
            windows.starts(task.rate_hz),
            windows.dates(task.rate_hz),
            flags,
        )

    def select(self, rows: np.ndarray | slice) -> "WindowTable":
        return WindowTable(*(getattr(self, field.name)[rows] for field in fields(self)))

    def extended(self, more: "WindowTable", late_flags: np.ndarray) -> "WindowTable":
        """With `more` at the end. `late_flags` are what those reveal of the last windows here."""
        flags = self.flags.copy()
        count = min(len(flags), len(late_flags))
        if count:
            flags[-count:] = np.where(flags[-count:], flags[-count:], late_flags[-count:])
        pair = (replace(self, flags=flags), more)
        names = [field.name for field in fields(self)]
        return WindowTable(*(np.concatenate([getattr(own, n) for own in pair]) for n in names))

    def packed(self) -> dict[str, np.ndarray]:
        """Compressed columns. Times become steps in microseconds, which seldom differ."""
        return {  # one at a time, to spare memory
            "labels": _compressed(self.labels.astype("<i2")),
            "follows": _compressed(self.follows),
            "starts": _compressed(_steps(self.starts)),
            "dates": _compressed(_steps(self.dates)),
            "flags": _compressed(self.flags),
        }

    @classmethod
    def unpacked(cls, arrays: Mapping[str, np.ndarray]) -> "WindowTable":
        def column(name: str, dtype: str) -> np.ndarray:
            return np.frombuffer(zlib.decompress(arrays[name].tobytes()), dtype)

        starts, dates = (
            column(name, "<i8").cumsum() / _MICROSECONDS for name in ("starts", "dates")
        )
        dates[dates == 0] = np.nan
        return cls(
            column("labels", "<i2"), column("follows", "?"), starts, dates, column("flags", "u1")
        )


def _compressed(column: np.ndarray) -> np.ndarray:
    return np.frombuffer(zlib.compress(np.ascontiguousarray(column).data, 1), np.uint8)


def _steps(seconds: np.ndarray) -> np.ndarray:
    """NaN counts as 0."""
    steps = np.empty(len(seconds), "<i8")
    last = 0
    for first, stop in pieces(0, len(seconds)):
        ticks = np.round(np.nan_to_num(seconds[first:stop]) * _MICROSECONDS).astype("<i8")
        steps[first:stop] = np.diff(ticks, prepend=last)
        last = ticks[-1]
    return steps
