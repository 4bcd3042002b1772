"""Activities last: class probabilities that weigh a window's neighbours in time.

The classes are the states of a hidden Markov chain (Rabiner, 1989) with transitions A. A window's
probabilities p give its evidence e = p + floor, where the floor lets neighbours overrule a model
that is too sure.
"""

import numpy as np

_STAY = 0.7  # a stickier chain gains little on long activities, and wipes out short ones
_FLOOR = 0.02
_SURPRISE = 0.1  # a wearer changes activity in ways that a scripted reference never did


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
    probabilities: np.ndarray, joined: np.ndarray, transitions: np.ndarray | None = None
) -> np.ndarray:
    """Smooth a whole recording's (window, class) probabilities, from both sides.

    `joined`, (window,), says whether a window directly follows the one before it. The backward
    pass is b_{t-1} = A (e_t * b_t), and the result is proportional to f_t * b_t.
    """
    forward = Smoother(probabilities.shape[1], transitions)
    beliefs = forward.push(probabilities, joined)
    later = np.ones(probabilities.shape[1])
    for row in range(len(beliefs) - 1, 0, -1):
        if joined[row]:
            later = forward.transitions @ ((probabilities[row] + _FLOOR) * later)
        else:
            later = np.ones_like(later)
        later /= later.sum()
        beliefs[row - 1] *= later
    beliefs /= beliefs.sum(axis=1, keepdims=True)  # in place, as ten days of windows may come
    return beliefs


def _evidence(probabilities: np.ndarray) -> np.ndarray:
    return probabilities + probabilities.dtype.type(_FLOOR)
