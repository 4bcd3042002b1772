"""Cuts rows into windows as they arrive, on the grid that a file of them all would get."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from semipfl.core.errors import DataError
from semipfl.core.task import TaskSpec
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.resample import TimeGrid, grid_over, resample_into, rows_on_grid
from semipfl.preprocessing.streams import Reading, Stream
from semipfl.preprocessing.timeline import Run, longest_dropout, mend, typical_step

_FILTER_STEPS = 14  # of the grid: a little more than the anti-aliasing filter looks ahead and back
_MOST_ROWS = 200_000


@dataclass(frozen=True)
class Cut:
    """A window at the task's rate, still in the source's channels and units."""

    values: np.ndarray
    labels: np.ndarray
    time: float  # on the samples' own clock
    follows: bool
    resets: int  # how often that clock has jumped back before


class Windower:
    def __init__(self, source: str, task: TaskSpec, warn: Callable[[str], None]) -> None:
        self._source = source
        self._task = task
        self._warn = warn
        self._tail: list[np.ndarray] = []  # the times, values and labels that are still needed
        self._step = 0.0
        self._resets = 0
        self._anchor = 0.0  # the first sample of the present run
        self._run_end = -math.inf
        self._windows = 0  # of that run so far

    def push(self, rows: Stream | None, *, final: bool = False) -> Iterator[Cut]:
        if rows is not None and rows.times is not None and rows.labels is not None:
            new = [rows.times, rows.values, rows.labels]
            self._tail = (
                list(map(np.concatenate, zip(self._tail, new, strict=True))) if self._tail else new
            )
        if not self._tail or len(self._tail[0]) < 2:
            return
        times = self._tail[0]
        steps = np.diff(times)
        jumps = np.flatnonzero(np.abs(steps) > longest_dropout(self._usual_step(times))) + 1
        for first, stop in pairwise([0, *jumps.tolist(), len(times)]):
            if first:
                self._run_end = -math.inf
                self._resets += bool(steps[first - 1] < 0)
            yield from self._stretch(first, stop, ended=final or stop < len(times))
        task = self._task
        needed = self._anchor + self._windows * task.hop / task.rate_hz - self._reach(True)
        # Half a minute with no complete row is a gap, whatever comes next.
        needed = max(needed, times[-1] - 2 * task.window_seconds - 2 * self._reach(True) - 30)
        keep = min(first + int(np.searchsorted(times[first:], needed)), len(times) - 1)
        self._tail = [array[keep:] for array in self._tail]
        if len(times) - keep > _MOST_ROWS:
            self._tail = []
            raise DataError(f"{self._source}: the times have stopped rising")

    def _usual_step(self, times: np.ndarray) -> float:
        if not self._step:
            step = typical_step(times)
            if step > self._task.window_seconds / min(4, self._task.window - 1):
                self._tail = []
                raise DataError(
                    f"{self._source}: samples {step:g} s apart are too few for windows of "
                    f"{self._task.window_seconds:g} s; check --time-unit"
                )
            self._step = step
        return self._step

    def _reach(self, filtered: bool) -> float:
        """The seconds beyond a window's ends from which resampling still reads rows."""
        return 3.5 * self._step + filtered * _FILTER_STEPS / self._task.rate_hz

    def _stretch(self, first: int, stop: int, *, ended: bool) -> Iterator[Cut]:
        times, values, labels = (array[first:stop].copy() for array in self._tail)
        stream = Stream([], [], values, times, labels=labels)
        reading = Reading(ReadOptions())
        runs = mend(stream, self._source, reading)
        for warning in reading.warnings():
            self._warn(warning)
        assert stream.times is not None
        for run in runs:
            start, end = float(stream.times[run[0]]), float(stream.times[run[1] - 1])
            if start > self._run_end:
                self._anchor = start
                self._windows = 0
            if end >= self._anchor:
                self._run_end = end
                yield from self._run(stream, run, ended=ended or run is not runs[-1])

    def _run(self, stream: Stream, run: Run, *, ended: bool) -> Iterator[Cut]:
        task = self._task
        rate = self._task.rate_hz
        grid = self._grid_until(self._run_end)
        # Rows that are on the grid already are final. Others may yet be changed by later ones.
        as_they_are = self._step * rate < 1.1 and self._ends_whole()
        if grid and not ended and not (as_they_are and rows_on_grid(stream, run, grid) is not None):
            grid = self._grid_until(self._run_end - self._reach(stream.rate > 1.05 * rate))
        if grid is None:
            return
        width = stream.values.shape[1]
        values = np.empty((grid.count, width), np.float32)
        labels = np.empty(grid.count, np.int16)
        resample_into(values, labels, stream, run, grid, dict(enumerate(range(width))))
        for offset in range(0, grid.count - task.window + 1, task.hop):
            rows = slice(offset, offset + task.window)
            time = grid.start + offset / rate
            yield Cut(values[rows], labels[rows], time, self._windows > 0, self._resets)
            self._windows += 1

    def _ends_whole(self) -> bool:
        return bool(np.isfinite(self._tail[1][-1]).all())

    def _grid_until(self, end: float) -> TimeGrid | None:
        """The samples of all new windows that are complete by then."""
        task = self._task
        start = self._anchor + self._windows * task.hop / task.rate_hz
        beyond = grid_over(start, end, task.rate_hz).count - task.window
        count = task.window + beyond // task.hop * task.hop
        return TimeGrid(start, task.rate_hz, count) if beyond >= 0 else None
