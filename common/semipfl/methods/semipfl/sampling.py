"""A bounded sample of a device's windows, so that a month of them costs no more than an hour."""

import numpy as np

from semipfl.core.method import Examples
from semipfl.utils.subsampling import evenly

MOST_WINDOWS = 2048
_STRETCH = 16  # windows that are kept or dropped together


def sample(examples: Examples, most: int = MOST_WINDOWS) -> Examples:
    """A bounded copy: labels of every class first, then stretches from all over the recording."""
    count = len(examples.labels)
    labels = examples.labels
    kept = np.ones(count, bool)
    if count > most:
        kept[:] = False
        classes = np.unique(labels[labels >= 0])
        for label in classes:
            rows = np.flatnonzero(labels == label)
            kept[evenly(rows, most // 2 // len(classes))] = True
        stretch = np.arange(count) // _STRETCH
        beside_labels = np.unique(stretch[kept])
        for stretches, share in ((beside_labels, 2), (np.unique(stretch), 1)):
            room = (most - int(kept.sum())) // _STRETCH // share
            kept |= np.isin(stretch, evenly(stretches, room))
    rows = np.flatnonzero(kept)
    follows = examples.follows[rows] & (np.diff(rows, prepend=-2) == 1)
    return Examples(np.asarray(examples.inputs[rows]), labels[rows], follows)
