"""A prediction is a product of four experts, and here their weights are chosen.

    p = softmax(w_0 own + w_1 fleet + w_2 log(share) + w_3 log(mixed + FLOOR))

`own` and `fleet` are the log-likelihoods under the device's and the fleet's class model, `share`
is each class's share of the device's windows, and `mixed` is the output of the base models.
"""

import numpy as np

from semipfl.nn.dense import one_hot, softmax

NAMES = ("own class model", "fleet's class model", "class shares", "base models")
USUAL_WEIGHTS = np.array([0.13, 0.13, 0.0, 0.2], np.float32)
FLOOR = 0.01  # the base models alone rule no class out

_UNITS = np.array([0.12, 0.12, 0.5, 0.4])  # a large change in each weight
_STEPS = (0.5, 0.25, 0.125)
_LEAST_SHARE = np.array([0.5, 0, 0, 0])  # the wearer's own labels must always count


def combine(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(window, class) probabilities from (expert, window, class) scores."""
    return softmax(np.tensordot(weights.astype(np.float32), scores, 1))


def choose_weights(
    scores: np.ndarray, labels: np.ndarray, start: np.ndarray, caution: np.ndarray
) -> np.ndarray:
    """The weights w = s v with the least loss on held-out labelled windows, by coordinate search.

        loss = sum_i a_i |p_i - one_hot(y_i)|^2 + sum_j caution_j z_j^2
        z    = (log s, then (v - start) / _UNITS)

    That is the Brier score, which a few wild windows cannot dominate. a_i has mean 1, and falls
    with the root of the size of its class, between accuracy and macro-F1. The scale s only
    calibrates the confidence, whereas v changes the answers.
    """
    truth = one_hot(labels, scores.shape[2])
    importance = np.bincount(labels)[labels] ** -0.5
    importance /= importance.mean()

    def weights_at(point: np.ndarray) -> np.ndarray:
        return np.exp(point[0]) * np.maximum(start + point[1:] * _UNITS, start * _LEAST_SHARE)

    def loss(point: np.ndarray) -> float:
        errors = ((combine(scores, weights_at(point)) - truth) ** 2).sum(axis=1)
        penalty = caution @ point**2
        return float(importance @ errors + penalty)

    best = np.zeros(1 + len(start))
    least = loss(best)
    for step in np.repeat(_STEPS, 2):
        for move in np.kron(np.eye(len(best)), [[1], [-1]]):
            if (value := loss(best + step * move)) < least:
                best = best + step * move
                least = value
    return weights_at(best).astype(np.float32)


def describe_weights(weights: np.ndarray) -> str:
    return ", ".join(f"{name} {weight:.2f}" for name, weight in zip(NAMES, weights, strict=True))
