"""Finds the rotation that turns a three-axis sensor's windows toward their classes' templates.

Each window gives a few vectors s and matrices S that turn with the sensor. With t and T the same
statistics of the window's class in the reference, weighted by their precision, a rotation R scores

    t' R s + trace(T' R S R')

summed over statistics and windows. This is Wahba's problem (1965) with second-order terms. It is
linear in R and in kron(R, R), so any number of windows adds up to one short vector of evidence.
"""

import itertools
from collections.abc import Sequence
from functools import cache

import numpy as np

from semipfl.features.channel_layout import ChannelLayout, Triad

# The signs of (acceleration, rate of turn) on top of a rotation. The second is a mirror, which is
# both the other wrist and the convention of iOS. In the last two the gyroscope counts backwards.
SIGNS = ((1, 1), (-1, 1), (1, -1), (-1, -1))

_GRID = 512  # rotations, about 20 degrees apart
_REFINING_STEPS = (0.2, 0.1, 0.05, 0.025)  # radians
_FLOOR = 1e-3  # of a triad's deviation: less than this counts as no movement
_LEAST_VARIANCE = 0.01  # of a statistic within a class, so that one person gives no certainty
_MOVING = 0.04  # deviation over mean of the acceleration: about 0.04 g


class Sensor:
    """The triads that are in one case, and so turn together."""

    def __init__(self, triads: Sequence[Triad], deviation: Sequence[float]) -> None:
        self.triads = sorted(triads, key=lambda triad: triad.axes != triad.gravity)
        self._axes = [axis for triad in self.triads for axis in triad.axes]
        scales = np.array(deviation, np.float32)[self._axes].reshape(-1, 3).mean(axis=1)
        self._scale = np.repeat(scales, 3)
        self._pairs = list(itertools.combinations_with_replacement(range(len(triads)), 2))
        spins = np.array([triad.spins for triad in self.triads])
        self._vector_spins = np.tile(spins, 2)
        self._matrix_mixed = np.tile([spins[i] != spins[j] for i, j in self._pairs], 3)
        self._widths = np.repeat([3, 9], [len(self._vector_spins), len(self._matrix_mixed)])
        self.size = int(self._widths.sum())
        self.signs = SIGNS if spins.any() and not spins.all() else (SIGNS[0], SIGNS[3])

    def statistics(self, windows: np.ndarray) -> np.ndarray:
        """(window, `size`): each triad's mean and skew, then for each pair of triads the
        covariance of their samples, of their steps, and of one's samples with the other's steps.
        """
        count = len(windows)
        signals = np.ascontiguousarray((windows[:, :, self._axes] / self._scale).swapaxes(1, 2))
        triads = np.clip(signals, -1e6, 1e6).reshape(count, len(self.triads), 3, windows.shape[1])
        mean = triads.mean(axis=3)
        unit, spread = _unit(triads - mean[..., None])
        steps, _ = _unit(np.diff(triads))
        direction = mean / (np.linalg.norm(mean, axis=2, keepdims=True) + spread[..., 0])
        skew = (unit * (unit * unit).sum(axis=2, keepdims=True)).mean(axis=3)
        skew /= 1 + np.linalg.norm(skew, axis=2, keepdims=True)
        parts = [direction, skew]
        middle = (unit[..., 1:] + unit[..., :-1]) / 2
        for first, second in ((unit, unit), (steps, steps), (middle, steps)):
            parts += [
                first[:, i] @ second[:, j].swapaxes(1, 2) / first.shape[3] for i, j in self._pairs
            ]
        return np.hstack([part.reshape(count, np.prod(part.shape[1:])) for part in parts])

    def templates(self, statistics: np.ndarray, labels: np.ndarray, classes: int) -> np.ndarray:
        """(class, `size`): each class's mean statistics, each divided by its variance."""
        templates = np.zeros((classes, self.size), np.float32)
        starts = np.cumsum(self._widths) - self._widths
        for label in np.unique(labels):
            own = statistics[labels == label]
            variances = np.add.reduceat(own.var(axis=0), starts) / self._widths + _LEAST_VARIANCE
            templates[label] = own.mean(axis=0) / np.repeat(variances, self._widths)
        return templates

    def evidence(self, statistics: np.ndarray, templates: np.ndarray) -> np.ndarray:
        """(window, 180), given the template that each window should match."""
        count = len(statistics)
        split = 3 * len(self._vector_spins)
        parts = []
        for columns, width, kinds in (
            (slice(split), 3, self._vector_spins),
            (slice(split, None), 9, self._matrix_mixed),
        ):
            own = statistics[:, columns].reshape(count, len(kinds), width)
            wanted = templates[:, columns].reshape(count, len(kinds), width)
            for chosen in (~kinds, kinds):
                products = wanted[:, chosen].swapaxes(1, 2) @ own[:, chosen]
                parts.append(products.reshape(count, width * width))
        return np.hstack(parts)

    def grid_scores(self, evidence: np.ndarray) -> np.ndarray:
        """(row of `evidence`, sign and rotation), over rotations spread evenly."""
        return np.hstack([evidence @ _grid_basis(signs).T for signs in self.signs])

    def score(self, evidence: np.ndarray, orientation: np.ndarray) -> np.ndarray:
        """The score of each row of `evidence` under this sensor's part of `orientation`."""
        blocks = {t.spins: orientation[np.ix_(t.axes, t.axes)] for t in self.triads}
        rotation = next(iter(blocks.values()))
        signs = [round(np.linalg.det(blocks.get(spins, rotation))) for spins in (False, True)]
        rotation = rotation * round(np.linalg.det(rotation))
        return evidence @ _basis(rotation[None], (signs[0], signs[1]))[0]

    def proposals(self, evidence: np.ndarray, orientation: np.ndarray) -> list[np.ndarray]:
        """For each pair of signs, `orientation` with this sensor turned as `evidence` favours."""
        proposals = []
        for signs in self.signs:
            rotation = _grid()[(_grid_basis(signs) @ evidence).argmax()]
            for step in _REFINING_STEPS:
                nearby = _small_turns(step) @ rotation
                rotation = nearby[(_basis(nearby, signs) @ evidence).argmax()]
            proposals.append(self.turned(orientation, rotation, signs))
        return proposals

    def turned(
        self, orientation: np.ndarray, rotation: np.ndarray, signs: tuple[int, int] = SIGNS[0]
    ) -> np.ndarray:
        """A copy of the (channel, channel) `orientation` in which this sensor has `rotation`."""
        orientation = orientation.copy()
        for triad in self.triads:
            orientation[np.ix_(triad.axes, triad.axes)] = rotation * signs[triad.spins]
        return orientation

    def moving(self, windows: np.ndarray) -> np.ndarray:
        """Which windows show movement. A still one fits any posture once it is turned."""
        anchor = windows[:, :, self._axes[:3]].astype(np.float64)
        mean = anchor.mean(axis=1)
        return anchor.var(axis=1).sum(axis=1) > _MOVING**2 * (mean * mean).sum(axis=1)

    def describe(self, orientation: np.ndarray) -> str:
        """This sensor's part of `orientation`, in words."""
        blocks = [orientation[np.ix_(triad.axes, triad.axes)] for triad in self.triads]
        flipped = [np.linalg.det(block) < 0 for block in blocks]
        cosine = (np.trace(blocks[0]) * (-1 if flipped[0] else 1) - 1) / 2
        words = f"turned by {np.degrees(np.arccos(np.clip(cosine, -1, 1))):.0f} degrees"
        if flipped[0]:
            words += ", with acceleration of the opposite sign (as on iOS, or the other wrist)"
        if any(flip and triad.spins for flip, triad in zip(flipped, self.triads, strict=True)):
            words += ", with a gyroscope of the opposite sign"
        return words


def find_sensors(channels: Sequence[str], deviation: Sequence[float]) -> list[Sensor]:
    """One for each accelerometer among `channels`, with the triads beside it."""
    triads = ChannelLayout(channels).triads
    anchors = dict.fromkeys(triad.gravity for triad in triads)
    return [Sensor([t for t in triads if t.gravity == anchor], deviation) for anchor in anchors]


def rotations_about(vectors: np.ndarray) -> np.ndarray:
    """(n, 3, 3): the turn about each of (n, 3) vectors by its length, by Rodrigues' formula."""
    angles = np.linalg.norm(vectors, axis=1)[:, None, None]
    cross = np.cross(np.eye(3), vectors[:, None]) / np.maximum(angles, 1e-12)
    return np.eye(3) + np.sin(angles) * cross + (1 - np.cos(angles)) * cross @ cross


def _unit(triads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    spread = np.sqrt((triads * triads).sum(axis=(2, 3), keepdims=True) / triads.shape[3]) + _FLOOR
    return triads / spread, spread


def _basis(rotations: np.ndarray, signs: tuple[int, int]) -> np.ndarray:
    """(rotation, 180), whose product with evidence is the score."""
    flat = rotations.reshape(-1, 9)
    squared = np.einsum("rik,rjl->rijkl", rotations, rotations).reshape(-1, 81)
    parts = [signs[0] * flat, signs[1] * flat, squared, signs[0] * signs[1] * squared]
    return np.hstack(parts).astype(np.float32)


@cache
def _grid() -> np.ndarray:
    """Rotations spread evenly: the super-Fibonacci spiral of unit quaternions (Alexa, 2022)."""
    steps = np.arange(_GRID) + 0.5
    inner = np.sqrt(steps / _GRID)
    outer = np.sqrt(1 - steps / _GRID)
    first = 2 * np.pi * steps / np.sqrt(2)
    second = 2 * np.pi * steps / 1.533751168755204  # the root of x^4 = x + 4
    axes = np.stack([inner * np.sin(first), inner * np.cos(first), outer * np.sin(second)], axis=1)
    angles = 2 * np.arccos(outer * np.cos(second))
    return rotations_about(axes * (angles / np.linalg.norm(axes, axis=1))[:, None])


@cache
def _grid_basis(signs: tuple[int, int]) -> np.ndarray:
    return _basis(_grid(), signs)


@cache
def _small_turns(step: float) -> np.ndarray:
    return rotations_about(step * np.array(list(itertools.product((0, -1, 1), repeat=3))))
