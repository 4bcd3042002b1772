"""Puts a stream's samples on an even grid, filtering first when the grid is coarser."""

import math
from dataclasses import dataclass

import numpy as np

from semipfl.preprocessing.paging import PIECE, Run, first_at, pieces, view
from semipfl.preprocessing.steps import typical_step
from semipfl.preprocessing.streams import Stream
from semipfl.preprocessing.timeline import shorten

_JITTER = 0.3  # of a step: times this close to the grid are taken to be on it
_FILTER_ABOVE = 1.1  # the source's rate over the grid's
_FILTER_REACH = 12  # grid steps each way
_CUTOFF = 0.43  # of the grid's rate, so that the stop band begins near its Nyquist frequency


@dataclass(frozen=True)
class TimeGrid:
    start: float
    rate: float
    count: int

    def times(self, first: int, stop: int) -> np.ndarray:
        return self.start + np.arange(first, stop) / self.rate


def time_of(stream: Stream, row: int) -> float:
    return stream.start + row / stream.rate if stream.times is None else float(stream.times[row])


def rows_on_grid(stream: Stream, run: Run, grid: TimeGrid) -> int | None:
    """The row from which the stream's own samples already are the grid's, if there is one."""
    first = _row_at(stream, run, grid.start - _JITTER / grid.rate)
    if first + grid.count > run[1]:
        return None
    for low, high in pieces(0, grid.count):
        error = _times(stream, first + low, first + high) - grid.times(low, high)
        if np.abs(error).max() * grid.rate > _JITTER:
            return None
    return first


def grid_over(start: float, end: float, rate: float) -> TimeGrid:
    """The grid at `rate` from `start` to `end`, in seconds."""
    return TimeGrid(start, rate, math.floor((end - start) * rate + _JITTER) + 1)


def resample_into(
    samples: np.ndarray,
    labels: np.ndarray | None,
    stream: Stream,
    run: Run,
    grid: TimeGrid,
    columns: dict[int, int],
) -> None:
    """Fill the columns of `samples` that `columns` maps the stream's to.

    Works from the end and cuts the stream off behind it, so that the two never take twice the
    memory. A stream's grids must therefore be filled last first.
    """
    sources = list(columns)
    targets = list(columns.values())
    aligned = rows_on_grid(stream, run, grid)
    step = 1 / stream.rate if stream.times is None else typical_step(view(stream.times, *run))
    ratio = 1 / (step * grid.rate) if step else 1.0
    filtered = aligned is None and ratio > _FILTER_ABOVE
    margin = (_FILTER_REACH + 1) / grid.rate if filtered else 0.0
    size = max(16, int(PIECE * 3 / max(3, len(sources)) / max(1.0, ratio)))
    for low, high in reversed(list(pieces(0, grid.count, size))):
        if aligned is not None:
            first = aligned + low
            stop = aligned + high
            samples[low:high, targets] = stream.values[first:stop, sources]
            nearest = np.arange(first, stop)
        else:
            wanted = grid.times(low, high)
            first = max(run[0], _row_at(stream, run, wanted[0] - margin) - 2)
            stop = min(run[1], _row_at(stream, run, wanted[-1] + margin) + 3)
            times = _times(stream, first, stop)
            values = stream.values[first:stop, sources]
            nearest = first + np.searchsorted((times[1:] + times[:-1]) / 2, wanted)
            if filtered:
                times, values = _low_pass(times, values, step, ratio)
            samples[low:high, targets] = _interpolate(times, values, wanted)
        if labels is not None and stream.labels is not None:
            labels[low:high] = stream.labels[nearest]
        if low and len(stream.values) - stop > 4 * PIECE:
            shorten(stream, stop)
            run = (run[0], stop)


def _times(stream: Stream, first: int, stop: int) -> np.ndarray:
    if stream.times is None:
        return stream.start + np.arange(first, stop) / stream.rate
    return stream.times[first:stop].copy()


def _row_at(stream: Stream, run: Run, time: float) -> int:
    """The first row of the run at or after a time."""
    if stream.times is None:
        return min(max(run[0], math.ceil((time - stream.start) * stream.rate)), run[1])
    return first_at(stream.times, run, time)


def _interpolate(times: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Cubic Hermite with Catmull-Rom slopes; straight lines would damp high frequencies.

    For u in 0..1 between samples 0 and 1, h apart, with m_k = (y_k+1 - y_k-1) / (t_k+1 - t_k-1):

        y = y_0 + u^2 (3 - 2u) (y_1 - y_0) + h u (1 - u)^2 m_0 + h u^2 (u - 1) m_1
    """
    last = len(times) - 1
    if last == 0:
        return np.repeat(values, len(wanted), axis=0)
    left = np.clip(np.searchsorted(times, wanted, side="right") - 1, 0, last - 1)
    right = left + 1
    before = np.maximum(left - 1, 0)
    after = np.minimum(left + 2, last)
    width = times[right] - times[left]
    share = np.clip((wanted - times[left]) / width, 0, 1)
    rise = share * share * (3 - 2 * share)
    leaving = share * (1 - share) ** 2 * width / (times[right] - times[before])
    arriving = share * share * (share - 1) * width / (times[after] - times[left])
    weights = (-leaving, 1 - rise - arriving, rise + leaving, arriving)
    result = np.zeros((len(wanted), values.shape[1]))
    for weight, rows in zip(weights, (before, left, right, after), strict=True):
        result += weight[:, None] * values[rows]
    return result


def _low_pass(
    times: np.ndarray, values: np.ndarray, step: float, ratio: float
) -> tuple[np.ndarray, np.ndarray]:
    """The anti-aliasing filter. Returns even times at the source's rate, and the values there.

        taps[k] = sinc(2 _CUTOFF k / ratio) * kaiser(beta = 5)[k], scaled to a sum of 1

    `ratio` is the source's rate over the grid's. The taps are centred, so there is no delay.
    """
    even = np.linspace(times[0], times[-1], round((times[-1] - times[0]) / step) + 1)
    values = _interpolate(times, values, even)
    reach = min(math.ceil(_FILTER_REACH * ratio), 4 * len(even))
    taps = np.sinc(2 * _CUTOFF / ratio * np.arange(-reach, reach + 1)) * np.kaiser(2 * reach + 1, 5)
    padded = np.pad(values, ((reach, reach), (0, 0)), mode="reflect")
    size = 1 << (len(padded) - 1).bit_length()
    spectrum = np.fft.rfft(padded, size, axis=0) * np.fft.rfft(taps / taps.sum(), size)[:, None]
    return even, np.fft.irfft(spectrum, size, axis=0)[2 * reach : len(padded)]
