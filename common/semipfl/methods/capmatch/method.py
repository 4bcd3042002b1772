"""CapMatch on raw windows, or on their features."""

import numpy as np

from semipfl.core.errors import require_extra
from semipfl.core.message import Message
from semipfl.core.task import TaskSpec
from semipfl.features.statistics import WindowFeatures
from semipfl.methods.capmatch.settings import CapMatchSettings
from semipfl.nn.deep.method import DeepMethod


class CapMatch(DeepMethod[CapMatchSettings]):
    name = "capmatch"
    settings_model = CapMatchSettings
    trainer_path = "semipfl.methods.capmatch.trainer:CapMatchTrainer"

    def __init__(self, task: TaskSpec, settings: CapMatchSettings) -> None:
        super().__init__(task, settings)
        self._features = WindowFeatures(task) if settings.reads_features else None
        if self._features:
            self.transform_name = self._features.transform_name

    def transform(self, windows: np.ndarray) -> np.ndarray:
        return self._features(windows) if self._features else windows

    def to_onnx(self, model: Message) -> bytes:
        if self._features is None:
            return super().to_onnx(model)
        require_extra("onnx", "Export to ONNX", "onnx")
        from semipfl.nn.deep.export import export_with_features

        features = self._features
        return export_with_features(
            self.trainer().restore(model), self.task, features.add_to, features.size
        )
