"""From an adaptation to the numbers that a device predicts with."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from semipfl.core.method import Examples
from semipfl.core.recording import UNLABELLED
from semipfl.methods.semipfl.adaptation import (
    NEVER,
    Adaptation,
    adapt,
    without_windows,
)
from semipfl.methods.semipfl.experts import FLOOR, choose_weights, combine
from semipfl.methods.semipfl.gaussian import ClassModel
from semipfl.methods.semipfl.prior import Prior
from semipfl.nn.dense import Layer

Mixed = Callable[[np.ndarray], np.ndarray]  # from scaled windows to the base models' output

_LEAST_LABELS = 8  # with fewer, there is nothing to cross-validate on
_MOST_LABELS = 512
# A few labels can calibrate the confidence, but say little about which expert to trust.
_CAUTION = np.array([0.5, 2.0, 2.0, 4.0, 2.0])
_MOST_SHIFT = 0.15  # of the fleet's weight that goes to the device's own model, with many labels
_MOST_WINDOWS = 512
_MOST_DISTANCE = 2.0  # a stranger's squared distance for each input, at most
_USUAL_STRANGER = 0.57  # of the furthest one's distance
_PRIOR_WINDOWS = 50
_STRANGERS = np.array([0, 0.2, 0, 0.15])  # the experts' weights for the estimate of fit


class Experts:
    """The experts of experts.py for one device. The first three are linear in a scaled window."""

    def __init__(self, adaptation: Adaptation, own: ClassModel, mixed: Mixed) -> None:
        self._mixed = mixed
        self.known = adaptation.known
        prior = adaptation.prior
        # The fleet's mean gives way where it has none, and where the wearer's labels refute it.
        refuted = adaptation.contradiction(lambda scaled: -prior.model.distances(scaled))
        share = np.maximum(refuted, prior.people == 0)[:, None]
        fleet = prior.model.with_means((1 - share) * prior.model.means + share * own.means).layer()
        shares = (np.zeros_like(fleet[0]), np.log(adaptation.shares()))
        self._layers = [own.layer(), fleet, shares]

    def scores(self, scaled: np.ndarray) -> np.ndarray:
        """(expert, window, class)."""
        scores = [scaled @ matrix + bias for matrix, bias in self._layers]
        scores[0] = scores[0] + NEVER * 100 * ~self.known
        return np.stack([*scores, np.log(self._mixed(scaled) + FLOOR)]).astype(np.float32)

    def layer(self, weights: np.ndarray) -> Layer:
        """The weighted sum of the linear experts."""
        matrices, biases = zip(*self._layers, strict=True)
        bias = np.tensordot(weights[:3], biases, 1) + NEVER * ~self.known
        return np.tensordot(weights[:3], matrices, 1), bias


def tuned_weights(own: Examples, adaptation: Adaptation, mixed: Mixed, copies: int) -> np.ndarray:
    """The experts' weights, chosen on the device's labels by two-fold cross-validation.

    `own` holds `copies` copies of the windows, one for each mirror pose. A fold is adapted without
    its labels, and the class model is fitted without its windows and those that overlap them.
    """
    prior = adaptation.prior
    labels = adaptation.labels[: len(own.labels) // copies]
    rows = np.flatnonzero(labels >= 0)
    start = prior.expert_weights.copy()
    start[:2] += (
        np.array([1, -1]) * start[1] * _MOST_SHIFT * len(rows) / (len(rows) + len(prior.people))
    )
    if len(rows) < _LEAST_LABELS:
        return start
    rows = rows[np.argsort(labels[rows], kind="stable")]
    scores = []
    truth = []
    for fold in (rows[::2], rows[1::2]):
        held = np.tile(np.isin(np.arange(len(labels)), fold), copies)
        fitted = adapt(
            replace(own, labels=np.where(held, UNLABELLED, adaptation.labels)), prior, copies
        )
        near = held | np.roll(held, 1) & own.follows | np.roll(held & own.follows, -1)
        fitted = without_windows(fitted, near)
        scored = fold[fitted.known[labels[fold]]][:: 1 + 2 * len(fold) // _MOST_LABELS]
        scores.append(Experts(fitted, fitted.model(), mixed).scores(own.inputs[scored]))
        truth.append(labels[scored])
    if not sum(map(len, truth)):
        return start
    labels = np.concatenate(truth)
    return choose_weights(np.hstack(scores), labels, start, _CAUTION)


def usual_distances(adaptation: Adaptation, own: ClassModel) -> np.ndarray:
    """(class,): the geometric mean of the squared distance of a class's windows from its mean.

    The fewer windows there are, the more it is that of all classes, and that in turn a stranger's.
    """
    stride = 1 + len(adaptation.labels) // _MOST_WINDOWS
    targets = adaptation.targets[::stride]
    counts = targets.sum(axis=0)
    sums = (targets * np.log(own.distances(adaptation.scaled[::stride]))).sum(axis=0)
    size = own.means.shape[1]
    stranger = np.log(min(adaptation.prior.stranger_distance, _MOST_DISTANCE * size))
    overall = (sums.sum() + _PRIOR_WINDOWS * stranger) / (counts.sum() + _PRIOR_WINDOWS)
    # A class that the wearer has not performed yet is still as far off as a stranger's.
    start = (overall + stranger) / 2
    return np.exp((sums + 10 * start) / (counts + 10)).astype(np.float32)


def known_limits(prior: Prior, usual: np.ndarray) -> np.ndarray:
    """(class,): the squared distance beyond which a window is not of the class.

    However regular a wearer has been so far, they may do tomorrow what a stranger would.
    """
    stranger = prior.stranger_distance
    if not np.isfinite(stranger):
        stranger = _MOST_DISTANCE * prior.model.means.shape[1]
    return prior.tails * np.maximum(usual, np.float32(_USUAL_STRANGER * stranger))


def fit_estimate(adaptation: Adaptation, experts: Experts) -> float | None:
    """From 0 to 1: how well the experts that never saw this wearer agree with its self-training.

    It is the mean of their confidence, and of their soft macro-F1 against the responsibilities.
    """
    stride = 1 + len(adaptation.labels) // _MOST_WINDOWS
    targets = adaptation.targets[::stride]
    counts = targets.sum(axis=0)
    present = counts >= 1
    if not present.any():
        return None
    predicted = combine(experts.scores(adaptation.scaled[::stride]), _STRANGERS)
    hits = (predicted * targets).sum(axis=0)
    agreement = (2 * hits / (counts + predicted.sum(axis=0) + 1e-6))[present].mean()
    return float(agreement + predicted.max(axis=1).mean()) / 2
