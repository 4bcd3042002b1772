"""The four methods that this folder offers."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from semipfl.data.features import WindowFeatures
from semipfl.data.task import TaskSpec
from semipfl.data.windows import Windows
from semipfl.errors import require_extra
from semipfl.message import Message
from semipfl.methods.seam import CoordinatorHalf, DeviceHalf, DeviceOptions, Method
from semipfl.methods.semipfl.baselines import (
    Announcer,
    LocalOnlyDevice,
    ServerOnlyDevice,
    server_model,
)
from semipfl.methods.semipfl.blueprint import Blueprint
from semipfl.methods.semipfl.device import Device
from semipfl.methods.semipfl.model import Exportable, LinearModel, PersonalModel
from semipfl.methods.semipfl.prior import fit_prior
from semipfl.methods.semipfl.reference import Reference
from semipfl.methods.semipfl.settings import BaselineSettings, PaperSettings, SemiPFLSettings
from semipfl.onnx_graph import WINDOWS, Graph
from semipfl.settings import Settings

_PAPER_SAMPLES = 30
_PAPER_ROUNDS = 2000
_ROUNDS_EACH = 5


class SemiPFL(Method[SemiPFLSettings]):
    name = "semipfl"
    settings_model: ClassVar[type[Settings]] = SemiPFLSettings

    def __init__(self, task: TaskSpec, settings: SemiPFLSettings) -> None:
        super().__init__(task, settings)
        self._features = WindowFeatures(task)
        self._samples = min(_PAPER_SAMPLES, task.window)
        if settings.view == "raw":
            self.view_name, viewed = f"first-{self._samples}", self._samples * len(task.channels)
        else:
            self.view_name, viewed = self._features.view_name, self._features.size
        self.plan = Blueprint(settings, viewed, len(task.classes), self._features)

    def view(self, windows: np.ndarray) -> np.ndarray:
        if self.settings.view == "raw":
            return windows[:, : self._samples].reshape(-1, self.plan.viewed)
        return self._features(windows)

    def default_rounds(self, devices: int) -> int:
        return _ROUNDS_EACH * devices

    def coordinator(
        self, reference: Mapping[str, Windows], seed: int, state: Message | None = None
    ) -> CoordinatorHalf:
        require_extra("server", "The hypernetwork", "torch")
        from semipfl.methods.semipfl.coordinator import Coordinator

        return Coordinator(self.plan, Reference.of(self, reference), seed, state)

    def device(self, options: DeviceOptions) -> DeviceHalf:
        return Device(self.plan, options)

    def load_model(self, model: Message) -> Exportable:
        return PersonalModel(self.plan, model)

    def to_onnx(self, model: Message) -> bytes:
        graph = Graph(self.task)
        if self.settings.view == "raw":
            inputs = graph.op("Flatten", graph.op("Slice", WINDOWS, [0], [self._samples], [1]))
        else:
            inputs = self._features.add_to(graph, WINDOWS)
        return graph.finish(self.load_model(model).add_to(graph, inputs))


class SemiPFLPaper(SemiPFL):
    name = "semipfl-paper"
    settings_model = PaperSettings

    def default_rounds(self, devices: int) -> int:
        return _PAPER_ROUNDS


class _Baseline(SemiPFL):
    """The default method's features and class model, with no rounds."""

    settings_model = BaselineSettings

    def default_rounds(self, devices: int) -> int:
        return 0

    def load_model(self, model: Message) -> Exportable:
        return LinearModel(self.plan, model)


class ServerOnly(_Baseline):
    name = "server-only"

    def coordinator(
        self, reference: Mapping[str, Windows], seed: int, state: Message | None = None
    ) -> CoordinatorHalf:
        return Announcer(
            state or server_model(self.plan, fit_prior(self.plan, Reference.of(self, reference)))
        )

    def device(self, options: DeviceOptions) -> DeviceHalf:
        return ServerOnlyDevice(self.plan)


class LocalOnly(_Baseline):
    name = "local-only"

    def coordinator(
        self, reference: Mapping[str, Windows], seed: int, state: Message | None = None
    ) -> CoordinatorHalf:
        return Announcer(Message("fit-alone"))

    def device(self, options: DeviceOptions) -> DeviceHalf:
        return LocalOnlyDevice(self.plan)
