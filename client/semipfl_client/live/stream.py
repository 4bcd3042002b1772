"""From the lines of a live stream to windows that fit the task."""

import math
import re
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from semipfl.core.errors import DataError, MissingSensorError
from semipfl.core.recording import DATED_FROM
from semipfl.core.task import TaskSpec
from semipfl.datasets.catalogue import with_preset
from semipfl.loading.for_task import read_for_task
from semipfl.loading.source import Part
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.streams import Session, Stream
from semipfl_client.current_task import CurrentTask, continued
from semipfl_client.data.live_window import LiveWindow
from semipfl_client.live.forms import SampleLines
from semipfl_client.live.table import LiveTable
from semipfl_client.live.warner import Warner
from semipfl_client.live.windower import Cut, Windower

_ABSURD = 1e6  # times a channel's usual size
_LEAST_FILLED = 0.9  # the share of rows that are not all zero
_LINES_AT_A_TIME = 4096
_WINDOWS_THAT_SETTLE_UNITS = 24


class UnfitError(DataError):
    """The stream as a whole is of no use, not just some of its lines."""


class SampleStream:
    def __init__(
        self,
        source: str,
        options: ReadOptions,
        task: TaskSpec | CurrentTask,
        warner: Callable[[str], None] | None = None,
    ) -> None:
        """Streams that follow each other can share a `warner`, so as not to repeat themselves."""
        options = with_preset(options).model_copy(update={"classes": (), "preset": None})
        self._source = source
        self._options = options
        self._current = CurrentTask.of(task)
        task = self._task = self._followed = self._current.task
        self._lines = SampleLines(source, options, task, self._warn)
        self._table = LiveTable(source, options, task, self._warn)
        self._windower = Windower(source, task, self._warn)
        self._name = secrets.token_hex(6)
        self._columns: Stream | None = None
        self._origin = self._latest = math.nan
        self._early_windows: list[np.ndarray] = []
        self._telling = 0  # windows from which the units were judged
        self._to_task = np.empty(0, np.float32)
        self._warner = warner or Warner()
        self._skipped = False
        self.windows = 0

    @property
    def has_clock(self) -> bool:
        """Whether the samples are known to tell their times, and so to show their own gaps."""
        return self._table.has_clock

    def feed(
        self, lines: list[str], *, patient: bool = True, final: bool = False
    ) -> Iterator[list[LiveWindow]]:
        """The windows that these lines complete, some at a time. `final` ends the stream."""
        lines = self._lines.feed(lines, patient=patient, final=final)
        if not lines and not final:
            return
        for first in range(0, max(1, len(lines)), _LINES_AT_A_TIME):
            stop = first + _LINES_AT_A_TIME
            last = final and stop >= len(lines)
            rows = self._rows(lines[first:stop], patient=patient, final=last)
            if rows is not None and rows.times is not None and len(rows.times):
                self._latest = float(rows.times[-1])
                if self._columns is None:
                    self._columns = rows
                    self._origin = float(rows.times[0])
            if cuts := list(self._windower.push(rows, final=last)):
                self._learn_units(cuts)
                self.windows += len(cuts)
                yield list(self._plausible(map(self._fitted, cuts)))

    def _rows(self, lines: list[str], *, patient: bool, final: bool) -> Stream | None:
        self._follow()
        try:
            return self._table.feed(lines, patient=patient, final=final)
        except MissingSensorError as error:
            self._current.go_without(error)
            self._follow()
            return self._table.feed(lines, patient=patient, final=final)

    def _follow(self) -> None:
        """Take up a revision of the task."""
        revised = self._current.task
        if revised is self._followed:
            return
        task = revised if self._columns is None else continued(self._task, revised)
        if task is None:
            raise UnfitError(
                f"{self._source}: the task has gained channels; start the stream again"
            )
        self._followed = revised
        self._task = self._table.task = task

    def _plausible(self, windows: Iterable[LiveWindow]) -> Iterator[LiveWindow]:
        """Drop windows with huge values, which noise on a serial line can produce."""
        bound = _ABSURD * np.hypot(self._task.mean, self._task.deviation)
        for window in windows:
            if (np.abs(window.values) < bound).all():
                yield replace(window, follows=False) if self._skipped else window
                self._skipped = False
            else:
                self._warn(f"{self._source}: skipped windows with absurdly large values")
                self._skipped = True

    def _fitted(self, cut: Cut) -> LiveWindow:
        age = max(self._latest - cut.time, self._task.window_seconds)
        dated = cut.time >= DATED_FROM
        date = cut.time if dated else time.time() - age
        name = f"{self._name}-{cut.resets}"
        start = cut.time - self._origin
        values = cut.values @ self._to_task
        return LiveWindow(values, cut.labels, name, start, date, cut.follows, dated, self._task)

    def _learn_units(self, cuts: list[Cut]) -> None:
        """Find the matrix that maps the stream's channels and units to the task's.

        The file reader's conversion is linear, so identity rows appended to the samples come out as
        its matrix. Only the first windows decide it, or a fall could pass for a change of unit.
        Rows of zeros, from a sensor that has not woken yet, say nothing of units or gravity.
        """
        if self._telling >= _WINDOWS_THAT_SETTLE_UNITS or self._columns is None:
            self._early_windows.clear()
            return
        width = len(self._columns.channels)
        telling = [cut.values for cut in cuts if not self._is_blank(cut.values)]
        if not telling:
            if not self._telling:
                self._to_task = np.zeros((width, len(self._task.channels)), np.float32)
            return
        self._telling += len(telling)
        self._early_windows += telling
        early = np.concatenate(self._early_windows)
        repeats = math.ceil(10 * max(width, self._task.window) / len(early))
        values = np.concatenate([*[early] * repeats, np.eye(width, dtype=np.float32)])
        channels = list(self._columns.channels)
        units = list(self._columns.units)
        stream = Stream(channels, units, values, rate=self._task.rate_hz)
        part = Part("", (), lambda _: [Session("live", self._source, [stream])])
        try:
            dataset = read_for_task(part, self._options, self._task)
        except DataError as error:
            raise UnfitError(str(error)) from None
        self._to_task = dataset.recordings[0].samples[-width:].copy()
        for warning in dataset.warnings:
            self._warn(warning)

    def _is_blank(self, values: np.ndarray) -> bool:
        return any(self._task.gravity) and bool(values.any(axis=1).mean() < _LEAST_FILLED)

    def _warn(self, warning: str) -> None:
        """Warn without counts and line numbers, which refer to one piece of the stream only."""
        self._warner(re.sub(r": \d+( \(from line \d+\))?$", "", warning))
