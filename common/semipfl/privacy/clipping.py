"""The bound on what one device can send."""

import numpy as np


def clip(vector: np.ndarray, bound: float) -> np.ndarray:
    """`vector` as float64, shortened if its Euclidean norm exceeds `bound`."""
    vector = vector.astype(np.float64)
    norm = float(np.linalg.norm(vector))
    return vector * (bound / norm) if norm > bound else vector
