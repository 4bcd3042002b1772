"""Principal components, for the maps of the dashboard and of reports."""

import numpy as np


def project(vectors: np.ndarray, count: int = 2) -> tuple[np.ndarray, float]:
    """Each row on the first `count` components, and the share of variance that they hold.

    Components that too few rows cannot give are zeros.
    """
    centred = np.nan_to_num(vectors - vectors.mean(axis=0))
    if len(centred) > centred.shape[1]:  # the scatter matrix is the smaller, and much quicker
        values, columns = np.linalg.eigh(centred.T @ centred)
        variance = values[::-1].clip(min=0)
        axes = columns.T[::-1]
    else:
        _, singular, axes = np.linalg.svd(centred, full_matrices=False)
        variance = singular**2
    axes = axes[:count]
    # A component's sign is arbitrary; fixing it keeps a map from flipping as it moves.
    axes = axes * np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)
    places = np.pad(centred @ axes.T, ((0, 0), (0, count - len(axes))))
    return places, float(variance[:count].sum() / variance.sum()) if variance.sum() > 0 else 1.0
