"""Fit the server's class model to one device: its own means and covariance."""

from dataclasses import dataclass

import numpy as np

from semipfl.core.method import Examples
from semipfl.features.scaler import Scaler
from semipfl.methods.semipfl.gaussian import RIDGE, ClassModel, squared_distances
from semipfl.methods.semipfl.smoothing import persistence, smooth
from semipfl.nn.dense import Layer, one_hot, softmax

_PASSES = 3
_SOFTENING = 12.0  # neighbouring windows overlap and err alike, so each counts for little
_SERVER_WINDOWS = 10  # what a server's class mean is worth, in the device's windows
_OWN_COVARIANCE = 0.4
_TEMPERATURE = 6.0
_CLASS_MIXING = 0.45  # under a half, so that a sure prediction keeps its class
_OUTLIER_DISTANCE = 2.0  # times the usual squared distance, at which a window counts for half


@dataclass(frozen=True)
class Adaptation:
    scaler: Scaler  # with the device's pose
    scaled: np.ndarray  # a bounded sample of its windows
    labels: np.ndarray
    targets: np.ndarray  # class probabilities; a row sums to less than 1 for a strange window
    layer: Layer | None = None  # class scores of scaled inputs
    class_mixing: np.ndarray | None = None  # for each of its classes, what it may really be


def adapt(own: Examples, scaler: Scaler, model: ClassModel) -> Adaptation:
    """Guarded expectation-maximisation, over at least one window that `scaler` has scaled."""
    scaled = own.inputs
    whitened = scaled @ model.whitener
    targets = _guess_classes(whitened, own, model)
    counts = targets.sum(axis=0)[:, None]
    sums = targets.T @ scaled
    means = (sums + _SERVER_WINDOWS * model.means) / (counts + _SERVER_WINDOWS)
    weighted = scaled * np.sqrt(targets.sum(axis=1, keepdims=True))
    scatter = weighted.T @ weighted - sums.T @ (sums / (counts + 1e-6))
    total = float(counts.sum())
    share = _OWN_COVARIANCE * total / (total + 2 * len(means))
    covariance = (1 - share) * model.covariance + share / max(total, 1e-6) * scatter
    covariance[np.diag_indices_from(covariance)] += share * RIDGE / 2
    layer = ClassModel(means, covariance).layer(_TEMPERATURE)
    class_mixing = _class_mixing(whitened, own.labels, targets, model)
    return Adaptation(scaler, scaled, own.labels, targets, layer, class_mixing)


def _class_mixing(
    whitened: np.ndarray, labels: np.ndarray, targets: np.ndarray, model: ClassModel
) -> np.ndarray:
    """Self-training is sure of the groups that it finds, even one that it has misnamed. So a
    class with no labels passes some of its probability to what the server takes its windows for.
    """
    classes = len(model.means)
    distances = squared_distances(whitened, model.means @ model.whitener)
    opinion = targets.T @ softmax(distances / (-2 * model.temperature)) + np.eye(classes)
    share = _CLASS_MIXING / (1 + one_hot(labels, classes).sum(axis=0)[:, None])
    return (1 - share) * np.eye(classes) + share * opinion / opinion.sum(axis=1, keepdims=True)


def _guess_classes(whitened: np.ndarray, own: Examples, model: ClassModel) -> np.ndarray:
    known = one_hot(own.labels, len(model.means))
    stay = persistence(whitened, own.follows)
    # Labels move no mean before the first pass, or the classes that have them would draw in
    # the windows of those that have none.
    centres = start = model.means @ model.whitener
    for _ in range(_PASSES):
        distances = squared_distances(whitened, centres)
        nearest = distances.min(axis=1)
        outlier_score = nearest / (_OUTLIER_DISTANCE * np.quantile(nearest, 0.3))
        trust = np.where(own.labels >= 0, 1, 1 / (1 + np.minimum(outlier_score, 100) ** 6))
        targets = smooth(distances / (-2 * _SOFTENING), known, stay) * trust[:, None]
        counts = targets.sum(axis=0)[:, None]
        centres = (targets.T @ whitened + _SERVER_WINDOWS * start) / (counts + _SERVER_WINDOWS)
    return targets
