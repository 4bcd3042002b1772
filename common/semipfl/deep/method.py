"""The seam's side of a deep method. Nothing here loads torch until it is needed."""

import pkgutil
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from semipfl.data.task import TaskSpec
from semipfl.data.windows import Windows
from semipfl.deep.settings import DeepSettings
from semipfl.errors import require_extra
from semipfl.message import Message
from semipfl.methods.seam import CoordinatorHalf, DeviceHalf, DeviceOptions, Method, Model

if TYPE_CHECKING:
    from semipfl.deep.learner import Learner

SettingsT = TypeVar("SettingsT", bound=DeepSettings)

_ROUNDS = {"small": 10, "published": 40}


class DeepMethod(Method[SettingsT]):
    learner_path: ClassVar[str]  # MODULE:CLASS, since importing the class would load torch

    def __init__(self, task: TaskSpec, settings: SettingsT) -> None:
        require_extra("torch", f"The method '{self.name}'", "torch")
        super().__init__(task, settings)

    def learner(self) -> "Learner[SettingsT, Any]":
        return pkgutil.resolve_name(self.learner_path)(self.task, self.settings)

    def fewest_devices(self) -> int:
        return self.settings.fewest_devices

    def default_rounds(self, devices: int) -> int:
        return _ROUNDS[self.settings.preset] if self.settings.has_rounds else 0

    def coordinator(
        self, reference: Mapping[str, Windows], seed: int, state: Message | None = None
    ) -> CoordinatorHalf:
        from semipfl.deep.halves import DeepCoordinator

        return DeepCoordinator(self.learner(), reference, seed, state)

    def device(self, options: DeviceOptions) -> DeviceHalf:
        from semipfl.deep.halves import DeepDevice

        return DeepDevice(self.learner(), options)

    def load_model(self, model: Message) -> Model:
        return self.learner().load_model(model)

    def to_onnx(self, model: Message) -> bytes:
        require_extra("onnx", "Export to ONNX", "onnx")
        from semipfl.deep.export import export

        return export(self.learner().restore(model), self.task)
