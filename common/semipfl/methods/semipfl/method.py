"""The four methods that this folder offers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from semipfl.core.errors import require_extra
from semipfl.core.message import Message
from semipfl.core.method import ClientAlgorithm, DeviceOptions, Method, ServerAlgorithm
from semipfl.core.settings import Settings
from semipfl.core.task import TaskSpec
from semipfl.core.windows import Windows
from semipfl.features.statistics import WindowFeatures
from semipfl.methods.feature_method import Exportable, FeatureMethod, export_with_features
from semipfl.methods.reference import Reference
from semipfl.methods.semipfl.baselines import (
    BroadcastServer,
    LocalOnlyClient,
    ServerOnlyClient,
    server_model,
)
from semipfl.methods.semipfl.client import SemiPFLClient
from semipfl.methods.semipfl.first_samples import FirstSamples
from semipfl.methods.semipfl.model import LinearModel, MixtureModel
from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.methods.semipfl.personal_model import PERSONAL_MODEL, PersonalModel
from semipfl.methods.semipfl.reference_model import fit_prior
from semipfl.methods.semipfl.sampling import MOST_WINDOWS
from semipfl.methods.semipfl.settings import BaselineSettings, PaperSettings, SemiPFLSettings

_PAPER_ROUNDS = 2000
_ROUNDS_EACH = 5


class SemiPFL(Method[SemiPFLSettings]):
    """With the `features` view it takes raw windows, since it turns them before describing them."""

    name = "semipfl"
    settings_model: ClassVar[type[Settings]] = SemiPFLSettings
    changeable_settings = frozenset({"fleet_learning"})
    most_windows = 2 * MOST_WINDOWS  # so that `sample` still has a choice

    def __init__(self, task: TaskSpec, settings: SemiPFLSettings) -> None:
        super().__init__(task, settings)
        features = (FirstSamples if settings.view == "raw" else WindowFeatures)(task)
        self.spec = ModelSpec(settings, features, task)
        if not self.spec.has_class_model:
            self.transform_name = features.transform_name

    def transform(self, windows: np.ndarray) -> np.ndarray:
        return windows if self.spec.has_class_model else self.spec.features(windows)

    def works_without_sensors(self) -> bool:
        return self.spec.has_class_model

    def default_rounds(self, devices: int) -> int:
        return _ROUNDS_EACH * devices

    def coordinator(
        self, reference: Mapping[str, Windows], seed: int, state: Message | None = None
    ) -> ServerAlgorithm:
        require_extra("server", "The hypernetwork", "torch")
        from semipfl.methods.semipfl.server import SemiPFLServer

        described = Reference.of(self, reference)
        if self.spec.has_class_model:
            described = replace(described, inputs=self.spec.describe(described.inputs))
        return SemiPFLServer(self.spec, described, reference, seed, state)

    def device(self, options: DeviceOptions) -> ClientAlgorithm:
        return SemiPFLClient(self.spec, options)

    def load_model(self, model: Message) -> PersonalModel | MixtureModel:
        return (PersonalModel if model.kind == PERSONAL_MODEL else MixtureModel)(self.spec, model)

    def to_onnx(self, model: Message) -> bytes:
        loaded = self.load_model(model)
        if isinstance(loaded, PersonalModel):
            return loaded.to_onnx()
        return export_with_features(self.task, self.spec.features, loaded)


class SemiPFLPaper(SemiPFL):
    name = "semipfl-paper"
    settings_model = PaperSettings

    def default_rounds(self, devices: int) -> int:
        return _PAPER_ROUNDS


class _Baseline(FeatureMethod[BaselineSettings]):
    """The default method's features and class model, with no rounds."""

    settings_model = BaselineSettings

    def __init__(self, task: TaskSpec, settings: BaselineSettings) -> None:
        super().__init__(task, settings, WindowFeatures(task))
        self.spec = ModelSpec(settings, self.features, task)

    def default_rounds(self, devices: int) -> int:
        return 0

    def load_model(self, model: Message) -> Exportable:
        return LinearModel(self.spec, model)


class ServerOnly(_Baseline):
    name = "server-only"

    def learns_new_classes(self) -> bool:
        return False

    def coordinator(
        self, reference: Mapping[str, Windows], seed: int, state: Message | None = None
    ) -> ServerAlgorithm:
        return BroadcastServer(
            state or server_model(self.spec, fit_prior(self.spec, Reference.of(self, reference)))
        )

    def device(self, options: DeviceOptions) -> ClientAlgorithm:
        return ServerOnlyClient(self.spec)


class LocalOnly(_Baseline):
    name = "local-only"

    def coordinator(
        self, reference: Mapping[str, Windows], seed: int, state: Message | None = None
    ) -> ServerAlgorithm:
        return BroadcastServer(Message("fit-alone"))

    def device(self, options: DeviceOptions) -> ClientAlgorithm:
        return LocalOnlyClient(self.spec)
