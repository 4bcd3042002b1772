"""The bound on what one device can send."""

import numpy as np


def clip(vector: np.ndarray, bound: float) -> np.ndarray:
    """vector * min(1, bound / |vector|), by the L2 norm, as float64."""
    vector = vector.astype(np.float64)
    norm = float(np.linalg.norm(vector))
    return vector * (bound / norm) if norm > bound else vector
