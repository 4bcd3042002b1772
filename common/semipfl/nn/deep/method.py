"""The base class of the deep methods. Nothing here loads torch until it is needed."""

import pkgutil
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from semipfl.core.errors import require_extra
from semipfl.core.message import Message
from semipfl.core.method import ClientAlgorithm, DeviceOptions, Method, ServerAlgorithm
from semipfl.core.model import Model
from semipfl.core.task import TaskSpec
from semipfl.core.windows import Windows
from semipfl.nn.deep.settings import DeepSettings

if TYPE_CHECKING:
    from semipfl.nn.deep.trainer import DeepTrainer

SettingsT = TypeVar("SettingsT", bound=DeepSettings)

_ROUNDS = {"small": 10, "published": 40}


class DeepMethod(Method[SettingsT]):
    trainer_path: ClassVar[str]  # MODULE:CLASS, since importing the class would load torch

    def __init__(self, task: TaskSpec, settings: SettingsT) -> None:
        require_extra("torch", f"The method '{self.name}'", "torch")
        super().__init__(task, settings)

    def trainer(self) -> "DeepTrainer[SettingsT, Any]":
        return pkgutil.resolve_name(self.trainer_path)(self.task, self.settings)

    def fewest_devices(self) -> int:
        return self.settings.fewest_devices

    def default_rounds(self, devices: int) -> int:
        return _ROUNDS[self.settings.preset] if self.settings.has_rounds else 0

    def coordinator(
        self, reference: Mapping[str, Windows], seed: int, state: Message | None = None
    ) -> ServerAlgorithm:
        from semipfl.nn.deep.algorithms import DeepServer

        return DeepServer(self.trainer(), reference, seed, state, self.transform_all)

    def device(self, options: DeviceOptions) -> ClientAlgorithm:
        from semipfl.nn.deep.algorithms import DeepClient

        return DeepClient(self.trainer(), options)

    def load_model(self, model: Message) -> Model:
        return self.trainer().load_model(model)

    def to_onnx(self, model: Message) -> bytes:
        require_extra("onnx", "Export to ONNX", "onnx")
        from semipfl.nn.deep.export import export

        return export(self.trainer().restore(model), self.task)
