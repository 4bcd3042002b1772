"""What a user would try instead, behind one interface: each learns, then predicts raw windows.

Run as a module on a pickled (learner, examples), it prints the peak memory in MB
of a process that does one device's work.
"""

import pickle
import re
import sys
from abc import ABC, abstractmethod
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from semipfl.core.message import Message
from semipfl.core.method import DeviceOptions, Examples
from semipfl.core.task import TaskSpec
from semipfl.features.statistics import WindowFeatures
from semipfl.methods import make_method

TREES = 100


class Learner(ABC):
    @abstractmethod
    def fit(self, own: Examples) -> None:
        """All the work of a device that has these raw windows, some with labels."""

    @abstractmethod
    def predict(self, windows: np.ndarray) -> np.ndarray:
        """A class for each raw window."""


class DefaultMethod(Learner):
    """A device that has taken part in the rounds, and fits its model anew."""

    def __init__(self, task: TaskSpec, state: Message) -> None:
        self._task = task
        self._state = state

    def fit(self, own: Examples) -> None:
        method = make_method("semipfl", self._task)
        device = method.device(DeviceOptions())
        device.restore(self._state)
        device.set_examples(own)
        device.refit()
        model = device.model()
        assert model is not None
        self._model = method.load_model(model)

    def predict(self, windows: np.ndarray) -> np.ndarray:
        return self._model.probabilities(windows).argmax(axis=1)


class Pooled(Learner):
    """Trained on the reference and the device's labels together. The reference is transformed once.

    The device's labels together weigh `own_share` of the reference.
    """

    def __init__(self, task: TaskSpec, reference: Examples, own_share: float) -> None:
        self._task = task
        self._own_share = own_share
        self._labels = reference.labels
        self._inputs = self._prepare(reference)

    @abstractmethod
    def _prepare(self, reference: Examples) -> np.ndarray: ...

    @abstractmethod
    def _transform(self, windows: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _classifier(self) -> Any: ...

    def fit(self, own: Examples) -> None:
        inputs = self._inputs
        labelled = own.labels >= 0
        labels = np.concatenate([self._labels, own.labels[labelled]])
        weights = np.ones(len(labels))
        if labelled.any():
            weights[len(inputs) :] = max(1, self._own_share * len(inputs) / labelled.sum())
            inputs = np.vstack([inputs, self._transform(own.inputs[labelled])])
        self._model = self._classifier().fit(inputs, labels, sample_weight=weights)

    def predict(self, windows: np.ndarray) -> np.ndarray:
        return np.asarray(self._model.predict(self._transform(windows)))


class Forest(Pooled):
    def _prepare(self, reference: Examples) -> np.ndarray:
        return self._transform(reference.inputs)

    def _transform(self, windows: np.ndarray) -> np.ndarray:
        features = WindowFeatures(self._task)
        return np.vstack(
            [features(part) for part in np.array_split(windows, 1 + len(windows) // 256)]
        )

    def _classifier(self) -> Any:
        return import_module("sklearn.ensemble").RandomForestClassifier(TREES, random_state=0)


class MiniRocket(Pooled):
    """aeon's transform, scaler and ridge classifier, with the penalty chosen on the reference."""

    def _prepare(self, reference: Examples) -> np.ndarray:
        transforms = import_module("aeon.transformations.collection.convolution_based")
        self._rocket = transforms.MiniRocket(random_state=0)
        inputs = self._rocket.fit_transform(self._series(reference.inputs))
        self._scaler = import_module("sklearn.preprocessing").StandardScaler(with_mean=False)
        inputs = self._scaler.fit_transform(inputs)
        ridge = import_module("sklearn.linear_model").RidgeClassifierCV(np.logspace(-3, 3, 10))
        self._penalty = ridge.fit(inputs, reference.labels).alpha_
        return np.asarray(inputs)

    def _series(self, windows: np.ndarray) -> np.ndarray:
        """Kernels add channels up, so these need a common scale."""
        scaled = (windows - self._task.mean) / self._task.deviation
        return np.ascontiguousarray(scaled.swapaxes(1, 2), np.float32)

    def _transform(self, windows: np.ndarray) -> np.ndarray:
        return np.asarray(self._scaler.transform(self._rocket.transform(self._series(windows))))

    def _classifier(self) -> Any:
        return import_module("sklearn.linear_model").RidgeClassifier(self._penalty)


def _peak_megabytes(job: Path) -> float:
    learner, own = pickle.loads(job.read_bytes())
    learner.fit(own)
    learner.predict(own.inputs[:64])
    # getrusage would count the parent's memory too.
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


if __name__ == "__main__":
    print(_peak_megabytes(Path(sys.argv[1])))
