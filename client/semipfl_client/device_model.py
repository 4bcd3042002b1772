"""A device's saved model, ready to predict with no coordinator."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from semipfl.core.errors import DataError, SettingsError, StateError
from semipfl.core.message import Message
from semipfl.core.settings import parse_settings
from semipfl.loading.for_task import read_for_task
from semipfl.loading.source import Part
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.reference_task import usable_windows
from semipfl.preprocessing.streams import Session, Stream
from semipfl_client.store import Assignment, LocalStore, read_model

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Prediction:
    start: float  # seconds from the first sample
    end: float
    label: str
    confidence: float
    probabilities: dict[str, float]


class DeviceModel:
    """Make one with `load`. docs/python-api.md lists what is public."""

    def __init__(self, assignment: Assignment, state: Message) -> None:
        self.task = task = assignment.task
        self.classes = task.classes
        self.channels = task.channels
        self.units = task.units or ("",) * len(task.channels)
        self.rate_hz = task.rate_hz
        self.window = task.window
        self.method = assignment.make_method()
        self.state = state
        self._model = self.method.load_model(state)

    @classmethod
    def load(cls, path: str | Path) -> "DeviceModel":
        """From a state folder, or from a copy of the `model.spfl` in it."""
        place = Path(path)
        stored = read_model(place if place.is_file() else LocalStore(place).model_file)
        if stored is None:
            raise StateError(
                f"there is no model in {path}: let `semipfl client` finish a round there"
            )
        return cls(*stored)

    def probabilities(self, windows: ArrayLike) -> np.ndarray:
        """From (window, time, channel), in the model's units and rate, to (window, class)."""
        values = self._windows(windows)
        if not len(values):
            return np.empty((0, len(self.classes)), np.float32)
        with np.errstate(all="ignore"):
            probabilities = self._model.probabilities(self.method.transform(values))
        if not np.isfinite(probabilities).all():
            raise DataError("the samples are too large to compute with: check their units")
        return probabilities

    def predict(
        self,
        samples: ArrayLike,
        *,
        rate_hz: float | None = None,
        channels: Sequence[str] | None = None,
    ) -> list[Prediction]:
        """A prediction for each window of evenly spaced (time, channel) samples.

        `rate_hz` and `channels` describe the samples, and default to the model's own.
        """
        values = _numbers(samples).copy()
        names = list(channels or self.channels)
        rate = self.rate_hz if rate_hz is None else rate_hz
        if values.ndim != 2 or values.shape[1] != len(names):
            raise DataError(f"expected samples of shape (n, {len(names)}), got {values.shape}")
        options = parse_settings(ReadOptions, {"rate": rate})
        stream = Stream(names, [""] * len(names), values, rate=rate)
        part = Part("samples", (), lambda _: [Session("", "the array", [stream])])
        return list(self.predictions(part, options))

    def predict_file(self, source: str | Path, **options: Any) -> list[Prediction]:
        """A prediction for each window of a file, folder or archive.

        `options` are the reading flags of `semipfl predict`, such as `rate=100`.
        """
        return list(self.predictions(source, parse_settings(ReadOptions, options)))

    def encode(self, windows: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Each window's latent code, and the index of its likeliest class."""
        return self._autoencoder().encode(self._windows(windows))

    def decode(self, codes: ArrayLike, classes: ArrayLike) -> np.ndarray:
        """The windows that `encode`'s results stand for."""
        autoencoder = self._autoencoder()
        latent = _numbers(codes)
        indices = _numbers(classes)
        blank = np.zeros((1, self.window, len(self.channels)), np.float32)
        size = autoencoder.encode(blank)[0].shape[1]
        known = indices.ndim == 1 and np.isin(indices, range(len(self.classes))).all()
        if not known or latent.shape != (len(indices), size):
            raise DataError(f"expected codes of shape (n, {size}), and n class indices")
        return autoencoder.decode(latent, indices)

    def reconstruction_error(self, windows: ArrayLike) -> np.ndarray:
        """Each window's mean squared error in z-scores."""
        return self._autoencoder().reconstruction_error(self._windows(windows))

    def predictions(self, source: str | Path | Part, options: ReadOptions) -> Iterator[Prediction]:
        dataset = read_for_task(source, options, self.task, ignore_labels=True)
        for warning in dataset.warnings:
            log.warning("warning: %s", warning)
        windows = usable_windows(dataset, self.task)
        rows = (row for batch in windows.batches() for row in self.probabilities(batch))
        return map(self.describe, windows.starts(self.rate_hz).tolist(), rows)

    def describe(self, start: float, probabilities: np.ndarray) -> Prediction:
        return Prediction(
            start,
            start + self.task.window_seconds,
            self.classes[probabilities.argmax()],
            float(probabilities.max()),
            dict(zip(self.classes, probabilities.tolist(), strict=True)),
        )

    def _windows(self, windows: ArrayLike) -> np.ndarray:
        values = _numbers(windows)
        shape = (self.window, len(self.channels))
        if values.shape[1:] != shape:
            raise DataError(
                f"expected windows of shape (n, {shape[0]}, {shape[1]}), got {values.shape}"
            )
        if not np.isfinite(values).all():
            raise DataError("the windows hold NaN or infinity")
        return values

    def _autoencoder(self) -> Any:
        if not hasattr(self._model, "decode"):
            raise SettingsError(f"a model of '{self.method.name}' has no decoder: use ssvae")
        return self._model


def _numbers(values: ArrayLike) -> np.ndarray:
    try:
        return np.asarray(values, np.float32)
    except (TypeError, ValueError) as error:
        raise DataError(f"the samples are not an array of numbers: {error}") from None
