"""What the stages of a live stream pass on."""

from dataclasses import dataclass

import numpy as np

from semipfl.core.task import TaskSpec


@dataclass(frozen=True)
class LiveWindow:
    values: np.ndarray  # (time, channel), in the task's channels, units and rate
    labels: np.ndarray  # (time,)
    stream: str  # the name of a run of samples in which `start` only rises
    start: float  # seconds from the stream's first sample
    date: float  # Unix time: the samples' own, or else reckoned from their arrival
    follows: bool  # whether it begins one hop after the window before
    dated: bool = False  # whether `date` is the samples' own
    task: TaskSpec | None = None  # that names its columns and labels; None if that cannot change

    @property
    def source(self) -> str:
        """The pipe or the series of posts, which outlasts a clock that jumps back."""
        return self.stream.rpartition("-")[0]
