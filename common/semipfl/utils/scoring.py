"""Scores of predictions against true classes."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Score:
    macro_f1: float  # over the classes that occur among the true labels
    kappa: float
    calibration_error: float
    confusion: np.ndarray  # (true class, predicted class)

    @property
    def windows(self) -> int:
        return int(self.confusion.sum())


def score(labels: np.ndarray, probabilities: np.ndarray) -> Score:
    """Score (window, class) probabilities against the true labels of at least one window.

        F1_c  = 2 TP_c / (actual_c + predicted_c), averaged over the classes that occur
        kappa = (accuracy - chance) / (1 - chance),  chance = sum_c actual_c predicted_c / n^2

    Kappa is Cohen's (1960).
    """
    class_count = probabilities.shape[1]
    predicted = probabilities.argmax(axis=1)
    cells = labels.astype(np.int64) * class_count + predicted
    confusion = np.bincount(cells, minlength=class_count**2).reshape(class_count, class_count)
    actual = confusion.sum(axis=1)
    claimed = confusion.sum(axis=0)
    hits = np.diag(confusion)
    present = actual > 0
    macro_f1 = np.mean(2 * hits[present] / (actual + claimed)[present])
    agreement = hits.sum() / len(labels)
    chance = (actual @ claimed) / len(labels) ** 2
    kappa = (agreement - chance) / (1 - chance) if chance < 1 else 0.0
    error = calibration_error(probabilities.max(axis=1), predicted == labels)
    return Score(float(macro_f1), float(kappa), error, confusion)


def calibration_error(confidence: np.ndarray, correct: np.ndarray, bins: int = 10) -> float:
    """Expected calibration error: sum_b n_b / n * |confidence_b - accuracy_b|, over equal bins."""
    bin_index = np.minimum((confidence * bins).astype(int), bins - 1)
    gaps = np.bincount(bin_index, weights=confidence - correct)
    return float(np.abs(gaps).sum() / len(confidence))


def confidence_auroc(labels: np.ndarray, probabilities: np.ndarray) -> float | None:
    """The chance that a right answer is more confident than a wrong one, ties counting half.

    That is the area under the ROC curve. None unless there are answers of both kinds.
    """
    correct = probabilities.argmax(axis=1) == labels
    if correct.all() or not correct.any():
        return None
    confidence = probabilities.max(axis=1)
    wrong = np.sort(confidence[~correct])
    below = np.searchsorted(wrong, confidence[correct], "left")
    not_above = np.searchsorted(wrong, confidence[correct], "right")
    return float(np.mean(below + not_above) / 2 / len(wrong))
