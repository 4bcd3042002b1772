"""Rebuilds recordings from rows of windows, so that methods can use their order in time."""

from itertools import pairwise

import numpy as np

from semipfl.core.recording import UNLABELLED, Recording
from semipfl.core.windows import Windows


def stitched(subject: str, values: np.ndarray, labels: np.ndarray) -> Windows:
    """One subject's (window, time, channel) `values` and class indices, as `Windows`.

    A row continues the one before only if it starts with that one's second half. Others stand
    alone, so shuffled rows are never taken for neighbours.
    """
    count, length, _ = values.shape
    hop = length // 2
    follows = np.zeros(count, bool)
    follows[1:] = (values[:-1, hop:] == values[1:, : length - hop]).all(axis=(1, 2))
    # A sample has one label, so windows that share samples and disagree are kept apart.
    for step in range(1, (length - 1) // hop + 1):
        both = (labels[step:] != UNLABELLED) & (labels[:-step] != UNLABELLED)
        follows[step:] &= ~(both & (labels[step:] != labels[:-step]))
    firsts = np.flatnonzero(~follows)
    recordings = []
    for first, stop in pairwise([*firsts.tolist(), count]):
        samples = np.concatenate([values[first], *values[first + 1 : stop, -hop:]])
        painted = np.full(len(samples), UNLABELLED, np.int16)
        for row in np.flatnonzero(labels[first:stop] != UNLABELLED):
            painted[row * hop : row * hop + length] = labels[first + row]
        recordings.append(Recording(subject, samples, painted))
    index = np.cumsum(~follows) - 1
    return Windows(
        tuple(recordings), length, index, (np.arange(count) - firsts[index]) * hop, labels
    )
