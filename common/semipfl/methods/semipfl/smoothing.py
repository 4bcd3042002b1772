"""Activities last: class probabilities that weigh a window's neighbours in time."""

import numpy as np

from semipfl.nn.dense import softmax

CHAIN = 64  # windows; chains of this length are smoothed side by side
_STAY = 0.99
_SPAN = 3  # windows compared on each side of a possible change
_CHANGE = 2.5  # times the usual difference, at which a change is as likely as not


def persistence(whitened: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """The probability that each window continues the activity of the one before it.

    c_t    = |sum of the _SPAN windows from t - sum of the _SPAN windows before t|^2
    stay_t = _STAY / (1 + (c_t / (_CHANGE * the 30% quantile of c))^4), or 0 after a gap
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
    return (follows * _STAY / (1 + (change / (_CHANGE * usual)) ** 4)).astype(np.float32)


def smooth(scores: np.ndarray, known: np.ndarray, stay: np.ndarray) -> np.ndarray:
    """Posterior class probabilities, (window, class), by forward-backward (Rabiner, 1989).

    The hidden Markov chain emits softmax(scores), or the one-hot row of `known` where there is a
    label. With C classes, its transitions are

        P(class j at t | class i at t - 1) = stay_t [i = j] + (1 - stay_t) / C

    The chain starts afresh every CHAIN windows.
    """
    count, classes = scores.shape
    labelled = known.any(axis=1, keepdims=True)
    evidence = _chains(np.where(labelled, known, softmax(scores)) + np.float32(1e-6), 1)
    stay = _chains(stay[:, None], 0)
    jump = (1 - stay) / classes
    forward, backward = np.empty_like(evidence), np.ones_like(evidence)
    belief = np.full_like(evidence[0], 1 / classes)
    for step in range(CHAIN):
        belief = (belief * stay[step] + jump[step]) * evidence[step]
        belief /= belief.sum(axis=1, keepdims=True)
        forward[step] = belief
    for step in range(CHAIN - 1, 0, -1):
        ahead = backward[step] * evidence[step]
        backward[step - 1] = ahead * (stay[step] / ahead.sum(axis=1, keepdims=True)) + jump[step]
    joint = (forward * backward).swapaxes(0, 1).reshape(-1, classes)[:count]
    return np.where(labelled, known, joint / joint.sum(axis=1, keepdims=True))


def _chains(rows: np.ndarray, filler: float) -> np.ndarray:
    """Cut (window, column) into (step, chain, column), padding the last chain with `filler`."""
    padded = np.pad(rows, ((0, -len(rows) % CHAIN), (0, 0)), constant_values=filler)
    return np.ascontiguousarray(padded.reshape(-1, CHAIN, rows.shape[1]).swapaxes(0, 1))
