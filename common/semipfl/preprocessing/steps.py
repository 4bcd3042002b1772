"""What the steps between a stream's times say about its rate."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semipfl.preprocessing.paging import pieces

_DROPOUT_SECONDS = 0.5
_COMMON_RATES = (1, 2, 4, 5, 10, 16, 20, 25, 30, 32, 40, 50, 60, 64, 100, 128, 200, 250, 500, 1000)
_BLOCK_STEPS = 32
_LASTING_BLOCKS = 4
_CHANGE = 1.4  # the ratio of two rates that is more than jitter and lost samples explain

StepTest = Callable[[np.ndarray], np.ndarray]


def longest_dropout(step: float) -> float:
    """The longest silence that is interpolated, for samples `step` seconds apart."""
    return max(_DROPOUT_SECONDS, 3.5 * step)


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


def rows_after(times: np.ndarray, test: StepTest) -> np.ndarray:
    """The rows whose step from the row before passes the test."""
    found = [
        first + np.flatnonzero(test(np.diff(times[first - 1 : stop])))
        for first, stop in pieces(1, len(times))
    ]
    return np.concatenate([np.empty(0, dtype=np.int64), *found])


def count_steps(times: np.ndarray, test: StepTest) -> int:
    return sum(
        int(np.count_nonzero(test(np.diff(times[first - 1 : stop]))))
        for first, stop in pieces(1, len(times))
    )


@dataclass(frozen=True)
class RateChanges:
    count: int
    row: int  # where the first one is
    before: float  # Hz
    after: float
    commonest: float  # the rate of most rows


def rate_changes(times: np.ndarray) -> RateChanges | None:
    """Lasting changes of rate, from the mean step of each block of rows. Gaps do not count."""
    means = np.concatenate(
        [[], *(_block_means(times[a : b + 1]) for a, b in pieces(0, len(times)))]
    )
    if len(means) < 2 * _LASTING_BLOCKS or means.max() < _CHANGE * means.min():
        return None
    edges = [0]
    level = float(np.median(means[:_LASTING_BLOCKS]))
    unlike = 0  # blocks in a row; negative if they are faster
    for block in range(_LASTING_BLOCKS, len(means)):
        if means[block] > _CHANGE * level:
            unlike = max(unlike, 0) + 1
        else:
            unlike = min(unlike, 0) - 1 if means[block] * _CHANGE < level else 0
        if abs(unlike) == _LASTING_BLOCKS:
            edges.append(block + 1 - _LASTING_BLOCKS)
            level = float(np.median(means[edges[-1] : block + 1]))
            unlike = 0
    if len(edges) == 1:
        return None
    stretches = np.split(means, edges[1:])
    steps = [float(np.median(stretch)) for stretch in stretches]
    blocks: dict[float, int] = Counter()
    for step, stretch in zip(steps, stretches, strict=True):
        blocks[round_rate(1 / step)] += len(stretch)
    # The change is where the steps so far are furthest on the old side of the two rates' middle.
    first = (edges[1] - 1) * _BLOCK_STEPS
    near = np.diff(times[first : first + 2 * _BLOCK_STEPS + 1]) - (steps[0] + steps[1]) / 2
    row = first + 1 + int(np.argmax(np.cumsum(near) * np.sign(steps[0] - steps[1])))
    before, after = (round_rate(1 / step) for step in steps[:2])
    return RateChanges(len(edges) - 1, row, before, after, max(blocks, key=blocks.__getitem__))


def _block_means(times: np.ndarray) -> np.ndarray:
    steps = np.abs(np.diff(times))
    steps = steps[: len(steps) - len(steps) % _BLOCK_STEPS].reshape(-1, _BLOCK_STEPS)
    limits = np.maximum(_DROPOUT_SECONDS, 3.5 * np.median(steps, axis=1, keepdims=True))
    usual = steps <= limits
    return np.maximum((steps * usual).sum(axis=1) / usual.sum(axis=1), 1e-9)
