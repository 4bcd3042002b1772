"""The class model: a Gaussian for each class, all with one covariance.

This is linear discriminant analysis with equal priors and a ridge (Hastie, Tibshirani and Friedman,
The Elements of Statistical Learning, section 4.3).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.nn.dense import Layer, one_hot, softmax
from semipfl.wire.quantise import dequantise, quantise

RIDGE = 0.05
_TEMPERATURES = np.geomspace(1, 256, 33)
_USUAL_TEMPERATURE = 10.0
_FOLDS = 4


@dataclass(frozen=True)
class ClassModel:
    means: np.ndarray  # (class, input)
    covariance: np.ndarray  # with its ridge
    temperature: float = _USUAL_TEMPERATURE  # divides scores to calibrate them for a new person

    @classmethod
    def fit(
        cls,
        scaled: np.ndarray,
        labels: np.ndarray,
        classes: int,
        ridge: float = RIDGE,
        *,
        balanced: bool = False,
    ) -> "ClassModel":
        """Class means, and the pooled within-class covariance + ridge * max(1, inputs / n) * I.

        If `balanced`, each class has an equal part in the covariance, whatever its size.
        """
        member = one_hot(labels, classes)
        means = member.T @ scaled / np.maximum(member.sum(axis=0), 1)[:, None]
        residuals = scaled - means[labels]
        if balanced:
            sizes = member.sum(axis=0)
            residuals *= np.sqrt(len(labels) / (sizes > 0).sum() / sizes[labels])[:, None]
        covariance = residuals.T @ residuals / max(len(scaled), 1)
        # With few windows for its size, a covariance deserves less trust.
        ridge *= max(1, scaled.shape[1] / max(len(scaled), 1))
        covariance[np.diag_indices_from(covariance)] += ridge
        return cls(means, covariance)

    @classmethod
    def calibrated(
        cls,
        scaled: np.ndarray,
        labels: np.ndarray,
        subjects: np.ndarray,
        classes: int,
        *,
        balanced: bool = False,
    ) -> "ClassModel":
        """`fit`, with the temperature chosen by cross-validation over subjects."""
        model = cls.fit(scaled, labels, classes, balanced=balanced)
        scores = []
        truth = []
        for fold in np.unique(subjects % _FOLDS):
            others = subjects % _FOLDS != fold
            held = ~others & np.isin(labels, labels[others])
            if held.any():
                matrix, bias = cls.fit(scaled[others], labels[others], classes).layer()
                scores.append(scaled[held] @ matrix + bias)
                truth.append(labels[held])
        if not scores:
            return model
        temperature = best_temperature(np.concatenate(scores), np.concatenate(truth))
        return cls(model.means, model.covariance, temperature)

    @classmethod
    def read(cls, message: Message, classes: int, size: int) -> "ClassModel":
        """The inverse of `arrays`. Raises MessageError if the message holds no valid model."""
        factor = np.diag(message.array("diagonal", (size,), np.float32))
        temperature = float(message.array("temperature", (1,), np.float32)[0])
        if factor.diagonal().min() <= 0 or temperature <= 0:
            raise MessageError("the class model's spread is not positive")
        factor[np.tri(size, k=-1, dtype=bool)] = dequantise(
            message, "factor", size * (size - 1) // 2
        )
        means = message.array("means", (classes, size), np.float16).astype(np.float32)
        return cls(means, factor @ factor.T, temperature)

    def arrays(self) -> dict[str, np.ndarray]:
        """The covariance travels as its Cholesky factor, so rounding leaves it positive."""
        factor = self._factor
        return {
            "means": self.means.astype(np.float16),
            "diagonal": factor.diagonal().copy(),
            **quantise("factor", factor[np.tri(len(factor), k=-1, dtype=bool)]),
            "temperature": np.array([self.temperature], np.float32),
        }

    @cached_property
    def whitener(self) -> np.ndarray:
        """L^-T, where covariance = L L'. The rows of `x @ whitener` have identity covariance."""
        return _inverse_of_lower(self._factor).T

    def unwhiten(self, whitened: np.ndarray) -> np.ndarray:
        """The x for which `x @ whitener` is `whitened`."""
        return whitened @ self._factor.T

    def with_means(self, means: np.ndarray) -> "ClassModel":
        """A copy that need not factorise the covariance again."""
        moved = ClassModel(means.astype(np.float32), self.covariance, self.temperature)
        vars(moved).update(_factor=self._factor, whitener=self.whitener)
        return moved

    def distances(self, scaled: np.ndarray) -> np.ndarray:
        """(window, class): (x - m_c)' S^-1 (x - m_c)."""
        return squared_distances(scaled @ self.whitener, self._centres)

    @cached_property
    def _centres(self) -> np.ndarray:
        return self.means @ self.whitener

    def layer(self, temperature: float = 1.0) -> Layer:
        """Matrix and bias of score_c(x) = (x' S^-1 m_c - m_c' S^-1 m_c / 2) / temperature.

        That is the log-likelihood of class c, up to a term that all classes share.
        """
        matrix = self.whitener @ self._centres.T / temperature
        return matrix, -0.5 * (self.means * matrix.T).sum(axis=1)

    @cached_property
    def _factor(self) -> np.ndarray:
        return np.linalg.cholesky(self.covariance.astype(np.float64)).astype(np.float32)


def _inverse_of_lower(factor: np.ndarray) -> np.ndarray:
    """By blocks, [[A, 0], [B, C]]^-1 = [[A^-1, 0], [-C^-1 B A^-1, C^-1]]. NumPy's general inverse
    takes several times as long, and a board has no SciPy.
    """
    half = len(factor) // 2
    if half < 32:
        return np.linalg.inv(factor)
    inverse = np.zeros_like(factor)
    inverse[:half, :half] = upper = _inverse_of_lower(factor[:half, :half])
    inverse[half:, half:] = lower = _inverse_of_lower(factor[half:, half:])
    inverse[half:, :half] = -lower @ factor[half:, :half] @ upper
    return inverse


def squared_distances(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """|point - centre|^2 as (point, centre), floored so that its logarithm is finite."""
    lengths = np.einsum("wi,wi->w", points, points)[:, None]
    return np.maximum(lengths - 2 * points @ centres.T + (centres * centres).sum(axis=1), 1e-3)


def best_temperature(scores: np.ndarray, labels: np.ndarray) -> float:
    """The T with the least Brier score, sum |softmax(scores / T) - one_hot(labels)|^2.

    Unlike the log loss it is bounded, so a few outliers cannot dominate it.
    """
    truth = one_hot(labels, scores.shape[1])
    losses = [((softmax(scores / value) - truth) ** 2).sum() for value in _TEMPERATURES]
    return float(_TEMPERATURES[np.argmin(losses)])
