"""The four methods that this folder offers."""

from collections.abc import Mapping

import numpy as np

from semipfl.data.features import WindowFeatures
from semipfl.data.task import TaskSpec
from semipfl.data.windows import Windows
from semipfl.errors import SemiPFLError, require_extra
from semipfl.message import Message
from semipfl.methods.seam import CoordinatorHalf, DeviceHalf, DeviceOptions, Method, Model
from semipfl.methods.semipfl.blueprint import Blueprint
from semipfl.methods.semipfl.device import Device, Mixture
from semipfl.methods.semipfl.settings import PaperSettings, SemiPFLSettings


class SemiPFL(Method[SemiPFLSettings]):
    name = "semipfl"
    settings_model = SemiPFLSettings

    def __init__(self, task: TaskSpec, settings: SemiPFLSettings) -> None:
        super().__init__(task, settings)
        self.view_name = f"semipfl-{settings.view}-0"
        self._features = WindowFeatures(task)
        blank = self.view(np.zeros((1, task.window, len(task.channels)), np.float32))
        self._plan = Blueprint(settings, blank.shape[1], len(task.classes))

    def view(self, windows: np.ndarray) -> np.ndarray:
        if self.settings.view == "raw":
            return windows[:, :30].reshape(len(windows), -1)
        return self._features(windows)

    def default_rounds(self, devices: int) -> int:
        return 10 * devices

    def coordinator(
        self, reference: Mapping[str, Windows], seed: int, state: Message | None = None
    ) -> CoordinatorHalf:
        require_extra("server", "The hypernetwork", "torch")
        from semipfl.methods.semipfl.coordinator import Coordinator

        examples = {subject: self.examples(windows) for subject, windows in reference.items()}
        return Coordinator(self._plan, examples, seed, state)

    def device(self, options: DeviceOptions) -> DeviceHalf:
        return Device(self._plan, options)

    def load_model(self, model: Message) -> Model:
        return Mixture(self._plan, model)

    def to_onnx(self, model: Message) -> bytes:
        raise SemiPFLError("this method cannot be exported yet")


class SemiPFLPaper(SemiPFL):
    name = "semipfl-paper"
    settings_model = PaperSettings
