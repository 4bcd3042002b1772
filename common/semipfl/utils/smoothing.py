"""Activities last: class probabilities that weigh a window's neighbours in time.

The classes are the states of a hidden Markov chain (Rabiner, 1989) with transitions A. A window's
probabilities p give its evidence e = p + floor, where the floor lets neighbours overrule a model
that is too sure.
"""

import numpy as np

_STAY = 0.7  # a stickier chain gains little on long activities, and wipes out short ones
_FLOOR = 0.02
_SURPRISE = 0.1  # a wearer changes activity in ways that a scripted reference never did
_PIECE = 2048  # windows


class Smoother:
    """Smooths a stream from the past alone, by the forward pass: f_t = e_t * (f_{t-1} A).

    `transitions` are a model's (class, class) chances of one class after another. Without them,
    every class is equally likely to go on.
    """

    def __init__(self, classes: int, transitions: np.ndarray | None = None) -> None:
        if transitions is None:
            self.transitions = _STAY * np.eye(classes) + (1 - _STAY) / classes
        else:
            self.transitions = (1 - _SURPRISE) * transitions + _SURPRISE / classes
        self._belief: np.ndarray | None = None

    def push(self, probabilities: np.ndarray, joined: np.ndarray) -> np.ndarray:
        """Smooth the next (window, class) rows. The chain restarts where `joined` is False."""
        beliefs = _evidence(probabilities)
        for belief, goes_on in zip(beliefs, joined.tolist(), strict=True):
            if goes_on and self._belief is not None:
                belief *= self._belief @ self.transitions
            belief /= belief.sum()
            self._belief = belief
        if len(beliefs):
            self._belief = beliefs[-1].copy()
        return beliefs


def smooth(
    probabilities: np.ndarray,
    joined: np.ndarray,
    transitions: np.ndarray | None = None,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """Smooth a whole recording's (window, class) probabilities, from both sides.

    `joined`, (window,), says whether a window directly follows the one before it. The backward
    pass is b_{t-1} = A (e_t * b_t), and the result is proportional to f_t * b_t. It is written to
    `out`, another array of the same shape. Only slices of the two are taken, so both may be paged.
    """
    out = np.empty_like(probabilities) if out is None else out
    forward = Smoother(probabilities.shape[1], transitions)
    pieces = [slice(first, first + _PIECE) for first in range(0, len(joined), _PIECE)]
    for piece in pieces:
        out[piece] = forward.push(probabilities[piece], joined[piece])
    unlinked = later = np.ones(probabilities.shape[1])
    for piece in reversed(pieces):
        beliefs = out[piece]
        rows = zip(beliefs, _evidence(probabilities[piece]), joined[piece].tolist(), strict=True)
        for belief, evidence, goes_on in reversed(list(rows)):
            later = later / later.sum()
            belief *= later
            later = forward.transitions @ (evidence * later) if goes_on else unlinked
        out[piece] = beliefs / beliefs.sum(axis=1, keepdims=True)
    return out


def _evidence(probabilities: np.ndarray) -> np.ndarray:
    return probabilities + probabilities.dtype.type(_FLOOR)
