"""The stored form of up to an hour of bouts, and how windows become it."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Literal

from pydantic import model_validator

from semipfl.core.recording import DATED_FROM
from semipfl.core.settings import Settings
from semipfl_client.history.timeline import Bout, milliseconds

LONGEST_MS = 3_600_000
_LAST_DATE = 1e10
_GAP = -1


def is_date(time: float) -> bool:
    """False for NaN, and for a clock that was never set."""
    return DATED_FROM <= time < _LAST_DATE


class Origin(Settings):
    """Where windows come from. `file` and `stream` are the names that label intervals use."""

    file: str | None = None
    stream: str | None = None
    clock: int | None = None  # Unix milliseconds at which its own time is 0; None if undated
    arrival: bool = False  # whether the clock is only reckoned from when the samples came

    @property
    def place(self) -> str:
        return self.file or self.stream or ""


class Record(Settings):
    """Bouts that follow each other from `start`, in milliseconds of their file or stream."""

    format: Literal[1] = 1
    origin: Origin
    start: int
    activities: list[tuple[str, str]]  # each with its reason
    codes: list[int]  # for each bout an index into `activities`, or -1 for a gap
    lengths: list[int]

    @model_validator(mode="after")
    def _fit_together(self) -> "Record":
        known = self.codes and min(self.codes) >= _GAP and max(self.codes) < len(self.activities)
        if not known or len(self.codes) != len(self.lengths) or min(self.lengths) <= 0:
            raise ValueError("its codes and lengths do not fit")
        return self

    @classmethod
    def of(cls, origin: Origin, bouts: Sequence[Bout]) -> "Record":
        """From disjoint bouts in time order, at least one."""
        activities: dict[tuple[str, str], int] = {}
        codes = []
        lengths = []
        reached = bouts[0].start
        for bout in bouts:
            if bout.start > reached:
                codes.append(_GAP)
                lengths.append(bout.start - reached)
            codes.append(activities.setdefault((bout.activity, bout.reason), len(activities)))
            lengths.append(bout.end - bout.start)
            reached = bout.end
        start = bouts[0].start
        return cls(
            origin=origin, start=start, activities=list(activities), codes=codes, lengths=lengths
        )

    @property
    def end(self) -> int:
        return self.start + sum(self.lengths)

    def bouts(self, shift: int = 0) -> list[Bout]:
        """With `shift` added to their times."""
        starts = accumulate(self.lengths, initial=self.start + shift)
        return [
            Bout(start, start + length, *self.activities[code])
            for start, length, code in zip(starts, self.lengths, self.codes, strict=False)
            if code != _GAP
        ]

    def spans(self, shift: int = 0) -> list[tuple[int, int]]:
        """The time that it covers."""
        if _GAP in self.codes:
            return [(bout.start, bout.end) for bout in self.bouts(shift)]
        return [(self.start + shift, self.end + shift)]


class RecordBuilder:
    """Joins windows into bouts, which meet in the middle of their windows' overlap."""

    def __init__(self) -> None:
        self._origin = Origin()
        self._bouts: list[Bout] = []
        self._reached: int | None = None  # the end of the last window
        self._finished: list[Record] = []
        self.held_ms = 0  # of samples, since the last `take`

    def add(self, origin: Origin, start: float, end: float, activity: str, reason: str) -> None:
        """The next window, in seconds of its file or stream."""
        first = milliseconds(start)
        last = milliseconds(end)
        bouts = self._bouts
        if origin is not self._origin or (bouts and last - bouts[0].start > LONGEST_MS):
            self._finish()
            if origin.place != self._origin.place or origin.stream is None:
                self._reached = self._reached if origin == self._origin else None
            self._origin = origin
        if self._reached is not None and last <= self._reached:  # a clock that has jumped back
            self._finish()
            self._reached = None
        reached = first if self._reached is None else self._reached
        self.held_ms += last - max(first, reached)
        self._reached = last
        if not bouts or first > reached:
            first = max(first, reached)
        elif (bouts[-1].activity, bouts[-1].reason) == (activity, reason):
            first = bouts.pop().start
        else:
            first = max((first + reached) // 2, bouts[-1].start + 1)
            bouts[-1] = bouts[-1].between(bouts[-1].start, first)
        if last > first:
            bouts.append(Bout(first, last, activity, reason))

    def peek(self) -> list[Record]:
        """All that has been added since the last `take`."""
        return self._finished + ([Record.of(self._origin, self._bouts)] if self._bouts else [])

    def take(self) -> list[Record]:
        records = self.peek()
        self._finished = []
        self._bouts.clear()
        self.held_ms = 0
        return records

    def _finish(self) -> None:
        self._finished = self.peek()
        self._bouts.clear()
