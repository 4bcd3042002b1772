"""Overlapping windows over recordings, copied out only a batch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from semipfl.core.recording import DATED_FROM, Recording

_BATCH_VALUES = 200_000


@dataclass(frozen=True)
class Windows:
    recordings: tuple[Recording, ...]
    length: int
    recording_index: np.ndarray  # (n,)
    offsets: np.ndarray  # (n,) the first sample within that recording
    labels: np.ndarray  # (n,) the class that fills the whole window, or UNLABELLED

    def __len__(self) -> int:
        return len(self.offsets)

    @property
    def follows(self) -> np.ndarray:
        """Whether each window overlaps or touches the one before it in real time."""
        step = np.diff(self.offsets)
        follows = np.zeros(len(self), dtype=bool)
        follows[1:] = (np.diff(self.recording_index) == 0) & (step > 0) & (step <= self.length)
        return follows

    def starts(self, rate_hz: float) -> np.ndarray:
        """Seconds from the first sample of each window's file."""
        origins = np.array([recording.start for recording in self.recordings])
        return origins[self.recording_index] + self.offsets / rate_hz

    def dates(self, rate_hz: float) -> np.ndarray:
        """The Unix time at which each window starts, or NaN where its file is not dated."""
        clocks = np.array([recording.clock or 0.0 for recording in self.recordings])
        clocks[clocks < DATED_FROM] = np.nan
        return clocks[self.recording_index] + self.starts(rate_hz)

    def select(self, which: np.ndarray | slice) -> "Windows":
        return replace(
            self,
            recording_index=self.recording_index[which],
            offsets=self.offsets[which],
            labels=self.labels[which],
        )

    def values(self) -> np.ndarray:
        """A float32 copy, shaped (window, time, channel)."""
        values = np.empty((len(self), self.length, self._channel_count), dtype=np.float32)
        for row, (index, offset) in enumerate(zip(self.recording_index, self.offsets, strict=True)):
            values[row] = self.recordings[index].samples[offset : offset + self.length]
        return values

    def batches(self) -> Iterator[np.ndarray]:
        """`values()` in order, in pieces small enough for a board."""
        size = max(1, _BATCH_VALUES // (self.length * max(1, self._channel_count)))
        for first in range(0, len(self), size):
            yield self.select(slice(first, first + size)).values()

    @property
    def _channel_count(self) -> int:
        return self.recordings[0].samples.shape[1] if self.recordings else 0
