"""The class model of the reference people and the fleet together: the M step of federated EM.

With x_pc the mean of person p's class c, and w_pc = n / (n + 3) for its n windows:

    m_c = sum_p w_pc x_pc / sum_p w_pc
    B   = sum_pc w_pc (x_pc - m_c)(x_pc - m_c)' / sum_pc w_pc

B is how people differ. The reference's covariance already holds its own people's B, so devices
get the largest positive directions of the difference, and add them to it.
"""

from dataclasses import dataclass

import numpy as np

from semipfl.core.message import Message
from semipfl.methods.reference import Reference
from semipfl.methods.semipfl.adaptation import HALF_WEIGHT
from semipfl.methods.semipfl.fleet import Panel
from semipfl.methods.semipfl.prior import MOST_DIRECTIONS, Prior
from semipfl.wire.quantise import quantise

_SETTLED_DISTANCE = (
    1.6  # a stranger's, for each input, once the reference is a small part of the fleet
)


@dataclass(frozen=True)
class People:
    weights: np.ndarray  # (person, class)
    means: np.ndarray  # (person, class, input)

    @classmethod
    def of_reference(cls, scaled: Reference, classes: int) -> "People":
        people = cls._empty(len(scaled.names), classes, scaled.inputs.shape[1])
        for rows in scaled.groups():
            place = scaled.subjects[rows[0]], scaled.labels[rows[0]]
            people.weights[place] = len(rows) / (len(rows) + HALF_WEIGHT)
            people.means[place] = scaled.inputs[rows].mean(axis=0)
        return people

    def joined_by(self, panels: list[Panel]) -> "People":
        """These people, then the devices whose means count."""
        names = sorted({name for panel in panels for name in panel if panel[name].counted})
        added = self._empty(len(names), *self.means.shape[1:])
        for label, panel in enumerate(panels):
            for row, name in enumerate(names):
                if name in panel and panel[name].counted:
                    added.weights[row, label] = panel[name].weight
                    added.means[row, label] = panel[name].mean
        return People(
            np.vstack([self.weights, added.weights]), np.vstack([self.means, added.means])
        )

    def sums(self) -> tuple[np.ndarray, np.ndarray]:
        """For each class, the sum of the weights and the weighted sum of the means."""
        return self.weights.sum(axis=0), np.einsum("pc,pcd->cd", self.weights, self.means)

    def offsets(self) -> np.ndarray:
        """x - m, shaped as `means`."""
        weights, sums = self.sums()
        return self.means - sums / np.maximum(weights, 1e-6)[:, None]

    def spread(self) -> np.ndarray:
        """B."""
        shown = self.weights > 0
        rows = self.offsets()[shown] * np.sqrt(self.weights[shown])[:, None]
        return rows.T @ rows / self.weights.sum()

    @classmethod
    def _empty(cls, count: int, classes: int, size: int) -> "People":
        return cls(
            np.zeros((count, classes), np.float32), np.zeros((count, classes, size), np.float32)
        )


@dataclass(frozen=True)
class FleetModel:
    means: np.ndarray  # (class, input)
    loadings: np.ndarray  # (class,): how far each class follows a wearer's style
    message: Message | None  # what `Prior.with_fleet` takes; None while no device counts


def fit_fleet_model(prior: Prior, reference: People, panels: list[Panel]) -> FleetModel:
    everyone = reference.joined_by(panels)
    loadings = _loadings(everyone, prior.model.whitener)
    own = len(reference.weights)
    if len(everyone.weights) == own:
        return FleetModel(prior.model.means, loadings, None)
    # The prior's means stand for the reference people, and for any secure sums.
    weights, sums = People(everyone.weights[own:], everyone.means[own:]).sums()
    people = prior.people + weights
    means = (prior.model.means * prior.people[:, None] + sums) / np.maximum(people, 1e-6)[:, None]
    values, vectors = np.linalg.eigh(everyone.spread() - reference.spread())
    top = slice(-MOST_DIRECTIONS, None)
    directions = (vectors[:, top] * np.sqrt(np.maximum(values[top], 0))).T
    share = prior.people.sum() / people.sum()
    settled = min(prior.stranger_distance, _SETTLED_DISTANCE * means.shape[1])
    distance = share * prior.stranger_distance + (1 - share) * settled
    arrays = {
        **quantise("directions", directions.ravel()),
        "people": people.astype(np.float32),
        "stranger_distance": np.array([distance], np.float32),
    }
    return FleetModel(means, loadings, Message("fleet", arrays, {"directions": len(directions)}))


def _loadings(people: People, whitener: np.ndarray) -> np.ndarray:
    """The slope of each class's offset on the mean offset of the same person's other classes."""
    weights = people.weights[:, :, None]
    offsets = (people.offsets() * (weights > 0)) @ whitener
    others = (weights * offsets).sum(axis=1, keepdims=True) - weights * offsets
    others /= weights.sum(axis=1, keepdims=True) - weights + 1
    slopes = (weights * offsets * others).sum(axis=(0, 2))
    return np.clip(slopes / ((weights * others * others).sum(axis=(0, 2)) + 1e-6), 0, 1.5)
