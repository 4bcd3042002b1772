"""How much each device's model counts for every other, from their batch-norm statistics."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

_LEAST_DISTANCE = 1e-6  # two devices may hold the same recordings


def distance(first: np.ndarray, second: np.ndarray, widths: Sequence[int]) -> float:
    """The sum over layers of the 2-Wasserstein distance between two diagonal Gaussians:

        sum_l sqrt(|mean_l - mean'_l|^2 + |deviation_l - deviation'_l|^2)

    Each argument is (2, units): the means and the deviations of layers with these `widths`.
    """
    layers = np.split(first.astype(float) - second, np.cumsum(widths)[:-1], axis=1)
    return float(sum(np.linalg.norm(layer) for layer in layers))


def peer_weights(statistics: Sequence[np.ndarray | None], widths: Sequence[int]) -> np.ndarray:
    """w_ij, in proportion to 1 / distance(i, j), with w_ii = 0 and rows that sum to 1.

    A device with no statistics lies at the median distance from all. A lone one is its own peer.
    """
    count = len(statistics)
    if count == 1:
        return np.ones((1, 1))
    distances = np.full((count, count), np.nan)
    known = [(index, own) for index, own in enumerate(statistics) if own is not None]
    for (i, first), (j, second) in combinations(known, 2):
        distances[i, j] = distances[j, i] = distance(first, second, widths)
    distances[np.isnan(distances)] = np.nanmedian(distances) if len(known) > 1 else 1.0
    closeness = 1 / np.maximum(distances, _LEAST_DISTANCE)
    np.fill_diagonal(closeness, 0)
    return closeness / closeness.sum(axis=1, keepdims=True)
