"""A table's time column, and what its title or its maker says about time."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from semipfl.io.tables.headings import Column
from semipfl.io.tables.times import TimeText, has_date, has_zone
from semipfl.preprocessing.streams import Reading
from semipfl.preprocessing.zones import WallClock, zone_named

_DAY = 86400.0
_STATED_RATE = re.compile(
    r"\b(?:(?:sampl(?:e|ing)|update|output|data|measurement)[ _]?(?:rate|freq\w*)|fs|odr)"
    r"(?:[ _]?[(\[]?hz[)\]]?)?[\s:=,;\"]+(\d{1,7}(?:[.,]\d+)?)\s*(k?)(?:hz|sps|[\s,;\"]*$)",
    re.IGNORECASE,
)


@dataclass
class Clock:
    rate: float | None = None  # Hz, as stated
    start: str = ""  # the date of the first row, for times that tell none
    zone: tzinfo | None = None  # of dates that state none; it beats --timezone
    fixed: bool = False  # the device does not follow daylight saving
    date_order: str | None = None
    per_second: float | None = None  # what the time column counts, if no usual unit
    wrap: float = 0.0  # the count at which it starts again from zero
    nanoseconds: Column | None = None  # beside a column of whole seconds


def stated_rate(title: Sequence[str]) -> float | None:
    """The rate in a title line such as "Sampling rate: 100 Hz"."""
    for line in title:
        if found := _STATED_RATE.search(line[:500]):
            return float(found[1].replace(",", ".")) * (1000 if found[2] else 1) or None
    return None


def wall_clock(reading: Reading, zone: tzinfo | None = None, *, fixed: bool = False) -> WallClock:
    """For local times in the `zone` that the file states, or else in that of --timezone."""
    given = reading.options.timezone
    return WallClock(zone or (zone_named(given) if given else None), fixed=fixed)


class RowTimes:
    """Gives the times of one block of rows after another."""

    def __init__(self, source: str, clock: Clock, examples: list[str], reading: Reading) -> None:
        """`examples` are the first cells of the column that has the date, or else the time."""
        self._clock = clock
        self._text = TimeText(source, reading, [*examples, clock.start], clock.date_order)
        self.wall = wall_clock(reading, clock.zone, fixed=clock.fixed)
        self._last = math.nan
        self._turns = 0
        self.first = math.nan  # of the file, in the column's own unit

    def counted(self, counts: np.ndarray, columns: Mapping[int, np.ndarray]) -> np.ndarray:
        if self._clock.nanoseconds:
            counts = counts + columns[self._clock.nanoseconds.index] / 1e9
        return self._seen(self._unwrapped(counts, self._clock.wrap) if self._clock.wrap else counts)

    def written(self, cells: Sequence[str], lines: Sequence[int]) -> np.ndarray:
        times = self._text.column(cells, lines)
        if len(valid := np.flatnonzero(np.isfinite(times))):
            example = cells[valid[0]]
            if not has_date(example):
                times = self._unwrapped(times, _DAY)
            elif not has_zone(example):
                times = self.wall.unix(times)
        return self._seen(times)

    def start(self) -> float | None:
        """The Unix time of the first row, if the title states it."""
        text = self._clock.start
        times = np.array([self._text.seconds(text, 1) if has_date(text) else math.nan])
        if math.isnan(times[0]):
            return None
        return float((times if has_zone(text) else self.wall.label_times(times))[0])

    def _seen(self, times: np.ndarray) -> np.ndarray:
        if math.isnan(self.first) and np.isfinite(times).any():
            self.first = float(times[np.isfinite(times)][0])
        return times

    def _unwrapped(self, times: np.ndarray, period: float) -> np.ndarray:
        """A jump of nearly a whole period is the clock going round, as at midnight."""
        rows = np.flatnonzero(np.isfinite(times))
        if not len(rows):
            return times
        steps = np.diff(times[rows], prepend=self._last) / period
        round_trips = np.where(np.abs(np.abs(steps) - 1) < 0.1, -np.sign(steps), 0)
        turns = self._turns + np.cumsum(round_trips)
        self._last = times[rows[-1]]
        self._turns = turns[-1]
        times = times.copy()
        times[rows] += turns * period
        return times
