"""A last step that fits the wearer's labels directly, as a discriminative classifier would.

Gaussians put a boundary midway between two means, which is the wrong place when one class is
really several activities. So a ridge logistic regression is fitted on top of the experts' scores s:

    minimise  k * sum_ic g_ic * -log softmax_c(s_i + f_i T) + |T|^2 / 2

g is 1 for a window's label, and fades over its neighbours in time. f is the centred and whitened
window divided by the root of its size, and a constant. The fit sees only labelled classes, and
would hand them the windows of the others, so k is small until nearly every class has labels.
"""

from collections.abc import Callable

import numpy as np

from semipfl.methods.semipfl.adaptation import Adaptation
from semipfl.methods.semipfl.gaussian import ClassModel
from semipfl.nn.dense import Layer, one_hot, softmax
from semipfl.utils.subsampling import evenly

_STRENGTH = 3.0  # k, once each of the wearer's classes has enough labels
_ENOUGH_LABELS = 3
_CONSTANT = 0.7
_SPAN = 8  # windows on each side of a label
_FADING = 6  # a power of the chance that the class has lasted, so that short activities stay put
_LEAST_WEIGHT = 0.02
_MOST_WINDOWS = 1024
_STEPS = 60


def corrected(
    layer: Layer,
    adaptation: Adaptation,
    own: ClassModel,
    scores_of: Callable[[np.ndarray], np.ndarray],
) -> Layer:
    """`layer` plus the correction of `scores_of`, which maps scaled windows to (window, class)."""
    coverage = _coverage(adaptation)
    if coverage < 0.5:
        return layer
    stay = adaptation.prior.transitions.diagonal()
    weights = spread_labels(adaptation.labels, adaptation.link, stay)
    rows = evenly(np.flatnonzero(weights.sum(axis=1) > _LEAST_WEIGHT), _MOST_WINDOWS)
    scaled = adaptation.scaled[rows]
    centre = adaptation.scaled.mean(axis=0)
    projection = own.whitener / np.float32(np.sqrt(len(centre)))
    features = np.pad((scaled - centre) @ projection, ((0, 0), (0, 1)), constant_values=_CONSTANT)
    strength = _STRENGTH * (2 * coverage - 1) ** 2
    fitted = logistic_residual(features, scores_of(scaled), strength * weights[rows])
    matrix = projection @ fitted[:-1]
    return layer[0] + matrix, layer[1] + _CONSTANT * fitted[-1] - centre @ matrix


def _coverage(adaptation: Adaptation) -> float:
    """From 0 to 1: how well the labels cover the classes that the wearer has performed."""
    counts = adaptation.targets.sum(axis=0)
    labels = np.bincount(adaptation.labels[adaptation.labels >= 0], minlength=len(counts))
    covered = np.minimum(labels / _ENOUGH_LABELS, 1)[counts >= 1]
    return float(covered.mean()) if len(covered) else 0.0


def spread_labels(labels: np.ndarray, link: np.ndarray, stay: np.ndarray) -> np.ndarray:
    """g, as (window, class). Each step from a label multiplies it by (stay_c * link)^_FADING."""
    given = one_hot(labels, len(stay))
    steps = (link[1:, None] * stay) ** _FADING
    total = given.copy()
    later = earlier = given
    for _ in range(_SPAN):
        later = np.pad(later[:-1] * steps, ((1, 0), (0, 0)))
        earlier = np.pad(earlier[1:] * steps, ((0, 1), (0, 0)))
        total += later + earlier
    return np.where(labels[:, None] >= 0, given, np.minimum(total, 1))


def logistic_residual(features: np.ndarray, scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """T, as (feature, class), by Nesterov's method for a strongly convex loss."""
    totals = weights.sum(axis=1, keepdims=True)
    # The Hessian of a softmax's loss is at most 1/2, and Frobenius' norm bounds an eigenvalue.
    curvature = 1 + float(np.linalg.norm(features.T @ (totals * features))) / 2
    momentum = (curvature**0.5 - 1) / (curvature**0.5 + 1)
    fitted = ahead = np.zeros((features.shape[1], scores.shape[1]), np.float32)
    for _ in range(_STEPS):
        errors = totals * softmax(scores + features @ ahead) - weights
        stepped = ahead - (features.T @ errors + ahead) / curvature
        ahead = stepped + momentum * (stepped - fitted)
        fitted = stepped
    return fitted
