"""A device's saved model, ready to predict with no coordinator."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from semipfl.data.conform import read_for_task, usable_windows
from semipfl.data.options import ReadOptions
from semipfl.errors import StateError
from semipfl.message import Message
from semipfl_client.store import Assignment, LocalStore


@dataclass(frozen=True)
class Prediction:
    start: float  # seconds from the first sample
    end: float
    label: str
    confidence: float


class DeviceModel:
    def __init__(self, assignment: Assignment, state: Message) -> None:
        self.task = assignment.task
        self._method = assignment.make_method()
        self._model = self._method.load_model(state)

    @classmethod
    def load(cls, state_folder: str | Path) -> "DeviceModel":
        stored = LocalStore(Path(state_folder)).model()
        if stored is None:
            raise StateError(
                f"there is no model in {state_folder}: let `semipfl client` finish a round there"
            )
        return cls(*stored)

    def probabilities(self, windows: np.ndarray) -> np.ndarray:
        """For (window, time, channel) samples in the task's channels, units and rate."""
        return self._model.probabilities(self._method.view(np.asarray(windows, np.float32)))

    def predict_file(
        self, source: str | Path, options: ReadOptions | None = None
    ) -> Iterator[Prediction]:
        task = self.task
        dataset = read_for_task(source, options or ReadOptions(), task, ignore_labels=True)
        windows = usable_windows(dataset, task)
        rows = (row for batch in windows.batches() for row in self.probabilities(batch))
        return (
            Prediction(
                float(start),
                float(start) + task.window_seconds,
                task.classes[row.argmax()],
                float(row.max()),
            )
            for start, row in zip(windows.starts(task.rate_hz), rows, strict=True)
        )
