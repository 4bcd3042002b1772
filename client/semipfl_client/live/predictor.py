"""Predicts with the newest saved model, and so never waits for training."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from semipfl.core.errors import SemiPFLError
from semipfl_client.data.live_window import LiveWindow
from semipfl_client.device_model import DeviceModel, Prediction

log = logging.getLogger(__name__)

_BATCH = 64


class Predictor:
    def __init__(self, model_file: Path) -> None:
        self._file = model_file
        self._model: DeviceModel | None = None
        self._fingerprint: tuple[int, int] | None = None

    def model(self) -> DeviceModel | None:
        try:
            status = self._file.stat()
            if (fingerprint := (status.st_ino, status.st_mtime_ns)) != self._fingerprint:
                self._fingerprint = fingerprint
                self._model = DeviceModel.load(self._file)
        except FileNotFoundError:
            pass
        except (SemiPFLError, OSError) as error:
            log.warning("warning: cannot load the newest model: %s", error)
        return self._model

    def predict(self, windows: Sequence[LiveWindow]) -> list[Prediction]:
        """One for each window, or none while there is no model."""
        model = self.model() if windows else None
        if model is None:
            return []
        predictions: list[Prediction] = []
        for first in range(0, len(windows), _BATCH):
            batch = windows[first : first + _BATCH]
            rows = model.probabilities(np.stack([window.values for window in batch]))
            predictions += map(model.describe, (window.start for window in batch), rows)
        return predictions
