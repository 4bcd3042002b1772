"""How well windows fit the class model in an orientation, and the search for a better one.

An orientation is a (channel, channel) matrix O that turns a device's samples into the reference's
axes: `windows @ O.T`. A window's misfit is the logarithm of its squared Mahalanobis distance to the
mean of its label, or else to the nearest mean. Rotations are proposed cheaply from templates
(features/rotation.py) and kept only if they lower the misfit.
"""

from functools import cached_property

import numpy as np

from semipfl.features.rotation import rotations_about
from semipfl.features.scaler import Scaler
from semipfl.methods.semipfl.gaussian import ClassModel, squared_distances
from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.nn.dense import one_hot, softmax

_BATCH = 128  # windows, whose statistics take several times their own memory
_SOFTENING = 6.0  # divides the log-likelihoods of the features that no rotation changes
_SIGN_MARGIN = 0.02  # by which reversed signs must fit better than a plain rotation
_PROBE = 0.1  # radians, for slopes by finite differences
_LONGEST_STEP = 0.35  # radians


class OrientationSearch:
    """`templates` is (class, statistic) for all sensors side by side, or None to search nothing."""

    def __init__(
        self, spec: ModelSpec, scaler: Scaler, model: ClassModel, templates: np.ndarray | None
    ) -> None:
        self.spec = spec
        self.scaler = scaler
        self.model = model
        self.sensors = [] if templates is None else spec.sensors
        self._templates = templates

    def scaled(self, windows: np.ndarray, orientation: np.ndarray) -> np.ndarray:
        return self.scaler(self.spec.describe(windows, orientation))

    def misfit(self, scaled: np.ndarray, labels: np.ndarray) -> np.ndarray:
        distances = self.model.distances(scaled)
        nearest = np.where(labels >= 0, labels, distances.argmin(axis=1))
        return np.log(distances[np.arange(len(labels)), nearest])

    def evidence(self, windows: np.ndarray, scaled: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """(sensor, window, 180). `scaled` may be in any orientation: it only suggests classes."""
        assert self._templates is not None
        columns, marginal = self._invariant
        guessed = softmax(marginal.distances(scaled[:, columns]) / (-2 * _SOFTENING))
        classes = np.where(labels[:, None] >= 0, one_hot(labels, len(marginal.means)), guessed)
        ends = np.cumsum([sensor.size for sensor in self.sensors])[:-1]
        wanted = np.split(classes @ self._templates, ends, axis=1)
        pairs = list(zip(self.sensors, wanted, strict=True))
        batches = [slice(first, first + _BATCH) for first in range(0, len(windows), _BATCH)]
        found = [
            [sensor.evidence(sensor.statistics(windows[rows]), own[rows]) for sensor, own in pairs]
            for rows in batches
        ]
        return np.concatenate(found, axis=1)

    def improve(
        self, windows: np.ndarray, labels: np.ndarray, evidence: np.ndarray, start: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The best orientation found from `start`, and its mean misfit on a few `windows`.

        `evidence` is (sensor, 180), summed over all the windows that these stand for.
        """
        best = start
        least = self.mean_misfit(windows, labels, start)
        for sensor, own in zip(self.sensors, evidence, strict=True):
            proposals = sensor.proposals(own, best)
            misfits = np.array([self.mean_misfit(windows, labels, each) for each in proposals])
            index = int(np.argmin(misfits + _SIGN_MARGIN * (np.arange(len(misfits)) > 0)))
            if misfits[index] < least:
                best = proposals[index]
                least = float(misfits[index])
        return best, least

    def polish(
        self, windows: np.ndarray, labels: np.ndarray, start: np.ndarray, steps: int = 2
    ) -> tuple[np.ndarray, float]:
        """`start` after a few Gauss-Newton steps on three angles a sensor, and its mean misfit."""
        identity = np.eye(len(start), dtype=np.float32)
        best = start
        least = self.mean_misfit(windows, labels, start)
        for sensor in self.sensors:
            probes = [sensor.turned(identity, turn) for turn in rotations_about(_PROBE * np.eye(3))]
            for _ in range(steps):
                angles = self._gauss_newton(windows, labels, best, probes)
                trial = sensor.turned(identity, rotations_about(angles[None])[0]) @ best
                misfit = self.mean_misfit(windows, labels, trial)
                if misfit >= least:
                    break
                best = trial
                least = misfit
        return best, least

    def mean_misfit(self, windows: np.ndarray, labels: np.ndarray, turn: np.ndarray) -> float:
        return float(self.misfit(self.scaled(windows, turn), labels).mean())

    def moving(self, windows: np.ndarray) -> np.ndarray:
        return np.any([sensor.moving(windows) for sensor in self.sensors], axis=0)

    def _gauss_newton(
        self, windows: np.ndarray, labels: np.ndarray, at: np.ndarray, probes: list[np.ndarray]
    ) -> np.ndarray:
        """The angles a that minimise sum_i |r_i + J_i a|^2 / |r_i|^2, for whitened residuals r."""
        whitener = self.model.whitener
        whitened = self.scaled(windows, at) @ whitener
        centres = self.model.means @ whitener
        nearest = np.where(labels >= 0, labels, squared_distances(whitened, centres).argmin(axis=1))
        residuals = whitened - centres[nearest]
        weights = 1 / (np.linalg.norm(residuals, axis=1, keepdims=True) + 1e-3)
        moved = [self.scaled(windows, probe @ at) @ whitener - whitened for probe in probes]
        slopes = np.stack([(each * weights).ravel() / _PROBE for each in moved], axis=1)
        angles = np.linalg.lstsq(slopes, -(residuals * weights).ravel(), rcond=None)[0]
        # Features bend sharply with the angle, which makes the plain step too short.
        angles = 2 * angles
        return angles * min(1, _LONGEST_STEP / (np.linalg.norm(angles) + 1e-9))

    @cached_property
    def _invariant(self) -> tuple[np.ndarray, ClassModel]:
        """The scaled inputs that no rotation changes, and the class model of those alone."""
        sources, signs = self.spec.poses
        fixed = ((sources == sources[0]) & (signs == 1)).all(axis=0)
        columns = np.flatnonzero(fixed[self.scaler.columns])
        model = self.model
        return columns, ClassModel(model.means[:, columns], model.covariance[columns][:, columns])
