"""Bouts on a line of time, where no moment is held twice."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple


class Bout(NamedTuple):
    """A stretch of one activity. Times are whole milliseconds, so that sums are exact."""

    start: int
    end: int
    activity: str  # a class's name, or a status other than "ok"
    reason: str = ""  # for "not_worn" and "bad_signal"
    corrected: bool = False  # whether the wearer said so, and not the model

    def between(self, start: int, end: int) -> "Bout":
        return Bout(start, end, self.activity, self.reason, self.corrected)


def milliseconds(seconds: float) -> int:
    return round(1000 * seconds)


class Coverage:
    """A set of moments, kept as disjoint spans in rising order."""

    def __init__(self) -> None:
        self._starts: list[int] = []
        self._ends: list[int] = []

    def gaps(self, start: int, end: int) -> list[tuple[int, int]]:
        """The parts of a span that are not covered."""
        gaps = []
        for index in range(bisect_right(self._ends, start), bisect_right(self._starts, end)):
            if self._starts[index] > start:
                gaps.append((start, self._starts[index]))
            start = self._ends[index]
        return [*gaps, (start, end)] if start < end else gaps

    def add(self, start: int, end: int) -> None:
        touched = slice(bisect_right(self._ends, start - 1), bisect_right(self._starts, end))
        self._starts[touched] = [min([start, *self._starts[touched]])]
        self._ends[touched] = [max([end, *self._ends[touched]])]

    def claim(self, bout: Bout) -> list[Bout]:
        """Cover a bout. Returns the parts of it that were not covered before."""
        parts = [bout.between(*gap) for gap in self.gaps(bout.start, bout.end)]
        self.add(bout.start, bout.end)
        return parts


def first_claims(bouts: list[Bout]) -> list[Bout]:
    """Each moment goes to the wearer's word, and else to the first bout that holds it."""
    if all(one.end <= other.start for one, other in pairwise(bouts)):  # the usual case
        return bouts
    taken = Coverage()
    ordered = sorted(bouts, key=lambda bout: not bout.corrected)
    return [part for bout in ordered for part in taken.claim(bout)]


def clipped(bouts: Iterable[Bout], start: int, end: int) -> Iterator[Bout]:
    for bout in bouts:
        if start <= bout.start and bout.end <= end:
            yield bout
        elif bout.start < end and bout.end > start:
            yield bout.between(max(start, bout.start), min(end, bout.end))


def painted(bouts: list[Bout], correction: Bout) -> list[Bout]:
    """The correction takes the place of the bouts under it. It adds no time between them."""
    result = []
    for bout in bouts:
        start = max(bout.start, correction.start)
        end = min(bout.end, correction.end)
        if start >= end:
            result.append(bout)
            continue
        before = bout.between(bout.start, start)
        after = bout.between(end, bout.end)
        parts = (before, correction.between(start, end), after)
        result += [part for part in parts if part.start < part.end]
    return result


def joined(bouts: Iterable[Bout]) -> list[Bout]:
    """Disjoint bouts in time order, with neighbours that are alike made one."""
    result: list[Bout] = []
    for bout in sorted(bouts):
        if result and result[-1].end == bout.start and result[-1][2:] == bout[2:]:
            result[-1] = bout.between(result[-1].start, bout.end)
        else:
            result.append(bout)
    return result
