"""The four methods that this folder offers."""

from collections.abc import Mapping
from typing import ClassVar

from semipfl.core.errors import require_extra
from semipfl.core.message import Message
from semipfl.core.method import ClientAlgorithm, DeviceOptions, ServerAlgorithm
from semipfl.core.settings import Settings
from semipfl.core.task import TaskSpec
from semipfl.core.windows import Windows
from semipfl.features.statistics import WindowFeatures
from semipfl.methods.feature_method import Exportable, FeatureMethod
from semipfl.methods.reference import Reference
from semipfl.methods.semipfl.baselines import (
    BroadcastServer,
    LocalOnlyClient,
    ServerOnlyClient,
    server_model,
)
from semipfl.methods.semipfl.client import SemiPFLClient
from semipfl.methods.semipfl.first_samples import FirstSamples
from semipfl.methods.semipfl.model import LinearModel, PersonalModel
from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.methods.semipfl.prior import fit_prior
from semipfl.methods.semipfl.settings import BaselineSettings, PaperSettings, SemiPFLSettings

_PAPER_ROUNDS = 2000
_ROUNDS_EACH = 5


class SemiPFL(FeatureMethod[SemiPFLSettings]):
    name = "semipfl"
    settings_model: ClassVar[type[Settings]] = SemiPFLSettings

    def __init__(self, task: TaskSpec, settings: SemiPFLSettings) -> None:
        features = (FirstSamples if settings.view == "raw" else WindowFeatures)(task)
        super().__init__(task, settings, features)
        self.spec = ModelSpec(settings, features, len(task.classes))

    def default_rounds(self, devices: int) -> int:
        return _ROUNDS_EACH * devices

    def coordinator(
        self, reference: Mapping[str, Windows], seed: int, state: Message | None = None
    ) -> ServerAlgorithm:
        require_extra("server", "The hypernetwork", "torch")
        from semipfl.methods.semipfl.server import SemiPFLServer

        return SemiPFLServer(self.spec, Reference.of(self, reference), seed, state)

    def device(self, options: DeviceOptions) -> ClientAlgorithm:
        return SemiPFLClient(self.spec, options)

    def load_model(self, model: Message) -> Exportable:
        return PersonalModel(self.spec, model)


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
        return LinearModel(self.spec, model)


class ServerOnly(_Baseline):
    name = "server-only"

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
