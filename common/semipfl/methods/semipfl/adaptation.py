"""Fit the server's class model to one device, from windows that are mostly unlabelled.

This is not in the SemiPFL paper. It is expectation-maximisation (Dempster, Laird and Rubin, 1977)
for Gaussians with a shared covariance, with the server's means as a prior: the MAP adaptation of
Reynolds, Quatieri and Dunn (2000). With windows x_i, the server's means m_c and covariance S, and
mu_c = m_c at first, each pass computes

    d_ic = (x_i - mu_c)' S^-1 (x_i - mu_c)
    p_ic = softmax_c(-d_ic / (2 _SOFTENING)), then smoothed over time; one-hot where labelled
    o_i  = min_c d_ic / (_OUTLIER_DISTANCE * the 30% quantile of those minima)
    r_ic = p_ic / (1 + o_i^6), or p_ic where labelled
    mu_c = (sum_i r_ic x_i + k m_c) / (sum_i r_ic + k),  k = _SERVER_WINDOWS

The responsibilities r are `targets` in the code, since the autoencoder is then trained on them.
"""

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
_OWN_COVARIANCE = 0.4  # the largest share of the covariance that comes from the device
_TEMPERATURE = 6.0  # divides the adapted model's scores
_CLASS_MIXING = 0.45  # under a half, so that a sure prediction keeps its class
_OUTLIER_DISTANCE = 2.0  # times the usual squared distance, at which a window counts for half


@dataclass(frozen=True)
class Adaptation:
    """What a device has learned from its own windows."""

    scaler: Scaler  # with the device's pose
    scaled: np.ndarray  # a bounded sample of its windows
    labels: np.ndarray
    targets: np.ndarray  # class probabilities; a row sums to less than 1 for an outlier
    layer: Layer | None = None  # class scores of scaled inputs
    class_mixing: np.ndarray | None = None  # (predicted class, reported class)


def adapt(own: Examples, scaler: Scaler, model: ClassModel) -> Adaptation:
    """Adapt `model` to `own`: at least one window, already scaled by `scaler`.

    After the passes, with n = sum(r), C classes and W the r-weighted within-class covariance:

        a          = _OWN_COVARIANCE * n / (n + 2 C)
        covariance = (1 - a) S + a (W + RIDGE / 2 * I)
    """
    scaled = own.inputs
    whitened = scaled @ model.whitener
    targets = _responsibilities(whitened, own, model)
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
    """The row-stochastic matrix M by which predicted probabilities are multiplied.

    Self-training is confident about every cluster, even one that it gave the wrong class. So a
    class with few labels passes some probability to the classes that the server's model sees in its
    windows. With q_i the server's probabilities for window i, and l_c labels of class c:

        M_c = (1 - s_c) e_c + s_c normalised(e_c + sum_i r_ic q_i),  s_c = _CLASS_MIXING / (1 + l_c)
    """
    classes = len(model.means)
    distances = squared_distances(whitened, model.means @ model.whitener)
    confusion = targets.T @ softmax(distances / (-2 * model.temperature)) + np.eye(classes)
    share = _CLASS_MIXING / (1 + one_hot(labels, classes).sum(axis=0)[:, None])
    return (1 - share) * np.eye(classes) + share * confusion / confusion.sum(axis=1, keepdims=True)


def _responsibilities(whitened: np.ndarray, own: Examples, model: ClassModel) -> np.ndarray:
    """Run the passes and return r, as (window, class). Whitening makes d a Euclidean distance."""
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
