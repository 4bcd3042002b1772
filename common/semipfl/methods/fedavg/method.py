"""The five methods that this folder offers."""

from collections.abc import Mapping
from functools import cached_property
from itertools import islice
from typing import Protocol, TypeVar

import numpy as np

from semipfl.data.features import WindowFeatures
from semipfl.data.recording import UNLABELLED
from semipfl.data.task import TaskSpec
from semipfl.data.windows import Windows
from semipfl.dense import Network
from semipfl.errors import DataError
from semipfl.federated.averaging import AveragingCoordinator
from semipfl.message import Message
from semipfl.methods.fedavg.classifier import Classifier, fit_scaler, standardise
from semipfl.methods.fedavg.device import DenseDevice, Variation
from semipfl.methods.fedavg.settings import FedAvgSettings, FedHealthSettings, FedProxSettings
from semipfl.methods.fedavg.training import fit, shuffled_batches
from semipfl.methods.seam import CoordinatorHalf, DeviceHalf, DeviceOptions, Method
from semipfl.onnx_graph import WINDOWS, Graph

DenseSettingsT = TypeVar("DenseSettingsT", bound=FedAvgSettings)

_PRETRAIN_BATCH, _PRETRAIN_RATE = 64, 1e-3


class Features(Protocol):
    view_name: str

    def __call__(self, windows: np.ndarray) -> np.ndarray: ...

    def add_to(self, graph: Graph, windows: str) -> str: ...


class DenseMethod(Method[DenseSettingsT]):
    """A dense classifier, pre-trained on the reference data and then averaged over devices."""

    coordinator_class: type[AveragingCoordinator] = AveragingCoordinator

    def __init__(self, task: TaskSpec, settings: DenseSettingsT) -> None:
        super().__init__(task, settings)
        self.view_name = self.features.view_name
        width = self.view(np.zeros((1, task.window, len(task.channels)), np.float32)).shape[1]
        self.network = Network((width, *settings.hidden, len(task.classes)))

    @cached_property
    def features(self) -> Features:
        return WindowFeatures(self.task)

    def variation(self) -> Variation:
        return Variation()

    def extra_arrays(self, inputs: np.ndarray, labels: np.ndarray) -> dict[str, np.ndarray]:
        """What else devices get from the standardised, labelled reference windows."""
        return {}

    def view(self, windows: np.ndarray) -> np.ndarray:
        return self.features(windows)

    def default_rounds(self, devices: int) -> int:
        return 30

    def coordinator(
        self, reference: Mapping[str, Windows], seed: int, state: Message | None = None
    ) -> CoordinatorHalf:
        if state is not None:
            return self.coordinator_class.from_state(self.settings, state)
        inputs = np.concatenate([self.view_all(windows) for windows in reference.values()])
        labels = np.concatenate([windows.labels for windows in reference.values()])
        known = labels != UNLABELLED
        if not known.any():
            raise DataError(f"{self.name} needs labelled windows in the reference data")
        scaler = fit_scaler(inputs[known])
        inputs, labels = standardise(inputs[known], scaler), labels[known]
        network, steps = (
            self.variation().trained_network(self.network),
            self.settings.pretrain_steps,
        )
        weights = network.initial(np.random.default_rng(seed))
        batches = islice(shuffled_batches(len(labels), _PRETRAIN_BATCH, steps, seed), steps)
        fit(network, weights, inputs, labels, batches, _PRETRAIN_RATE)
        shared, kept = np.split(weights, [self.variation().shared_size(self.network)])
        fixed = {**scaler, "kept": kept, **self.extra_arrays(inputs, labels)}
        return self.coordinator_class(self.settings, shared, fixed)

    def device(self, options: DeviceOptions) -> DeviceHalf:
        return DenseDevice(self.network, self.variation(), self.settings, options)

    def load_model(self, model: Message) -> Classifier:
        return Classifier(self.network, model)

    def to_onnx(self, model: Message) -> bytes:
        graph = Graph(self.task)
        features = self.features.add_to(graph, WINDOWS)
        return graph.finish(self.load_model(model).add_to(graph, features))


class FedAvg(DenseMethod[FedAvgSettings]):
    name = "fedavg"
    settings_model = FedAvgSettings


class FedProx(DenseMethod[FedProxSettings]):
    name = "fedprox"
    settings_model = FedProxSettings

    def variation(self) -> Variation:
        return Variation(pull=self.settings.mu)


class FedPer(DenseMethod[FedAvgSettings]):
    name = "fedper"
    settings_model = FedAvgSettings

    def variation(self) -> Variation:
        # The tuning fits the device's own layer to the base that the last round left.
        return Variation(local_layers=1, tuned_layers=1, tuning_epochs=self.settings.epochs)


class FedBN(DenseMethod[FedAvgSettings]):
    name = "fedbn"
    settings_model = FedAvgSettings

    def variation(self) -> Variation:
        return Variation(batch_norm=True)


class FedHealth(DenseMethod[FedHealthSettings]):
    name = "fedhealth"
    settings_model = FedHealthSettings

    def variation(self) -> Variation:
        settings = self.settings
        return Variation(
            tuned_layers=settings.personal_layers, tuning_epochs=settings.personal_epochs
        )
