"""Mends a stream's clock and missing values, and finds its gaps.

Everything works in place and a piece at a time, because a day of samples fills a board's memory.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from semipfl.preprocessing.streams import Reading, Stream

PIECE = 32_768
_DROPOUT_SECONDS = 0.5
_COMMON_RATES = (1, 2, 4, 5, 10, 16, 20, 25, 30, 32, 40, 50, 60, 64, 100, 128, 200, 250, 500, 1000)

Run = tuple[int, int]


def longest_dropout(step: float) -> float:
    """The longest silence that is interpolated, for samples `step` seconds apart."""
    return max(_DROPOUT_SECONDS, 3.5 * step)


def pieces(first: int, stop: int, size: int = PIECE) -> Iterator[Run]:
    """(first, stop) ranges of at most `size` rows that cover the given range."""
    return ((start, min(start + size, stop)) for start in range(first, stop, size))


def some_steps(times: np.ndarray) -> np.ndarray:
    """Steps between samples, from stretches all over a long stream."""
    stride = max(4096, len(times) // 16)
    return np.concatenate(
        [np.diff(times[first : first + 4097]) for first in range(0, max(1, len(times)), stride)]
    )


def typical_step(times: np.ndarray) -> float:
    """The sampling interval in seconds, or zero if there is none.

    It is the mean step without gaps. Where the clock is regular, steps of 1.6 medians or more are
    dropouts and are left out too; where samples come in bursts, they count.
    """
    steps = some_steps(times)
    steps = steps[steps > 0]
    if not len(steps):
        return 0.0
    middle = float(np.quantile(steps, 0.5, method="lower"))
    steps = steps[steps <= longest_dropout(middle)]
    if np.mean(steps < 0.45 * middle) < 0.02:
        usual = steps[steps < 1.6 * middle]
        if usual.sum() > 0.6 * steps.sum():
            return float(usual.mean())
    return float(steps.mean())


def round_rate(rate: float) -> float:
    """The rate that a logger was most likely set to."""
    for common in _COMMON_RATES:
        if abs(rate / common - 1) < 0.012:
            return float(common)
    return float(f"{rate:.3g}") if rate < 100 else float(round(rate))


def mend(stream: Stream, source: str, reading: Reading) -> list[Run]:
    """Leave finite values and rising times within each of the returned runs of rows."""
    if stream.times is None:
        if len(stream.values) and _is_finite(stream.values):
            return [(0, len(stream.values))]
        stream.times = stream.start + np.arange(len(stream.values)) / stream.rate
    _restore_order(stream, source, reading)
    _spread_coarse_times(stream.times, source, reading)
    step = typical_step(stream.times)
    limit = longest_dropout(step)
    _drop(stream, _stray_times(stream.times, limit), source, "skipped stray timestamps", reading)
    _drop(stream, _replays(stream, limit), source, "skipped rows that were written twice", reading)
    resets = _rows_after(stream.times, lambda steps: steps < -limit)
    reading.count(source, "new recordings where the clock jumps back", len(resets))
    for first, stop in pairwise([0, *resets, len(stream.times)]):
        _sort_neighbours(stream, first, stop, source, reading)
    if not _is_finite(stream.values):
        holes = _fill_missing(stream, limit, source, reading)
        _drop(stream, holes, source, "skipped rows in long runs of missing values", reading)
    repeats = _rows_after(stream.times, lambda steps: steps == 0)
    _drop(stream, repeats, source, "skipped rows with a duplicate timestamp", reading)

    step = typical_step(stream.times)
    if not stream.rate:
        stream.rate = 1 / step if step else 0.0
    limit = longest_dropout(step)
    cuts = _rows_after(stream.times, lambda steps: (steps > limit) | (steps <= 0))
    dropouts = _rows_after(stream.times, lambda steps: (steps > 1.9 * step) & (steps <= limit))
    reading.count(source, "interpolated short dropouts", len(dropouts))
    if not reading.public_set:
        gaps = np.count_nonzero(stream.times[cuts] > stream.times[cuts - 1])
        reading.count(source, "new recordings after a gap in time", int(gaps))
    return [run for run in pairwise([0, *cuts.tolist(), len(stream.times)]) if run[1] > run[0]]


def _is_finite(values: np.ndarray) -> bool:
    return all(np.isfinite(values[first:stop]).all() for first, stop in pieces(0, len(values)))


def _rows_after(times: np.ndarray, test: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The rows whose step from the row before passes the test."""
    found = [
        first + np.flatnonzero(test(np.diff(times[first - 1 : stop])))
        for first, stop in pieces(1, len(times))
    ]
    return np.concatenate([np.empty(0, dtype=np.int64), *found])


def _arrays(stream: Stream) -> list[np.ndarray]:
    return [array for array in (stream.times, stream.values, stream.labels) if array is not None]


def _restore_order(stream: Stream, source: str, reading: Reading) -> None:
    """Sort a file that runs newest first, or that was sorted by another column."""
    assert stream.times is not None
    steps = some_steps(stream.times)
    if np.count_nonzero(steps < 0) > max(2, 0.3 * np.count_nonzero(steps)):
        order = np.argsort(stream.times, kind="stable")
        for array in _arrays(stream):
            array[:] = array[order]
        reading.note(f"{source}: the rows were not in time order and were sorted")


def _spread_coarse_times(times: np.ndarray, source: str, reading: Reading) -> None:
    """Give rows times of their own where the clock ticks more slowly than the sensor."""
    steps = some_steps(times)
    if len(steps) < 8 or np.mean(steps == 0) < 0.7 or not (steps > 0).any():
        return
    tick = float(np.median(steps[steps > 0]))
    edges = np.array([0, *_rows_after(times, lambda steps: steps != 0), len(times)])
    usual = float(np.quantile(np.diff(edges), 0.5, method="higher"))
    for first, stop in pairwise(edges):
        size = stop - first
        slots = max(size, usual) if first == 0 or stop == len(times) else size
        times[first:stop] += (np.arange(size) + (slots - size if first == 0 else 0)) * tick / slots
    reading.note(f"{source}: rows that share a timestamp were spread evenly over {tick:.3g} s")


def _stray_times(times: np.ndarray, limit: float) -> np.ndarray:
    """Single rows far from two neighbours that agree with each other."""
    jumps = _rows_after(times, lambda steps: np.abs(steps) > limit)
    rows = jumps[:-1][np.diff(jumps) == 1]
    return rows[np.abs(times[rows + 1] - times[rows - 1]) <= limit]


def _replays(stream: Stream, limit: float) -> np.ndarray:
    """Rows after a jump back that repeat earlier ones, as when a logger sends a buffer again."""
    times = stream.times
    found = [np.empty(0, dtype=np.int64)]
    assert times is not None
    edges = [0, *_rows_after(times, lambda steps: steps < -limit), len(times)]
    for first, jump, stop in zip(edges, edges[1:], edges[2:], strict=False):
        original = first + int(np.searchsorted(times[first:jump], times[jump]))
        count = min(jump - original, stop - jump)
        if all(
            np.array_equal(array[original : original + count], array[jump : jump + count])
            for array in _arrays(stream)
        ):
            found.append(np.arange(jump, jump + count))
    return np.concatenate(found)


def _sort_neighbours(stream: Stream, first: int, stop: int, source: str, reading: Reading) -> None:
    assert stream.times is not None
    late = len(_rows_after(stream.times[first:stop], lambda steps: steps < 0))
    reading.count(source, "backward timestamps put in order", late)
    if late:
        for start in range(first, stop, PIECE // 2):
            rows = slice(start, min(start + PIECE, stop))
            order = np.argsort(stream.times[rows], kind="stable")
            for array in _arrays(stream):
                array[rows] = array[rows][order]


def _fill_missing(stream: Stream, limit: float, source: str, reading: Reading) -> np.ndarray:
    """Interpolate each channel over its short holes. Returns the rows that stay incomplete."""
    times = stream.times
    assert times is not None
    incomplete = np.zeros(len(times), dtype=bool)
    for column in stream.values.T:
        known = np.isfinite(column)
        if known.all():
            continue
        for first, stop in pieces(0, len(times)):
            missing = first + np.flatnonzero(~known[first:stop])
            if not len(missing):
                continue
            margin = max(0, first - PIECE)
            have = margin + np.flatnonzero(known[margin : stop + PIECE])
            if not len(have):
                incomplete[missing] = True
                continue
            # A slow sensor in a fast table, such as a pulse, is allowed its own spacing.
            reach = max(limit, longest_dropout(typical_step(times[have])))
            place = np.searchsorted(have, missing)
            before, after = have[np.maximum(place - 1, 0)], have[np.minimum(place, len(have) - 1)]
            lead = np.abs(times[missing] - times[before])
            lag = np.abs(times[after] - times[missing])
            short = np.where(before == after, lead, lead + lag) <= reach
            share = lead / np.maximum(lead + lag, 1e-12)
            column[missing] = (1 - share) * column[before] + share * column[after]
            incomplete[missing[~short]] = True
            reading.count(source, "interpolated missing values", int(short.sum()))
    return np.flatnonzero(incomplete)


def _drop(stream: Stream, rows: np.ndarray, source: str, what: str, reading: Reading) -> None:
    if not len(rows):
        return
    reading.count(source, what, len(rows))
    keep = np.ones(len(stream.values), dtype=bool)
    keep[rows] = False
    kept = 0
    for first, stop in pieces(0, len(keep)):
        count = int(keep[first:stop].sum())
        for array in _arrays(stream):
            array[kept : kept + count] = array[first:stop][keep[first:stop]]
        kept += count
    shorten(stream, kept)


def shorten(stream: Stream, rows: int) -> None:
    """Keep the first rows, and give the rest of the memory back where nothing else refers to it."""
    for name in ("times", "values", "labels"):
        if getattr(stream, name) is not None:
            shape = (rows, *getattr(stream, name).shape[1:])
            try:
                if not getattr(stream, name).flags.c_contiguous:
                    raise ValueError("resizing would mix up the columns")
                getattr(stream, name).resize(shape)
            except ValueError:
                setattr(stream, name, getattr(stream, name)[:rows])
