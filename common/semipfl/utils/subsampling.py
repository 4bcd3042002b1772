"""Takes some rows from all over a longer run of them."""

import numpy as np


def spread(count: int, most: int) -> np.ndarray:
    """At most `most` evenly spaced indices."""
    taken = min(count, most)
    return np.arange(taken) * count // max(taken, 1)


def evenly(rows: np.ndarray, most: int) -> np.ndarray:
    """At most `most` evenly spaced elements of `rows`."""
    return rows[spread(len(rows), most)]
