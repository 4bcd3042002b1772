"""The four methods that this folder offers."""

from collections.abc import Mapping
from typing import ClassVar

from semipfl.data.features import WindowFeatures
from semipfl.data.task import TaskSpec
from semipfl.data.windows import Windows
from semipfl.errors import require_extra
from semipfl.message import Message
from semipfl.methods.featured import Exportable, FeatureMethod
from semipfl.methods.reference import Reference
from semipfl.methods.seam import CoordinatorHalf, DeviceHalf, DeviceOptions
from semipfl.methods.semipfl.baselines import (
    Announcer,
    LocalOnlyDevice,
    ServerOnlyDevice,
    server_model,
)
from semipfl.methods.semipfl.blueprint import Blueprint
from semipfl.methods.semipfl.device import Device
from semipfl.methods.semipfl.first_samples import FirstSamples
from semipfl.methods.semipfl.model import LinearModel, PersonalModel
from semipfl.methods.semipfl.prior import fit_prior
from semipfl.methods.semipfl.settings import BaselineSettings, PaperSettings, SemiPFLSettings
from semipfl.settings import Settings

_PAPER_ROUNDS = 2000
_ROUNDS_EACH = 5


class SemiPFL(FeatureMethod[SemiPFLSettings]):
    name = "semipfl"
    settings_model: ClassVar[type[Settings]] = SemiPFLSettings

    def __init__(self, task: TaskSpec, settings: SemiPFLSettings) -> None:
        features = (FirstSamples if settings.view == "raw" else WindowFeatures)(task)
        super().__init__(task, settings, features)
        self.plan = Blueprint(settings, features, len(task.classes))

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
