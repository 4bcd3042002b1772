"""Class statistics that devices add up in secret, and the class model that their total gives.

A device sends, for each class that it shares, a weight of at most 1 and the weighted mean of
its windows; and their second moment. Both are taken about the server's class means.
"""

import numpy as np

from semipfl.methods.semipfl.adaptation import HALF_WEIGHT, Adaptation
from semipfl.methods.semipfl.gaussian import RIDGE, ClassModel
from semipfl.methods.semipfl.model_spec import ModelSpec

_ROUNDING = 1e-3


def statistics_length(spec: ModelSpec) -> int:
    return spec.classes * (1 + spec.inputs) + spec.inputs * (spec.inputs + 1) // 2


def statistics_bound(spec: ModelSpec) -> float:
    """The L2 norm to which a device's vector is clipped."""
    return spec.inputs**0.5 * (2 + spec.classes**0.5)


def class_statistics(own: Adaptation, server: ClassModel, shared: np.ndarray) -> np.ndarray:
    """The vector that a device adds to the secure sum: w, s and the lower triangle of Q / classes.

    With responsibilities r (zero for a class that is not `shared`) and the server's means m_c:

        a_ic = r_ic / (sum_j r_jc + HALF_WEIGHT)
        w_c  = sum_i a_ic
        s_c  = sum_i a_ic (x_i - m_c)
        Q    = sum_ic a_ic (x_i - m_c)(x_i - m_c)'
    """
    classes, size = server.means.shape
    targets = own.targets * shared
    shares = targets / (targets.sum(axis=0) + HALF_WEIGHT)
    weights = shares.sum(axis=0)[:, None]
    sums = shares.T @ own.scaled - weights * server.means
    cross = sums.T @ server.means
    moment = (own.scaled * shares.sum(axis=1, keepdims=True)).T @ own.scaled
    moment -= cross + cross.T + (weights * server.means).T @ server.means
    return np.concatenate([weights[:, 0], sums.ravel(), moment[np.tril_indices(size)] / classes])


def is_plausible(total: np.ndarray, devices: int, spec: ModelSpec) -> bool:
    """Whether real windows could have given this sum, up to rounding.

    They give 0 <= w_c <= devices, and a positive semi-definite Q - sum_c s_c s_c' / w_c.
    """
    weights, sums, moment = _unpack(total, spec.classes, spec.inputs)
    slack = _ROUNDING * devices * spec.classes
    if weights.min() < -slack or weights.max() > devices + slack:
        return False
    scatter = moment - sums.T @ (sums / (np.abs(weights) + slack))
    return bool(np.linalg.eigvalsh(scatter)[0] > -slack)


def without_rare_classes(total: np.ndarray, quorum: int, spec: ModelSpec) -> np.ndarray:
    """`total` without the means of the classes that fewer than `quorum` devices added to.

    No device's weight reaches 1, so a weight over quorum - 1 proves that there were enough. The
    means also leave Q, which keeps only the scatter about them.
    """
    weights, sums, moment = _unpack(total, spec.classes, spec.inputs)
    rare = weights <= quorum - 1 + _ROUNDING
    if not (rare & (weights > _ROUNDING)).any():
        return total
    moment -= (sums * rare).T @ (sums / np.maximum(weights, _ROUNDING))
    triangle = moment[np.tril_indices(spec.inputs)] / spec.classes * (not rare.all())
    return np.concatenate([(weights * ~rare).ravel(), (sums * ~rare).ravel(), triangle])


def pool(server: ClassModel, subjects: np.ndarray, total: np.ndarray) -> ClassModel:
    """The class model of the server's subjects and the peers together, each person alike.

    With w, s and Q summed over devices, the server's covariance S, and n_c = subjects_c + w_c:

        mean_c     = m_c + s_c / n_c
        covariance = (sum(subjects) S + Q - sum_c s_c s_c' / n_c + RIDGE sum(w) I) / sum(n)
    """
    classes, size = server.means.shape
    weights, sums, moment = _unpack(total, classes, size)
    weights = np.maximum(weights, 0)
    people = np.maximum(weights + subjects[:, None], _ROUNDING)
    scatter = moment - sums.T @ (sums / people) + RIDGE * weights.sum() * np.eye(size)
    covariance = (subjects.sum() * server.covariance + scatter) / people.sum()
    return ClassModel(server.means + sums / people, covariance, server.temperature)


def _unpack(total: np.ndarray, classes: int, size: int) -> tuple[np.ndarray, ...]:
    weights, sums, triangle = np.split(total, [classes, classes * (1 + size)])
    moment = np.zeros((size, size))
    moment[np.tril_indices(size)] = triangle * classes
    return weights[:, None], sums.reshape(classes, size), moment + np.tril(moment, -1).T
