"""Fit the fleet's class model to one device, from windows that are mostly unlabelled.

This is not in the SemiPFL paper. It is expectation-maximisation (Dempster, Laird and Rubin, 1977)
for Gaussians with a shared covariance, with the fleet's means as a prior: the MAP adaptation of
Reynolds, Quatieri and Dunn (2000). With windows x_i and the prior's means m_c and covariance S,
the surroundings of the labelled windows move the means first. Then each pass computes

    d_ic = (x_i - mu_c)' S^-1 (x_i - mu_c)
    p_ic = softmax_c(-d_ic / (2 _SOFTENING) + b_c), smoothed over time; one-hot where labelled
    o_i  = min_c d_ic / the 30% quantile of those minima
    r_ic = t_i p_ic / (1 + (o_i / _OUTLIER_SCORE)^6), or p_ic where labelled
    mu_c = (sum_i r_ic x_i + k (m_c + u)) / (sum_i r_ic + k)

b nudges the classes' shares toward the reference's, t sets aside a class's lesser claimants, and u
is the offset that all of the wearer's classes have in common. The quantile is capped at what the
reference expects of a stranger, so that a day of mostly something else does not come to count as
usual. In the first pass, the model of the reference people alone has a say in p too. The
responsibilities r are `targets` in the code, since the autoencoder is then trained on them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from semipfl.core.method import Examples
from semipfl.core.recording import UNLABELLED
from semipfl.methods.semipfl.gaussian import RIDGE, ClassModel, squared_distances
from semipfl.methods.semipfl.prior import Prior
from semipfl.methods.semipfl.smoothing import continuity, local_means, smooth
from semipfl.nn.dense import one_hot, softmax
from semipfl.utils.subsampling import evenly

NEVER = -1e4  # the score of a class that cannot be
HALF_WEIGHT = 3  # windows of a class, at which a person's mean has half a person's weight

_PASSES = 2
_MOST_CHECKED_LABELS = 512
_SOFTENING = 20.0  # neighbouring windows overlap and err alike, so each counts for little
_PRIOR_WINDOWS = 4  # k during the passes: what a prior mean is worth, in the device's windows
_FINAL_PRIOR_WINDOWS = 10
_LABEL_WEIGHT = 3  # a label's surroundings count as this many windows
_SURROUNDING_WINDOWS = 12
_FEW_LABELS = 32  # of a class. The mean of more is steady without their surroundings.
_OWN_COVARIANCE = 0.4  # the largest share of the covariance that comes from the device
_OUTLIER_SCORE = 3.0  # at which a window counts for half
_RIVAL = 2.0
_EQUAL_SAY = 8  # reference people beyond the first, at which their model counts as the fleet's does
_BALANCE = 0.4  # 0 leaves the classes' shares free, and infinity would force the reference's


@dataclass(frozen=True)
class Adaptation:
    """What a device has learned from its own windows."""

    prior: Prior
    scaled: np.ndarray  # a bounded sample of its windows
    labels: np.ndarray
    targets: np.ndarray  # class probabilities; a row sums to less than 1 for an outlier
    link: np.ndarray  # how far each window continues the one before it

    @property
    def known(self) -> np.ndarray:
        """(class,): whether anybody has shown what the class looks like."""
        return _known(self.prior, self.labels)

    def own_means(self) -> tuple[np.ndarray, np.ndarray]:
        """Each class's count of windows, and their plain mean."""
        counts = self.targets.sum(axis=0)
        return counts, self.targets.T @ self.scaled / np.maximum(counts, 1e-3)[:, None]

    def effective_counts(self) -> np.ndarray:
        """(class,): among how many windows each mean hides any one: (sum r)^2 / sum r^2 (Kish)."""
        counts = self.targets.sum(axis=0)
        return (counts >= 1) * counts**2 / np.maximum((self.targets**2).sum(axis=0), 1e-6)

    def contradiction(self, scores: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """(class,) from 0 to 1: w / (l + 2), where a model's `scores` get w of l labels wrong."""
        rows = evenly(np.flatnonzero(self.labels >= 0), _MOST_CHECKED_LABELS)
        given = one_hot(self.labels[rows], len(self.prior.people))
        wrong = scores(self.scaled[rows]).argmax(axis=1) != self.labels[rows]
        return wrong @ given / (given.sum(axis=0) + 2)

    def shares(self) -> np.ndarray:
        """Each class's share of the device's windows, drawn toward the reference's."""
        counts = self.targets.sum(axis=0) + 5 * len(self.prior.shares) * self.prior.shares
        return counts / counts.sum()

    def model(self) -> ClassModel:
        """With n = sum(r), C classes and W the r-weighted within-class covariance:

        a          = _OWN_COVARIANCE * n / (n + 2 C)
        covariance = (1 - a) S + a (W + RIDGE / 2 * I)
        """
        start = self.prior.model
        counts, means = self.own_means()
        weighted = self.scaled * np.sqrt(self.targets.sum(axis=1, keepdims=True))
        scatter = weighted.T @ weighted - means.T @ (means * counts[:, None])
        total = float(counts.sum())
        share = _OWN_COVARIANCE * total / (total + 2 * len(means))
        covariance = (1 - share) * start.covariance + share / max(total, 1e-6) * scatter
        covariance[np.diag_indices_from(covariance)] += share * RIDGE / 2
        means = _map_means(self.targets, self.scaled, start.means, self.prior, _FINAL_PRIOR_WINDOWS)
        return ClassModel(means, covariance)


def adapt(own: Examples, prior: Prior, copies: int = 1) -> Adaptation:
    """Adapt `prior` to scaled windows in time order, of which `own` holds `copies` mirror poses."""
    if not len(own.labels):
        return unadapted(own, prior)
    whitened = own.inputs @ prior.model.whitener
    link = continuity(whitened, own.follows)
    responsibilities = partial(_responsibilities, own.inputs, whitened, link, prior)
    labels = _credible_labels(own.labels, responsibilities, prior, copies)
    return Adaptation(prior, own.inputs, labels, responsibilities(labels), link)


def unadapted(own: Examples, prior: Prior) -> Adaptation:
    targets = one_hot(own.labels, len(prior.people))
    return Adaptation(prior, own.inputs, own.labels, targets, own.follows.astype(np.float32))


def without_windows(adaptation: Adaptation, dropped: np.ndarray) -> Adaptation:
    return replace(adaptation, targets=adaptation.targets * ~dropped[:, None])


def _known(prior: Prior, labels: np.ndarray) -> np.ndarray:
    return (prior.people > 0) | np.isin(np.arange(len(prior.people)), labels)


def _credible_labels(
    labels: np.ndarray,
    responsibilities: Callable[[np.ndarray], np.ndarray],
    prior: Prior,
    copies: int,
) -> np.ndarray:
    """`labels` without those that would each, alone, take a class's windows away from it.

    A label is set aside if self-training gives its window another class, that class has no labels
    to hold its ground, and no second label makes the same correction.
    """
    classes = len(prior.people)
    labelled = labels >= 0
    defended = np.isin(np.arange(classes), labels)
    if not labelled.any() or defended.all():
        return labels
    guessed = responsibilities(np.full_like(labels, UNLABELLED)).argmax(1)
    corrections = guessed * classes + np.maximum(labels, 0)
    alone = np.bincount(corrections[labelled], minlength=classes**2)[corrections] <= copies
    doubtful = labelled & ~defended[guessed] & alone & (prior.people[labels] > 0)
    return np.where(doubtful, UNLABELLED, labels)


def _responsibilities(
    scaled: np.ndarray, whitened: np.ndarray, link: np.ndarray, prior: Prior, labels: np.ndarray
) -> np.ndarray:
    """Run the passes and return r, as (window, class). Whitening makes d a Euclidean distance."""
    given = one_hot(labels, len(prior.people))
    labelled = (labels >= 0)[:, None]
    unknown = np.where(_known(prior, labels), 0, -NEVER * 2 * _SOFTENING).astype(np.float32)
    initial = np.sqrt(prior.shares) / np.sqrt(prior.shares).sum()
    start = prior.model.means @ prior.model.whitener
    local = local_means(whitened, link)
    rows = np.flatnonzero(labels >= 0)
    shown = _surroundings(whitened, local[rows], labels[rows], prior)
    votes = _LABEL_WEIGHT * given[rows]
    centres = _map_means(votes, shown, start, prior, _PRIOR_WINDOWS)
    local_distances = squared_distances(local, centres)
    for number in range(_PASSES):
        distances = squared_distances(whitened, centres) + unknown
        nearest = distances.min(axis=1)
        usual = min(float(np.quantile(nearest, 0.3)), prior.stranger_distance)
        trust = 1 / (1 + np.minimum(nearest / (_OUTLIER_SCORE * usual), 100) ** 6)
        if number == 0 and prior.reference:
            distances = _with_reference(
                distances, scaled, votes, prior.model.unwhiten(shown), prior.reference
            )
        scores = np.where(labelled, NEVER * (1 - given), distances / np.float32(-2 * _SOFTENING))
        evidence = softmax(scores + _balancing_bias(scores, prior.shares))
        smoothed = smooth(evidence, link, prior.transitions, initial)
        trust *= _best_claim(local_distances, smoothed.argmax(axis=1))
        targets = np.where(labelled, given, smoothed * trust[:, None]).astype(np.float32)
        if number + 1 < _PASSES:
            centres = _map_means(targets, whitened, start, prior, _PRIOR_WINDOWS)
    return targets


def _with_reference(
    distances: np.ndarray,
    scaled: np.ndarray,
    votes: np.ndarray,
    shown: np.ndarray,
    reference: Prior,
) -> np.ndarray:
    """(1 - w) d + w e, with w = (P - 1) / (P - 1 + _EQUAL_SAY) for P reference people.

    d is from the fleet's model and e from the reference's, each less its least. The fleet has no
    labels, so it can agree on a mistake, such as a catch-all class that takes in its neighbours.
    The labels' `votes` for the points `shown` move the reference's means too.
    """
    others = max(0.0, float(reference.people.max()) - 1)
    say = others / (others + _EQUAL_SAY)
    taught = reference.people > 0
    means = _map_means(votes, shown, reference.model.means, reference, _PRIOR_WINDOWS)
    matrix, bias = reference.model.with_means(means).layer()
    own = -2 * (scaled @ matrix + bias)
    own, fleet = (each - each[:, taught].min(axis=1, keepdims=True) for each in (own, distances))
    return np.where(taught, (1 - say) * fleet + say * own, fleet)


def _surroundings(
    whitened: np.ndarray, points: np.ndarray, labels: np.ndarray, prior: Prior
) -> np.ndarray:
    """Each of the labelled `points` as the mean of the windows nearest to it.

    Among hundreds of inputs, one window is mostly noise. A mean that follows it moves away from
    all the other windows of its class, so that a right label could cost the class those windows.
    A class that only these labels show keeps them as they are: it may have no other windows.
    """
    points = points.copy()
    count = min(_SURROUNDING_WINDOWS, len(whitened))
    for label in np.unique(labels):
        own = labels == label
        if prior.people[label] and own.sum() <= _FEW_LABELS:
            nearest = np.argpartition(squared_distances(points[own], whitened), count - 1)
            points[own] = whitened[nearest[:, :count]].mean(axis=1)
    return points


def _best_claim(distances: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """t_i = 1 / (1 + (e_i / (_RIVAL * the 20% quantile of e in the window's class))^6).

    e is the squared distance from the mean of a window and its neighbours to its class's mean
    before any pass. A class that two activities compete for so goes to the one that fits it best,
    rather than to a blend of both.
    """
    claims = np.ones(len(classes), np.float32)
    for label in np.unique(classes):
        own = distances[classes == label, label]
        claims[classes == label] = 1 / (
            1 + np.minimum(own / (_RIVAL * np.quantile(own, 0.2)), 100) ** 6
        )
    return claims


def _balancing_bias(scores: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """b, from the damped Sinkhorn steps of unbalanced optimal transport (Chizat et al., 2018).

    A stranger's windows crowd into the few classes that lie in the middle of the others. A weak
    pull toward the expected counts undoes that, and moves only windows that were in doubt.
    """
    bias = np.zeros(len(shares), np.float32)
    for _ in range(5):
        surplus = np.log((softmax(scores + bias).sum(axis=0) + 1) / (shares * len(scores) + 1))
        bias = (bias + _BALANCE / (1 + _BALANCE) * (bias - surplus)) / 2
    return bias


def _map_means(
    targets: np.ndarray, points: np.ndarray, start: np.ndarray, prior: Prior, worth: float
) -> np.ndarray:
    """mu. With a_c = n_c / (n_c + k): u = sum_c a_c (the class's own mean - m_c) / (sum(a) + 1)."""
    informed = (prior.people > 0)[:, None]
    k = np.where(informed, np.float32(worth), np.float32(1e-3))
    counts = targets.sum(axis=0)[:, None]
    sums = targets.T @ points
    offsets = informed * (sums - counts * start) / (counts + k)
    common = offsets.sum(axis=0) / ((informed * counts / (counts + k)).sum() + 1)
    return (sums + k * (start + common)) / (counts + k)
