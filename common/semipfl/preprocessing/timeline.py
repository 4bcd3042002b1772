"""Mends a stream's clock and missing values, and finds its gaps.

Everything works in place and a piece at a time, because a day of samples fills a board's memory.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from semipfl.preprocessing.paging import PIECE, Run, allocate, first_at, pieces, scratch_of, view
from semipfl.preprocessing.steps import (
    count_steps,
    longest_dropout,
    round_rate,
    rows_after,
    some_steps,
    typical_step,
)
from semipfl.preprocessing.streams import Reading, Stream

__all__ = [
    "PIECE",
    "Run",
    "longest_dropout",
    "mend",
    "pieces",
    "round_rate",
    "shorten",
    "typical_step",
]

_Marker = Callable[[int, int], np.ndarray]  # whether each row from a first to a stop is meant


def mend(stream: Stream, source: str, reading: Reading) -> list[Run]:
    """Leave finite values and rising times within each of the returned runs of rows."""
    if stream.times is None:
        if len(stream.values) and _is_finite(stream.values):
            return [(0, len(stream.values))]
        stream.times = allocate(scratch_of(stream.values), [len(stream.values)], np.float64)
        for first, stop in pieces(0, len(stream.values)):
            stream.times[first:stop] = stream.start + np.arange(first, stop) / stream.rate

    def drop(unwanted: _Marker, what: str) -> None:
        reading.count(source, what, _drop(stream, unwanted))

    _restore_order(stream, source, reading)
    _spread_shared_times(stream, source, reading)
    limit = longest_dropout(typical_step(stream.times))
    if strays := _stray_times(stream.times, limit):
        drop(_within(strays), "skipped stray timestamps")
    if replays := _replays(stream, limit):
        drop(_within(replays), "skipped rows that were written twice")
    resets = rows_after(stream.times, lambda steps: steps < -limit)
    reading.count(source, "new recordings where the clock jumps back", len(resets))
    for first, stop in pairwise([0, *resets, len(stream.times)]):
        _sort_neighbours(stream, first, stop, source, reading)
    if not _is_finite(stream.values):
        reading.count(source, "interpolated missing values", _fill_missing(stream, limit))
        drop(
            lambda first, stop: ~np.isfinite(stream.values[first:stop]).all(axis=1),
            "skipped rows in long runs of missing values",
        )
    if count_steps(stream.times, lambda steps: steps == 0):
        drop(_repeating(stream.times), "skipped rows with a duplicate timestamp")

    step = typical_step(stream.times)
    if not stream.rate:
        stream.rate = 1 / step if step else 0.0
    limit = longest_dropout(step)
    cuts = rows_after(stream.times, lambda steps: (steps > limit) | (steps <= 0))
    dropouts = count_steps(stream.times, lambda steps: (steps > 1.9 * step) & (steps <= limit))
    reading.count(source, "interpolated short dropouts", dropouts)
    if not reading.public_set:
        gaps = np.count_nonzero(stream.times[cuts] > stream.times[cuts - 1])
        reading.count(source, "new recordings after a gap in time", int(gaps))
    return [run for run in pairwise([0, *cuts.tolist(), len(stream.times)]) if run[1] > run[0]]


def _is_finite(values: np.ndarray) -> bool:
    return all(np.isfinite(values[first:stop]).all() for first, stop in pieces(0, len(values)))


def _arrays(stream: Stream) -> list[np.ndarray]:
    return [array for array in (stream.times, stream.values, stream.labels) if array is not None]


def _restore_order(stream: Stream, source: str, reading: Reading) -> None:
    """Sort a file that runs newest first, or that was sorted by another column."""
    assert stream.times is not None
    steps = some_steps(stream.times)
    if np.count_nonzero(steps < 0) > max(2, 0.3 * np.count_nonzero(steps)):
        order = np.argsort(stream.times[:], kind="stable")
        for array in _arrays(stream):
            array[:] = array[:][order]
        reading.note(f"{source}: the rows were not in time order and were sorted")


def _spread_shared_times(stream: Stream, source: str, reading: Reading) -> None:
    """Give rows times of their own where the clock ticks slowly, or stamps whole packets."""
    times = stream.times
    assert times is not None
    steps = some_steps(times)
    shared = np.mean(steps == 0) if len(steps) >= 8 and (steps > 0).any() else 0.0
    if shared < 0.25 or (shared < 0.7 and not _sharers_differ(stream)):
        return
    tick = float(np.median(steps[steps > 0]))
    sizes = np.diff(np.flatnonzero(steps), prepend=-1, append=len(steps))
    usual = np.quantile(sizes, 0.5, method="higher")
    first = 0
    while first < len(times):
        block = times[first : first + PIECE]
        edges = np.flatnonzero(np.diff(block, prepend=np.nan, append=np.nan) != 0)
        if first + len(block) < len(times) and len(edges) > 2:
            edges = edges[:-1]  # the last group may go on in the next piece
        sizes = np.diff(edges)
        spans = block[np.minimum(edges[1:], len(block) - 1)] - block[edges[:-1]]
        spans[(spans <= 0) | (spans > 1.9 * tick)] = tick
        slots = sizes.copy()
        places = np.arange(edges[-1]) - np.repeat(edges[:-1], sizes)
        if first + edges[-1] == len(times):  # a file may end, and begin, in the middle of a tick
            slots[-1] = max(sizes[-1], usual)
        if first == 0:
            slots[0] = max(sizes[0], usual)
            places[: sizes[0]] += slots[0] - sizes[0]
        times[first : first + edges[-1]] += places * np.repeat(spans / slots, sizes)
        first += int(edges[-1])
    reading.note(f"{source}: rows that share a timestamp were spread evenly over {tick:.3g} s")


def _sharers_differ(stream: Stream) -> bool:
    """Whether rows with one time are samples of their own, and not copies or halves of one."""
    assert stream.times is not None
    changes = np.diff(stream.values[:PIECE], axis=0)[np.diff(stream.times[:PIECE]) == 0]
    return 2 * int(np.count_nonzero(np.abs(changes).sum(axis=1) > 0)) > len(changes)


def _stray_times(times: np.ndarray, limit: float) -> list[Run]:
    """Single rows far from two neighbours that agree with each other."""
    jumps = rows_after(times, lambda steps: np.abs(steps) > limit)
    rows = jumps[:-1][np.diff(jumps) == 1]
    return [(row, row + 1) for row in rows[np.abs(times[rows + 1] - times[rows - 1]) <= limit]]


def _replays(stream: Stream, limit: float) -> list[Run]:
    """Rows after a jump back that repeat earlier ones, as when a logger sends a buffer again."""
    times = stream.times
    assert times is not None
    found = []
    edges = [0, *rows_after(times, lambda steps: steps < -limit), len(times)]
    for first, jump, stop in zip(edges, edges[1:], edges[2:], strict=False):
        original = first_at(times, (first, jump), times[jump])
        count = min(jump - original, stop - jump)
        if all(
            np.array_equal(array[original + a : original + b], array[jump + a : jump + b])
            for array in _arrays(stream)
            for a, b in pieces(0, count)
        ):
            found.append((jump, jump + count))
    return found


def _sort_neighbours(stream: Stream, first: int, stop: int, source: str, reading: Reading) -> None:
    assert stream.times is not None
    late = count_steps(view(stream.times, first, stop), lambda steps: steps < 0)
    reading.count(source, "backward timestamps put in order", late)
    if late:
        for start in range(first, stop, PIECE // 2):
            rows = slice(start, min(start + PIECE, stop))
            order = np.argsort(stream.times[rows], kind="stable")
            for array in _arrays(stream):
                array[rows] = array[rows][order]


def _fill_missing(stream: Stream, limit: float) -> int:
    """Interpolate each channel over its short holes, and return how many values that filled."""
    assert stream.times is not None
    filled = 0
    earlier = stream.values[:0]  # the piece before, as it was
    for first, stop in pieces(0, len(stream.values)):
        own = stream.values[first:stop].copy()
        holes = ~np.isfinite(own)
        if holes.any():
            around = np.concatenate([earlier, stream.values[first : stop + PIECE]])
            times = stream.times[first - len(earlier) : stop + PIECE]
            for column, hole in zip(around.T, holes.T, strict=True):
                filled += _bridge(column, len(earlier) + np.flatnonzero(hole), times, limit)
            stream.values[first:stop] = around[len(earlier) : len(earlier) + len(own)]
        earlier = own
    return filled


def _bridge(column: np.ndarray, missing: np.ndarray, times: np.ndarray, limit: float) -> int:
    have = np.flatnonzero(np.isfinite(column))
    if not len(missing) or not len(have):
        return 0
    # A slow sensor in a fast table, such as a pulse, is allowed its own spacing.
    reach = max(limit, longest_dropout(typical_step(times[have])))
    place = np.searchsorted(have, missing)
    before = have[np.maximum(place - 1, 0)]
    after = have[np.minimum(place, len(have) - 1)]
    lead = np.abs(times[missing] - times[before])
    lag = np.abs(times[after] - times[missing])
    short = np.where(before == after, lead, lead + lag) <= reach
    share = lead / np.maximum(lead + lag, 1e-12)
    column[missing[short]] = ((1 - share) * column[before] + share * column[after])[short]
    return int(short.sum())


def _within(runs: list[Run]) -> _Marker:
    edges = np.ravel(runs)
    return lambda first, stop: np.searchsorted(edges, np.arange(first, stop), "right") % 2 == 1


def _repeating(times: np.ndarray) -> _Marker:
    return lambda first, stop: (
        np.diff(times[first:stop], prepend=times[first - 1] if first else np.nan) == 0
    )


def _drop(stream: Stream, unwanted: _Marker) -> int:
    """Close up the rows, and return how many went."""
    rows = len(stream.values)
    kept = 0
    for first, stop in pieces(0, rows):
        keep = ~unwanted(first, stop)
        count = int(keep.sum())
        for array in _arrays(stream) if kept + count < stop else ():
            array[kept : kept + count] = array[first:stop][keep]
        kept += count
    if kept < rows:
        shorten(stream, kept)
    return rows - kept


def shorten(stream: Stream, rows: int) -> None:
    """Keep the first rows, and give the rest of the memory back where nothing else refers to it."""
    for name in ("times", "values", "labels"):
        if getattr(stream, name) is not None:
            shape = (rows, *getattr(stream, name).shape[1:])
            try:
                if not (
                    scratch_of(getattr(stream, name)) or getattr(stream, name).flags.c_contiguous
                ):
                    raise ValueError("resizing would mix up the columns")
                getattr(stream, name).resize(shape)
            except ValueError:
                setattr(stream, name, getattr(stream, name)[:rows])
