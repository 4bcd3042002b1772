import numpy as np
import pytest
from sklearn import metrics
from sklearn.calibration import calibration_curve

from semipfl.utils.scoring import score


@pytest.mark.parametrize("seed", range(12))
def test_scores_match_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    classes = rng.integers(3, 9)
    labels = rng.choice(rng.permutation(classes)[: rng.integers(2, classes + 1)], 200)
    probabilities = rng.dirichlet(np.full(classes, 0.4), 200)
    probabilities[np.arange(200), labels] += rng.uniform(0, 0.8, 200)
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    predicted = probabilities.argmax(axis=1)
    confidence = probabilities.max(axis=1)

    scores = score(labels, probabilities)

    f1 = metrics.f1_score(labels, predicted, labels=np.unique(labels), average="macro")
    assert scores.macro_f1 == pytest.approx(f1)
    assert scores.kappa == pytest.approx(metrics.cohen_kappa_score(labels, predicted))
    confusion = metrics.confusion_matrix(labels, predicted, labels=range(classes))
    np.testing.assert_array_equal(scores.confusion, confusion)
    accuracy, claimed = calibration_curve(predicted == labels, confidence, n_bins=10)
    counts = np.histogram(confidence, np.linspace(0, 1, 11))[0]
    gap = np.average(np.abs(accuracy - claimed), weights=counts[counts > 0])
    assert scores.calibration_error == pytest.approx(gap)


def test_a_device_with_one_class_gets_finite_scores():
    scores = score(np.zeros(4, int), np.tile([1.0, 0.0], (4, 1)))
    assert (scores.macro_f1, scores.kappa, scores.calibration_error) == (1, 0, 0)
