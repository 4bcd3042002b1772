"""A fleet as a scikit-learn classifier."""

import copy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from semipfl.core.errors import DataError, SettingsError, require_extra
from semipfl.core.recording import UNLABELLED, Dataset
from semipfl.core.settings import parse_settings
from semipfl.core.windows import Windows
from semipfl.methods import DEFAULT_METHOD, make_method
from semipfl.preprocessing.names import listing
from semipfl.preprocessing.reference_task import measure_task, reference_windows
from semipfl_simulation.api.arrays import is_unlabelled, numbers, one_per_row
from semipfl_simulation.api.fleet import Fleet, RunOptions
from semipfl_simulation.api.reading import channel_names, read_options, subject_names
from semipfl_simulation.api.stitching import stitched

require_extra("notebook", "SemiPFLClassifier", "sklearn")

from sklearn.base import BaseEstimator, ClassifierMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted  # noqa: E402

_REFERENCE_SHARE = 0.5
_BATCH = 512


class SemiPFLClassifier(ClassifierMixin, BaseEstimator):
    """Classifies windows of sensor data, and learns from people who have few labels or none.

    `X` is (window, time, channel), or that reshaped to (window, time * channel). A DataFrame's
    columns are matched by name to those seen in `fit`.

    Args:
        method: As for `--method`.
        rate_hz: Samples a second within a window.
        channels: Their names, or only their number; flat windows need one or the other. Only names
            such as "accel_x" and "gyro_x" let a method allow for how a sensor is turned.
        settings: The method's, as for `--set`.
        rounds: Of all devices together. None is the method's own number.
        random_state: A whole number. The same one and the same data give the same model.

    Attributes:
        classes_: The sorted labels, in the order of `predict_proba`.
        reference_: The people whose labels the coordinator was given.
        devices_: The `TrainedModel` of each person who was a device.
        model_: The `TrainedModel` that predicts: a newcomer's, until `personalise`.
        fleet_: The trained `Fleet`.
    """

    __metadata_request__fit: ClassVar = {"groups": True}

    def __init__(
        self,
        method: str = DEFAULT_METHOD,
        *,
        rate_hz: float = 50.0,
        channels: Sequence[str] | int | None = None,
        settings: Mapping[str, Any] | None = None,
        rounds: int | None = None,
        random_state: int = 0,
    ) -> None:
        self.method = method
        self.rate_hz = rate_hz
        self.channels = channels
        self.settings = settings
        self.rounds = rounds
        self.random_state = random_state

    def fit(self, X: Any, y: Any, groups: Any = None) -> "SemiPFLClassifier":
        """Pre-train on the labelled people, run a fleet of the others, and return this estimator.

        `y` has each window's class, or -1 (also "-1", None or NaN) for none. `groups` has its
        person. Those with at least half of their windows labelled are the reference, and the rest
        are devices. If that leaves a class out, the devices with most labels of it join the
        reference too. Without `groups`, all rows are one person's, who is a device if any is -1.
        """
        run = parse_settings(
            RunOptions,
            {
                "method": self.method,
                "settings": self.settings,
                "seed": self.random_state,
                "rounds": self.rounds,
            },
        )
        rate = read_options({"rate": self.rate_hz}).rate
        if rate is None:
            raise SettingsError("`rate_hz` must be the number of samples a second")
        values, channels = self._training_windows(X)
        given = one_per_row(y, len(values), "y")
        classes = _classes(given[~is_unlabelled(given)])
        labels = _indices(given, classes)
        subjects = subject_names(groups, len(values))
        people = {
            name: stitched(name, values[subjects == name], labels[subjects == name])
            for name in dict.fromkeys(subjects.tolist())
        }
        reference, devices = _roles(people, len(classes))
        recordings = tuple(own for name in reference for own in people[name].recordings)
        names = tuple(str(label).removesuffix(".0") for label in classes)
        dataset = Dataset(recordings, tuple(channels), rate, names)
        task = measure_task(dataset, values.shape[1])
        method = make_method(run.method, task, run.settings)
        fleet = Fleet(method, reference_windows(dataset, task), run.seed)
        models = fleet._run({name: people[name] for name in devices}, run.rounds) if devices else {}

        self.model_ = fleet.personalise()
        self.fleet_ = fleet
        self.devices_ = models
        self.reference_ = reference
        self.classes_ = classes
        self.n_features_in_ = values[0].size
        self.__dict__.pop("feature_names_in_", None)
        if hasattr(X, "columns"):
            self.feature_names_in_ = np.array(list(X.columns), object)
        return self

    def personalise(self, X: Any, y: Any = None) -> "SemiPFLClassifier":
        """Return a fitted copy for the one wearer of the windows `X`, with the labels `y`, if any.

        This estimator is unchanged.
        """
        values = self._windows(X)
        if not len(values):
            raise DataError("X has no windows to personalise with")
        given = one_per_row([UNLABELLED] * len(values) if y is None else y, len(values), "y")
        personal = copy.copy(self)
        windows = stitched("", values, _indices(given, self.classes_))
        personal.model_ = self.fleet_._personalise(windows)
        return personal

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return (window, class) probabilities. No row depends on another."""
        values = self._windows(X)
        batches = np.split(values, range(_BATCH, len(values), _BATCH))
        result = np.concatenate([self.model_.probabilities(own) for own in batches], dtype=float)
        return result / result.sum(axis=1, keepdims=True)

    def predict(self, X: Any) -> np.ndarray:
        """Return the likeliest of `classes_` for each window."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy on the windows that have a label."""
        predicted = self.predict(X)
        given = one_per_row(y, len(predicted), "y")
        known = ~is_unlabelled(given)
        if not known.any():
            raise DataError("y has no labels to score against")
        weights = None if sample_weight is None else np.asarray(sample_weight)[known]
        return float(np.average(predicted[known].astype(object) == given[known], weights=weights))

    def save(self, path: str | Path) -> Path:
        """Write `model_` as `TrainedModel.save` does. It holds no earlier step of a Pipeline."""
        check_is_fitted(self)
        return self.model_.save(path)

    def _training_windows(self, X: Any) -> tuple[np.ndarray, list[str]]:
        values = _finite(X)
        names: Any = self.channels
        if names is None and values.ndim == 2:
            raise SettingsError("flat windows need `channels`: their names, or their number")
        if names is None or isinstance(names, int | np.integer):
            count = values.shape[2] if names is None else names
            names = [f"channel_{number}" for number in range(count)]
        count = np.size(names)
        if values.ndim == 2 and count and values.size and values.shape[1] % count == 0:
            values = values.reshape(len(values), -1, count)
        if values.ndim != 3 or values.shape[2] != count or values.shape[1] < 2 or not values.size:
            raise DataError(
                f"X of shape {values.shape} is not windows of {count} channels: expected "
                f"(n, time, {count}) or (n, time * {count}), with a time of 2 or more"
            )
        return values, channel_names(names, count)

    def _windows(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        if hasattr(X, "columns") and hasattr(self, "feature_names_in_"):
            if lacking := [str(name) for name in self.feature_names_in_ if name not in X.columns]:
                raise DataError(f"X lacks the columns {listing(lacking)}, which `fit` saw")
            X = X[list(self.feature_names_in_)]
        values = _finite(X)
        shape = (self.model_.window, len(self.model_.channels))
        if values.shape[1:] not in (shape, (self.n_features_in_,)):
            raise DataError(
                f"expected windows of shape (n, {shape[0]}, {shape[1]}) or "
                f"(n, {self.n_features_in_}), got {values.shape}"
            )
        return values.reshape(len(values), *shape)


def _finite(X: Any) -> np.ndarray:
    values = numbers(X, "X")
    if values.ndim not in (2, 3):
        raise DataError(f"X must be (n, time, channel) or (n, time * channel), got {values.shape}")
    if not np.isfinite(values).all():
        raise DataError(f"X holds NaN or infinity in row {np.argwhere(~np.isfinite(values))[0, 0]}")
    return values


def _classes(labels: np.ndarray) -> np.ndarray:
    try:
        classes = np.array(sorted(set(labels.tolist())))
    except TypeError:
        raise DataError("y mixes labels of different types, such as text and numbers") from None
    if classes.dtype.kind == "f" and (classes % 1 != 0).any():
        raise DataError("y holds fractions, where classes are expected")
    if len(classes) < 2:
        raise DataError(f"y needs at least two classes, and has {listing(map(str, classes))}")
    return classes


def _indices(given: np.ndarray, classes: np.ndarray) -> np.ndarray:
    index = {label: number for number, label in enumerate(classes.tolist())}
    known = ~is_unlabelled(given)
    if new := {repr(label) for label in given[known] if label not in index}:
        raise DataError(f"y has {listing(sorted(new))}; `fit` saw {listing(map(repr, index))}")
    indices = np.full(len(given), UNLABELLED)
    indices[known] = [index[label] for label in given[known]]
    return indices


def _roles(people: Mapping[str, Windows], classes: int) -> tuple[list[str], list[str]]:
    """The reference people and the devices, as `fit` describes them."""
    shares = {name: np.mean(own.labels != UNLABELLED) for name, own in people.items()}
    least = _REFERENCE_SHARE if len(people) > 1 else 1.0
    devices = [name for name in people if shares[name] < least]
    reference = [name for name in people if name not in devices]
    for label in range(classes):
        counts = {name: int((own.labels == label).sum()) for name, own in people.items()}
        if not any(counts[name] for name in reference):
            reference.append(max(counts, key=counts.__getitem__))
    return reference, devices
