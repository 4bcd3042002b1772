"""The path that every source takes: choose channels, align sensors, resample, split, label."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from semipfl.core.errors import DataError
from semipfl.core.recording import DATED_FROM, UNLABELLED, Dataset, Recording
from semipfl.preprocessing import limits
from semipfl.preprocessing.names import listing, natural_order
from semipfl.preprocessing.paging import Run, allocate, scratch_of, view
from semipfl.preprocessing.resample import TimeGrid, grid_over, resample_into, rows_on_grid, time_of
from semipfl.preprocessing.selection import channels_of, find_channel
from semipfl.preprocessing.steps import rate_changes, round_rate
from semipfl.preprocessing.streams import Reading, Session, Stream
from semipfl.preprocessing.timeline import mend


@dataclass
class _Feed:
    """A mended stream, and where its columns go."""

    stream: Stream
    columns: dict[int, int]
    runs: list[Run]


def assemble(
    sessions: list[Session], reading: Reading, channels: Sequence[str], rate: float | None
) -> Dataset:
    """Align and resample sessions to `rate`, or else to the commonest rate among them.

    Each must have all of `channels`, and is emptied to free memory. Labels keep the reading's
    codes.
    """
    feeds = [_feeds(session, channels, reading) for session in sessions]
    own_rates = [_own_rate(*pair) for pair in zip(sessions, feeds, strict=True)]
    rate = rate or _commonest_rate(own_rates, feeds)
    if not rate:
        raise DataError(
            f"{sessions[0].source} is too short: no two complete samples have different times"
        )
    if others := sorted({own for own in own_rates if own and abs(own / rate - 1) > 1e-3}):
        reading.note(f"resampled from {listing(f'{own:g}' for own in others)} Hz to {rate:g} Hz")
    recordings: list[Recording] = []
    for session in sessions:
        session.streams.clear()
        recordings += _recordings(session, feeds.pop(0), len(channels), rate, reading)
    return Dataset(
        in_time_order(recordings),
        tuple(channels),
        rate,
        tuple(reading.label_names),
        public_set=reading.public_set,
    )


def _feeds(session: Session, channels: Sequence[str], reading: Reading) -> list[_Feed]:
    places = channels_of(session)
    found = [find_channel(places, name) for name in channels]
    feeds = []
    for stream in session.streams:
        columns = {p[1]: target for target, p in enumerate(found) if p and p[0] is stream}
        if columns:
            if len(columns) < len(stream.channels):  # a hole in an unused channel must cost nothing
                stream.keep_columns(list(columns))
                columns = dict(enumerate(columns.values()))
            feeds.append(_Feed(stream, columns, mend(stream, session.source, reading)))
            if stream.times is not None and not reading.public_set:
                _note_rate_changes(stream, session.source, reading)
    return feeds


def _note_rate_changes(stream: Stream, source: str, reading: Reading) -> None:
    assert stream.times is not None
    if changes := rate_changes(stream.times):
        stream.rate = changes.commonest
        reading.note(
            f"{source}: the rate changes from {changes.before:g} to {changes.after:g} Hz at "
            f"{round(time_of(stream, changes.row) - time_of(stream, 0), 1):.10g} s"
            + (f", the first of {changes.count} changes" if changes.count > 1 else "")
            + "; resampling cannot restore what the slower part lacks"
        )


def _own_rate(session: Session, feeds: list[_Feed]) -> float:
    if session.rate:
        return session.rate
    fastest = max((feed.stream for feed in feeds), key=lambda stream: stream.rate)
    if fastest.rate > limits.RATE_HZ or 0 < fastest.rate < 1e-6:
        raise DataError(
            f"{session.source}: its times give {fastest.rate:.3g} samples a second; "
            "say what they count with --time-unit"
        )
    return fastest.rate if fastest.times is None or not fastest.rate else round_rate(fastest.rate)


def _commonest_rate(rates: list[float], feeds: list[list[_Feed]]) -> float:
    votes: dict[float, int] = Counter()
    for rate, session_feeds in zip(rates, feeds, strict=True):
        if rate:
            votes[rate] += len(session_feeds[0].stream.values)
    return max(votes, key=votes.__getitem__, default=0.0)


def _overlaps(feeds: list[_Feed], rate: float) -> list[tuple[float, float, list[Run]]]:
    """The stretches of time that every stream covers, with the run of each that does."""

    def spans(feed: _Feed) -> list[tuple[float, float, list[Run]]]:
        # A slow sensor's last sample stands for the whole of its step.
        slow = 0 < feed.stream.rate < 0.6 * fastest and feed.stream.times is None
        hold = max(0.0, 1 / feed.stream.rate - 1 / rate) if slow else 0.0
        return [
            (time_of(feed.stream, first), time_of(feed.stream, stop - 1) + hold, [(first, stop)])
            for first, stop in feed.runs
        ]

    fastest = max(feed.stream.rate for feed in feeds)
    shared = spans(feeds[0])
    for feed in feeds[1:]:
        others = spans(feed)
        merged = []
        skip = 0
        for start, end, runs in shared:
            while skip < len(others) and others[skip][1] < start:
                skip += 1
            for index in range(skip, len(others)):
                other_start, other_end, other_runs = others[index]
                if other_start > end:
                    break
                if other_end >= start:
                    merged.append((max(start, other_start), min(end, other_end), runs + other_runs))
                    skip = index
        shared = merged
    return shared


def _recordings(
    session: Session, feeds: list[_Feed], width: int, rate: float, reading: Reading
) -> list[Recording]:
    overlaps = _overlaps(feeds, rate)
    if not overlaps and all(feed.runs for feed in feeds):
        reading.note(f"{session.source}: skipped, as its sensors never ran at the same time")
    starts = [time_of(feed.stream, first) for feed in feeds for first, _ in feed.runs]
    origin = min(starts, default=0.0) if session.origin is None else session.origin
    grids = [grid_over(start, end, rate) for start, end, _ in overlaps]
    total = sum(grid.count for grid in grids)
    rows = max(len(f.stream.values) for f in feeds)
    if total * width > limits.VALUES or total > limits.UPSAMPLING * rows:
        raise DataError(
            f"{session.source}: {rows:,} rows would become {total:,} samples at {rate:g} Hz; "
            "check --rate and --time-unit"
        )
    if len(feeds) > 1:
        covered = sum(end - start for start, end, _ in overlaps)
        for feed in feeds:
            own = sum(time_of(feed.stream, b - 1) - time_of(feed.stream, a) for a, b in feed.runs)
            alone = max(0, round((own - covered) * feed.stream.rate))
            reading.count(session.source, "skipped samples that other sensors do not cover", alone)
    recordings = []
    for grid, (_, _, runs) in reversed(list(zip(grids, overlaps, strict=True))):
        samples, labels = _on_grid(feeds, runs, grid, width, whole=len(grids) == 1)
        for interval in session.intervals:
            first, stop = (
                math.ceil(min(max((time - grid.start) * rate - 1e-3, 0), grid.count))
                for time in (interval.start, interval.end)
            )
            labels[first:stop] = interval.code
        start = grid.start - origin
        clock = origin + session.epoch
        recordings.append(Recording(session.subject, samples, labels, start, session.source, clock))
    return recordings[::-1]


def _on_grid(
    feeds: list[_Feed], runs: list[Run], grid: TimeGrid, width: int, *, whole: bool
) -> tuple[np.ndarray, np.ndarray]:
    stream = feeds[0].stream
    columns = feeds[0].columns
    in_place = whole and len(feeds) == 1 and all(key == value for key, value in columns.items())
    first = rows_on_grid(stream, runs[0], grid) if in_place else None
    if first is not None and stream.labels is not None:
        rows = (first, first + grid.count)
        return view(stream.values, *rows), view(stream.labels, *rows)
    scratch = scratch_of(stream.values)
    labels = allocate(scratch, [grid.count], np.int16)
    labels[:] = UNLABELLED
    if first is not None:
        return view(stream.values, first, first + grid.count), labels
    samples = allocate(scratch, (grid.count, width), np.float32)
    labelled = next((feed for feed in feeds if feed.stream.labels is not None), None)
    for feed, run in zip(feeds, runs, strict=True):
        own_labels = labels if feed is labelled else None
        resample_into(samples, own_labels, feed.stream, run, grid, feed.columns)
    return samples, labels


def in_time_order(recordings: list[Recording]) -> tuple[Recording, ...]:
    """By subject; a subject's files by their clocks if all tell the date, and else by name."""
    undated = {r.subject for r in recordings if (r.clock or 0) < DATED_FROM}
    return tuple(
        sorted(
            recordings,
            key=lambda r: (natural_order(r.subject), 0 if r.subject in undated else r.clock),
        )
    )
