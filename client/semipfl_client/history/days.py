"""The history as a wearer's days: corrected, with every moment counted once."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import chain

from semipfl.preprocessing.quality import BAD_SIGNAL, NOT_WORN
from semipfl.preprocessing.zones import zone_named
from semipfl_client.data.index_entry import fingerprint
from semipfl_client.data.label_book import LabelBook, LabelInterval
from semipfl_client.history.bout_files import DAY_MS, BoutFiles
from semipfl_client.history.record import LONGEST_MS, Record
from semipfl_client.history.timeline import (
    Bout,
    Coverage,
    clipped,
    first_claims,
    joined,
    milliseconds,
    painted,
)
from semipfl_client.history.zones import wearer_zone
from semipfl_client.store import LocalStore

FOLDER = "history"


@dataclass(frozen=True)
class Day:
    date: date
    start: int  # Unix milliseconds
    end: int
    bouts: list[Bout]  # disjoint, in order
    seconds: dict[str, float]  # by activity
    faults: dict[str, float]  # the seconds of `bad_signal`, by reason
    overflow: dict[str, float]  # seconds that arrived on this day, which has no room for them
    repeated: float  # seconds that were there more than once, and count once

    @property
    def worn_seconds(self) -> float:
        return sum(own for name, own in self.seconds.items() if name not in (NOT_WORN, BAD_SIGNAL))


class Diary:
    """Only reads, and holds one day in memory at a time.

    `zone` is what --timezone takes, or None for the system's. `unwritten` are live records that
    are not on the disk yet.
    """

    def __init__(
        self,
        files: BoutFiles,
        zone: str | None,
        book: LabelBook | None = None,
        unwritten: Sequence[Record] = (),
    ) -> None:
        self.zone = None if zone is None else zone_named(zone)
        self.zone_name = zone or time.strftime("%Z")
        self._files = files
        self._book = book
        self._unwritten = [record for record in unwritten if record.origin.clock is not None]

    @classmethod
    def of(
        cls, store: LocalStore, zone: str | None = None, unwritten: Sequence[Record] = ()
    ) -> "Diary":
        """A device's own history, by default in its wearer's zone."""
        files = BoutFiles(store.folder / FOLDER)
        return cls(files, zone or wearer_zone(store), LabelBook(store.folder), unwritten)

    def today(self) -> date:
        return self._date_at(milliseconds(time.time()))

    def fingerprint(self) -> str:
        """Changes when the history or the corrections do."""
        return fingerprint([*self._files.paths(), *([self._book.path] if self._book else [])])

    def days(self, first: date | None = None) -> Iterator[Day]:
        """The days that have samples, in order."""
        dates = set()
        for start in self._files.day_starts():
            for moment in (start, start + DAY_MS // 2, start + DAY_MS + LONGEST_MS):
                dates.add(self._date_at(moment))
        days = self.on(own for own in sorted(dates) if first is None or own >= first)
        return (day for day in days if day.bouts)

    def on(self, dates: Iterable[date]) -> Iterator[Day]:
        """These days, with or without samples. One lasts 23 or 25 hours when clocks change."""
        corrections = self._corrections()
        for own in dates:
            start = self._midnight(own)
            yield self._day(own, start, self._midnight(own + timedelta(days=1)), corrections)

    def last_sample(self) -> float | None:
        """Unix time at the end of the latest dated bout."""
        for start in reversed(self._files.day_starts()):
            records = self._files.dated(start, start + DAY_MS)
            if ends := [(record.origin.clock or 0) + record.end for record in records]:
                return max(ends) / 1000
        return None

    def recent(self) -> Day | None:
        """The 24 hours up to the last sample. If nothing is dated, all that there is."""
        last = self.last_sample()
        if last is not None:
            end = milliseconds(last)
            return self._day(self._date_at(end), end - DAY_MS, end, self._corrections())
        undated = self.undated_day()
        return undated if undated.seconds else None

    def undated(self) -> dict[str, float]:
        """Seconds by activity, of the recordings that have no dates."""
        return self.undated_day().seconds

    def undated_day(self) -> Day:
        """Their totals in the form of a day, whose date means nothing and which has no bouts."""
        corrections = self._corrections()
        repeated = 0

        def bouts() -> Iterator[Bout]:
            nonlocal repeated
            for name in self._files.undated_names():
                records = self._files.records(name)
                every = [bout for record in records for bout in _corrected(record, corrections)]
                once = first_claims(every)
                repeated += _length(every) - _length(once)
                yield from once

        seconds, faults = _totals(bouts())
        return Day(date.min, 0, 0, [], seconds, faults, {}, repeated / 1000)

    def _day(self, own: date, start: int, end: int, corrections: "_Corrections") -> Day:
        dated: list[Bout] = []
        arrived: list[Bout] = []
        streams: defaultdict[str, Coverage] = defaultdict(Coverage)
        for record in chain(self._files.dated(start, end), self._unwritten):
            origin = record.origin
            bouts = _corrected(record, corrections)
            if origin.stream is not None:  # it may be there live, and again from the recording
                bouts = _unseen(bouts, record, streams[origin.stream])
            clock = origin.clock or 0
            moved = (bout.between(bout.start + clock, bout.end + clock) for bout in bouts)
            (arrived if origin.arrival else dated).extend(clipped(moved, start, end))
        in_turn = first_claims(arrived)
        timeline = joined(first_claims(dated + in_turn))
        seconds, faults = _totals(timeline)
        repeated = _length(dated + in_turn) - _length(timeline)

        # Undated samples that come faster than time passes share moments, but are not the same.
        surplus = Counter(_totals(arrived)[0]) - Counter(_totals(in_turn)[0])
        room = (end - start - _length(timeline)) / 1000
        fits = min(1.0, room / surplus.total()) if surplus else 1.0
        for activity, extra in surplus.items():
            seconds[activity] = seconds.get(activity, 0.0) + fits * extra
        overflow = {name: (1 - fits) * extra for name, extra in surplus.items() if fits < 1}
        return Day(own, start, end, timeline, seconds, faults, overflow, repeated / 1000)

    def _corrections(self) -> "_Corrections":
        return _Corrections(self._book.intervals() if self._book else [])

    def _midnight(self, day: date) -> int:
        return milliseconds(datetime(day.year, day.month, day.day, tzinfo=self.zone).timestamp())

    def _date_at(self, moment: int) -> date:
        return datetime.fromtimestamp(moment / 1000, self.zone).date()


class _Corrections:
    """The wearer's labels, with their times in milliseconds."""

    def __init__(self, intervals: Sequence[LabelInterval]) -> None:
        self._intervals = [
            (own.place, milliseconds(own.start), milliseconds(own.end), own.activity)
            for own in intervals
        ]

    def of(self, record: Record) -> Iterator[tuple[int, int, str | None]]:
        """Those that touch a record, in its own times and in the order given."""
        clock = record.origin.clock
        own_place = record.origin.place
        first = record.start
        last = record.end
        for place, start, end, activity in self._intervals:
            if place is None and clock is not None:
                start -= clock
                end -= clock
            elif place != own_place:
                continue
            if start < last and end > first:
                yield start, end, activity


def _corrected(record: Record, corrections: _Corrections) -> list[Bout]:
    bouts = predicted = record.bouts()
    for start, end, activity in corrections.of(record):
        if activity is not None:
            bouts = painted(bouts, Bout(start, end, activity, corrected=True))
        else:  # cleared, so the predictions are back
            outside = [*clipped(bouts, record.start, start), *clipped(bouts, end, record.end)]
            bouts = sorted([*outside, *clipped(predicted, start, end)])
    return bouts


def _unseen(bouts: list[Bout], record: Record, seen: Coverage) -> list[Bout]:
    """Those parts of a record's bouts that are new to its stream, which then has seen them."""
    if seen.gaps(record.start, record.end) != [(record.start, record.end)]:
        return [part for bout in bouts for part in seen.claim(bout)]
    for span in record.spans():
        seen.add(*span)
    return bouts


def _length(bouts: Iterable[Bout]) -> int:
    return sum(bout.end - bout.start for bout in bouts)


def _totals(bouts: Iterable[Bout]) -> tuple[dict[str, float], dict[str, float]]:
    """Seconds by activity, and those of `bad_signal` by reason."""
    activities: Counter[str] = Counter()
    faults: Counter[str] = Counter()
    for bout in bouts:
        activities[bout.activity] += bout.end - bout.start
        if bout.activity == BAD_SIGNAL and bout.reason:
            faults[bout.reason] += bout.end - bout.start
    return (
        {name: length / 1000 for name, length in activities.items()},
        {name: length / 1000 for name, length in faults.items()},
    )
