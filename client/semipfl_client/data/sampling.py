"""Which of a long history's windows are candidates for training, and so are worth caching.

Windows are taken in blocks, so that neighbours stay neighbours. Every block has a fixed rank
between 0 and 1, and is a candidate if that is under the share for which there is room. As the
history grows the share falls, so an old block may cease to be a candidate, but never becomes one.
"""

import zlib

import numpy as np

from semipfl.core.recording import UNLABELLED
from semipfl.preprocessing.paging import pieces

BLOCK = 32
_GOLDEN = 0.6180339887498949  # steps of this size spread any number of blocks evenly
_FEWEST = 4096  # windows: a small budget still chooses among many
_SURPLUS = 1.25  # over the room, for the held-out windows and the luck of the draw


def class_counts(labels: np.ndarray, flags: np.ndarray, classes: int) -> np.ndarray:
    """The usable windows of each class, and last those with no label."""
    return np.bincount(labels[flags == 0] % (classes + 1), minlength=classes + 1)


def shares(counts: np.ndarray, room: int) -> np.ndarray:
    """For each of `class_counts`, the share of blocks that fills `room` windows.

    Rare classes are kept whole, and the others divide the rest equally.
    """
    quotas = np.full(len(counts), _SURPLUS * max(room, _FEWEST))
    left = quotas[UNLABELLED]
    order = np.argsort(counts[:UNLABELLED])
    for done, label in enumerate(order):
        quotas[label] = left / (len(order) - done)
        left -= min(quotas[label], counts[label])
    return quotas / np.maximum(counts, 1)


def candidates(name: str, labels: np.ndarray, flags: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Whether each window of the index entry `name` is a candidate, given its class's `share`."""
    chosen = flags == 0
    for first, stop in pieces(0, len(labels)):
        blocks = np.arange(first, stop) // BLOCK
        ranks = (zlib.crc32(name.encode()) / 2**32 + blocks * _GOLDEN) % 1
        chosen[first:stop] &= ranks < share[labels[first:stop]]
    return chosen


def newest(count: int) -> slice:
    """The last two blocks of `count` windows."""
    return slice(max(0, (count - 1) // BLOCK - 1) * BLOCK, count)


def blocks_of(rows: np.ndarray) -> set[int]:
    return set(np.unique(rows // BLOCK).tolist())
