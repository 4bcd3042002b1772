import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import semipfl
from semipfl import SemiPFLClassifier
from semipfl.errors import DataError, SettingsError
from semipfl_simulation.api.stitching import stitched
from support.synthetic import CHANNELS, synthetic_dataset

PEOPLE = semipfl.Recordings(synthetic_dataset("abd", seconds_per_class=20))
X, Y, GROUPS = PEOPLE.windows()
FLAT = X.reshape(len(X), -1)
ONLY_A = np.where(GROUPS == "a", Y, "-1")
B = GROUPS == "b"


def classifier(method="semipfl", **changes):
    return SemiPFLClassifier(method, rate_hz=25, channels=CHANNELS, rounds=4).set_params(**changes)


@pytest.fixture(scope="module")
def fitted():
    return classifier().fit(X, ONLY_A, GROUPS)


def test_it_is_the_fleet_of_the_same_recordings(fitted):
    fleet = semipfl.fit(PEOPLE.select("a"))
    models = fleet.run(PEOPLE.select(["b", "d"]).without_labels(), rounds=4)
    assert (fitted.reference_, list(fitted.devices_)) == (["a"], ["b", "d"])
    np.testing.assert_allclose(
        fitted.devices_["d"].probabilities(X), models["d"].probabilities(X), atol=0.02
    )
    assert fitted.score(X, Y) > 0.9


def test_no_row_depends_on_another(fitted):
    rows = np.random.default_rng(0).permutation(len(X))[:12]
    alone = np.concatenate([fitted.predict_proba(X[[row]]) for row in rows])
    np.testing.assert_allclose(alone, fitted.predict_proba(FLAT)[rows], atol=1e-5)
    assert fitted.predict(X[:0]).shape == (0,)


def test_a_clone_and_a_pickle_predict_alike(fitted):
    for other in (clone(fitted).fit(FLAT, ONLY_A, GROUPS), pickle.loads(pickle.dumps(fitted))):
        np.testing.assert_array_equal(other.predict_proba(X), fitted.predict_proba(X))
    with pytest.raises(NotFittedError):
        clone(fitted).predict(X)


def test_personalising_learns_the_wearers_labels_in_a_copy(fitted):
    swapped = pd.Series(Y[B]).replace({"run": "walk", "walk": "run"})
    assert fitted.personalise(X[B], swapped).score(X[B], swapped) > 0.9
    assert fitted.score(X[B], swapped) < 0.5


@pytest.mark.parametrize("names", [[10, 2, 0, -1], [10.0, 2.0, 0.0, np.nan], ["c", "b", "a", -1]])
def test_labels_come_back_as_they_were_given(names):
    y = [dict(zip(("run", "sit", "walk", "-1"), names, strict=True))[label] for label in Y]
    model = classifier("server-only").fit(X, y)
    assert model.classes_.tolist() == sorted(names[:3])
    assert model.predict(X[:1]).tolist() == names[:1]
    assert model.score(X, y) > 0.9


def test_a_class_that_only_a_device_has_is_learnt():
    y = np.where(((GROUPS == "a") & (Y != "sit")) | (B & (Y == "sit")), Y, "-1")
    model = classifier("server-only").fit(X, y, GROUPS)
    assert (model.reference_, list(model.devices_)) == (["a", "b"], ["b", "d"])
    assert model.score(X[Y == "sit"], Y[Y == "sit"]) > 0.9


def test_cross_validation_and_pipelines():
    folds = {"cv": GroupKFold(3), "error_score": "raise"}
    quick = classifier("server-only")
    given = cross_val_score(quick, X, Y, groups=GROUPS, params={"groups": GROUPS}, **folds)
    with sklearn.config_context(enable_metadata_routing=True):
        routed = cross_val_score(quick, X, Y, params={"groups": GROUPS}, **folds)
    np.testing.assert_array_equal(given, routed)
    pipeline = make_pipeline(StandardScaler(), classifier(channels=3))
    assert cross_val_score(pipeline, FLAT, Y, groups=GROUPS, **folds).mean() > 0.8
    assert given.mean() > 0.8


def test_a_frames_columns_are_matched_by_name():
    frame = pd.DataFrame(FLAT).add_prefix("v")
    model = classifier("server-only").fit(frame, Y)
    np.testing.assert_array_equal(model.predict(frame[frame.columns[::-1]]), model.predict(X))
    with pytest.raises(DataError, match="lacks the columns v7,"):
        model.predict(frame.drop(columns="v7"))


@pytest.mark.parametrize("seconds", [2.56, 2.6])
def test_stitching_keeps_every_window_and_joins_only_neighbours(seconds):
    values = PEOPLE.select("a").windows(seconds)[0]
    order = np.r_[0:10, 20:30, 15, 12]
    windows = stitched("a", values[order], np.full(len(order), -1))
    np.testing.assert_array_equal(windows.values(), values[order])
    np.testing.assert_array_equal(windows.follows[1:], np.diff(order) == 1)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: classifier(channels=None).fit(FLAT, Y), SettingsError, "`channels`"),
        (lambda: classifier(rate_hz=0).fit(X, Y), SettingsError, "rate"),
        (lambda: classifier().fit(X.transpose(0, 2, 1), Y), DataError, "3 channels"),
        (lambda: classifier().fit(X * np.nan, Y), DataError, "NaN"),
        (lambda: classifier().fit(X, Y[1:]), DataError, "y must"),
        (lambda: classifier().fit(X, Y, GROUPS[1:]), DataError, "`groups` must"),
        (lambda: classifier().fit(X, np.full(len(X), -1)), DataError, "two classes"),
        (lambda: classifier().fit(X, FLAT[:, 0]), DataError, "fractions"),
    ],
)
def test_bad_input_is_named(call, error, cause):
    with pytest.raises(error, match=cause):
        call()
