"""Training the autoencoder: on a device in step 2 of a round, and on the server beforehand."""

from functools import lru_cache

import numpy as np

from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.nn.dense import Loss, softmax

_NOISE_OFFSETS = 2**16


def tune(
    spec: ModelSpec,
    weights: np.ndarray,
    scaled: np.ndarray,
    targets: np.ndarray,
    steps: int,
    rng: np.random.Generator,
) -> float:
    """Train `weights` in place to rebuild `scaled` from a noisy copy, and return the mean loss.

    `targets` is (window, class): the soft labels of the class term.
    """
    settings = spec.settings

    def batches() -> tuple[np.ndarray, Loss]:
        rows = rng.integers(len(scaled), size=settings.batch)
        clean = noisy = scaled[rows]
        if settings.noise:
            noise = _noise(clean.size, settings.noise)[rng.integers(_NOISE_OFFSETS) :]
            noisy = clean + noise[: clean.size].reshape(clean.shape)
        return noisy, autoencoder_loss(clean, targets[rows], settings.supervision)

    rate = settings.learning_rate
    return spec.autoencoder.train(weights, batches, steps, rate, settings.dropout, rng)


def autoencoder_loss(clean: np.ndarray, targets: np.ndarray, supervision: float) -> Loss:
    """mean((rebuilt - clean)^2) - supervision * mean_i sum_c targets_ic log softmax(scores_i)_c.

    The network's outputs are `rebuilt`, then any `scores`. The gradient overwrites them.
    """
    count, width = clean.shape

    def loss(outputs: np.ndarray) -> tuple[float, np.ndarray]:
        errors = outputs[:, :width]
        scores = outputs[:, width:]
        errors -= clean
        value = float(np.einsum("wi,wi->", errors, errors)) / clean.size
        if scores.size:
            predicted = softmax(scores)
            value -= supervision * float(np.vdot(targets, np.log(predicted + 1e-30))) / count
            slope = predicted * targets.sum(axis=1, keepdims=True) - targets
            scores[:] = slope * (supervision * width / 2)
        outputs *= 2 / clean.size
        return value, outputs

    return loss


@lru_cache(maxsize=2)
def _noise(size: int, deviation: float) -> np.ndarray:
    """Drawn once and read at random offsets: fresh noise would add half to the cost of a step."""
    return np.random.default_rng(0).normal(0, deviation, size + _NOISE_OFFSETS).astype(np.float32)
