"""Activities last: class probabilities that weigh a training window's neighbours in time."""

import numpy as np

CHAIN = 64  # windows; chains of this length are smoothed side by side
_SPAN = 3  # windows compared on each side of a possible change
_CHANGE = 2.5  # times the usual difference, at which a change is as likely as not
_IMAGINED_STAYS = 2.0
_IMAGINED_CHANGES = 0.3


def count_transitions(labels: np.ndarray, follows: np.ndarray, classes: int) -> np.ndarray:
    """(class, class): how often each class follows each in labelled windows, as probabilities.

    A few imagined windows keep every step possible, and make a class with no windows last.
    """
    counts = _IMAGINED_STAYS * np.eye(classes) + _IMAGINED_CHANGES / classes
    np.add.at(counts, (labels[:-1][follows[1:]], labels[1:][follows[1:]]), 1)
    return (counts / counts.sum(axis=1, keepdims=True)).astype(np.float32)


def continuity(whitened: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """How far each window's class may depend on that of the window before it, from 0 to 1.

    c_t    = |sum of the _SPAN windows from t - sum of the _SPAN windows before t|^2
    link_t = 1 / (1 + (c_t / (_CHANGE * the 30% quantile of c))^4), or 0 after a gap
    """
    if not follows.any():
        return np.zeros(len(follows), np.float32)
    padded = np.pad(whitened, ((_SPAN, _SPAN), (0, 0)), "edge")
    difference = np.zeros_like(whitened)
    for offset in range(_SPAN):
        difference += padded[_SPAN + offset :][: len(whitened)]
        difference -= padded[offset:][: len(whitened)]
    change = np.einsum("wi,wi->w", difference, difference).astype(np.float64)
    usual = np.quantile(change[follows], 0.3) + 1e-6
    return (follows / (1 + (change / (_CHANGE * usual)) ** 4)).astype(np.float32)


def local_means(points: np.ndarray, link: np.ndarray) -> np.ndarray:
    """Each point averaged with _SPAN on either side, as far as the links between them hold."""
    totals = points.copy()
    counts = np.ones((len(points), 1), np.float32)
    joined = np.ones_like(counts)
    for offset in range(1, _SPAN + 1):
        joined = joined[:-1] * link[offset:, None]
        totals[offset:] += joined * points[:-offset]
        totals[:-offset] += joined * points[offset:]
        counts[offset:] += joined
        counts[:-offset] += joined
    return totals / counts


def smooth(
    evidence: np.ndarray, link: np.ndarray, transitions: np.ndarray, initial: np.ndarray
) -> np.ndarray:
    """Posterior class probabilities, (window, class), by forward-backward (Rabiner, 1989).

    The hidden Markov chain emits `evidence`, starts afresh every CHAIN windows, and steps by

        P(class j at t | class i at t - 1) = link_t transitions_ij + (1 - link_t) initial_j
    """
    count, classes = evidence.shape
    evidence = _chains(evidence.astype(np.float32) + np.float32(1e-6), 1)
    link = _chains(link[:, None], 0)
    link[0] = 0
    afresh = (1 - link) * initial
    forward, backward = np.empty_like(evidence), np.ones_like(evidence)
    belief = np.zeros_like(evidence[0])
    for step in range(CHAIN):
        belief = (belief @ transitions * link[step] + afresh[step]) * evidence[step]
        belief /= belief.sum(axis=1, keepdims=True)
        forward[step] = belief
    for step in range(CHAIN - 1, 0, -1):
        ahead = backward[step] * evidence[step]
        ahead /= ahead.sum(axis=1, keepdims=True)
        restart = (ahead * afresh[step]).sum(axis=1, keepdims=True)
        backward[step - 1] = ahead @ transitions.T * link[step] + restart
    joint = (forward * backward).swapaxes(0, 1).reshape(-1, classes)[:count]
    return joint / joint.sum(axis=1, keepdims=True)


def _chains(rows: np.ndarray, filler: float) -> np.ndarray:
    """Cut (window, column) into (step, chain, column), padding the last chain with `filler`."""
    padded = np.pad(rows, ((0, -len(rows) % CHAIN), (0, 0)), constant_values=filler)
    return np.ascontiguousarray(padded.reshape(-1, CHAIN, rows.shape[1]).swapaxes(0, 1))
