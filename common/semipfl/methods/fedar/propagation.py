"""Spreads a few labels over a bounded store of windows, by a radial basis function kernel."""

import numpy as np

from semipfl.core.recording import UNLABELLED
from semipfl.nn.dense import one_hot

_AGREEMENT = 0.9  # the share of the kernel's vote that a class needs
_BLOCK = 256  # labelled windows compared at a time, so that no full graph is ever held


def stored_rows(labels: np.ndarray, size: int) -> np.ndarray:
    """Answered windows before all others, and of each kind the newest."""
    return np.sort(np.argsort(labels != UNLABELLED, kind="stable")[-size:])


def kernel(first: np.ndarray, second: np.ndarray, gamma: float) -> np.ndarray:
    """exp(-gamma * mean((a - b)^2)) for each pair of rows. A mean lets one gamma suit any width."""
    squares = (first**2).sum(axis=1)[:, None] - 2 * first @ second.T + (second**2).sum(axis=1)
    return np.exp(-gamma / first.shape[1] * np.clip(squares, 0, 50 * first.shape[1] / gamma))


def propagate(
    inputs: np.ndarray, labels: np.ndarray, class_count: int, gamma: float, similarity: float
) -> np.ndarray:
    """Return `labels` with more filled in. Given labels never change.

    Class c's vote for window i is the sum of kernel(i, j) over the windows j labelled c. A window
    takes the class with _AGREEMENT of its votes, if some kernel(i, j) reaches `similarity`. It then
    votes too, until no more windows qualify.
    """
    labels = labels.copy()
    votes = np.zeros((len(labels), class_count))
    closest = np.zeros(len(labels))
    fresh = np.flatnonzero(labels != UNLABELLED)
    while len(fresh) and len(waiting := np.flatnonzero(labels == UNLABELLED)):
        for block in np.array_split(fresh, -(-len(fresh) // _BLOCK)):
            similar = kernel(inputs[waiting], inputs[block], gamma)
            votes[waiting] += similar @ one_hot(labels[block], class_count)
            closest[waiting] = np.maximum(closest[waiting], similar.max(axis=1))
        clear = votes[waiting].max(axis=1) >= _AGREEMENT * votes[waiting].sum(axis=1)
        fresh = waiting[clear & (closest[waiting] >= similarity)]
        labels[fresh] = votes[fresh].argmax(axis=1)
    return labels
