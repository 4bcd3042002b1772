"""The five methods that this folder offers."""

from collections.abc import Callable, Mapping
from itertools import islice
from typing import TypeVar

import numpy as np

from semipfl.core.message import Message
from semipfl.core.method import ClientAlgorithm, DeviceOptions, ServerAlgorithm
from semipfl.core.task import TaskSpec
from semipfl.core.windows import Windows
from semipfl.features.statistics import WindowFeatures
from semipfl.federated.averaging import AveragingServer
from semipfl.methods.feature_method import FeatureMethod, Features
from semipfl.methods.fedavg.classifier import Classifier, fit_scaler, standardise
from semipfl.methods.fedavg.client import DenseClient, Variation
from semipfl.methods.fedavg.settings import FedAvgSettings, FedHealthSettings, FedProxSettings
from semipfl.methods.fedavg.training import fit, shuffled_batches
from semipfl.methods.reference import Reference
from semipfl.nn.dense import DenseNetwork

DenseSettingsT = TypeVar("DenseSettingsT", bound=FedAvgSettings)

_PRETRAIN_BATCH = 64
_PRETRAIN_RATE = 1e-3


class DenseMethod(FeatureMethod[DenseSettingsT]):
    """A dense classifier, pre-trained on the reference data and then averaged over devices."""

    coordinator_class: type[AveragingServer] = AveragingServer
    features_class: Callable[[TaskSpec], Features] = WindowFeatures

    def __init__(self, task: TaskSpec, settings: DenseSettingsT) -> None:
        super().__init__(task, settings, self.features_class(task))
        self.network = DenseNetwork((self.features.size, *settings.hidden, len(task.classes)))

    def variation(self) -> Variation:
        return Variation()

    def extra_arrays(self, inputs: np.ndarray, labels: np.ndarray) -> dict[str, np.ndarray]:
        """What else devices get from the standardised, labelled reference windows."""
        return {}

    def fewest_devices(self) -> int:
        return self.settings.fewest_devices

    def default_rounds(self, devices: int) -> int:
        return 30

    def coordinator(
        self, reference: Mapping[str, Windows], seed: int, state: Message | None = None
    ) -> ServerAlgorithm:
        if state is not None:
            return self.coordinator_class.from_state(self.settings, state)
        labelled = Reference.of(self, reference)
        scaler = fit_scaler(labelled.inputs)
        inputs = standardise(labelled.inputs, scaler)
        labels = labelled.labels
        network = self.variation().trained_network(self.network)
        steps = self.settings.pretrain_steps
        weights = network.initial(np.random.default_rng(seed))
        batches = islice(shuffled_batches(len(labels), _PRETRAIN_BATCH, steps, seed), steps)
        fit(network, weights, inputs, labels, batches, _PRETRAIN_RATE)
        shared, kept = np.split(weights, [self.variation().shared_size(self.network)])
        fixed = {**scaler, "kept": kept, **self.extra_arrays(inputs, labels)}
        return self.coordinator_class(self.settings, shared, fixed)

    def device(self, options: DeviceOptions) -> ClientAlgorithm:
        return DenseClient(self.network, self.variation(), self.settings, options)

    def load_model(self, model: Message) -> Classifier:
        return Classifier(self.network, model)


class FedAvg(DenseMethod[FedAvgSettings]):
    """Plain federated averaging (McMahan et al., 2017)."""

    name = "fedavg"
    settings_model = FedAvgSettings


class FedProx(DenseMethod[FedProxSettings]):
    """Adds mu / 2 * |weights - global weights|^2 to the local loss (Li et al., 2020)."""

    name = "fedprox"
    settings_model = FedProxSettings

    def variation(self) -> Variation:
        return Variation(pull=self.settings.mu)


class FedPer(DenseMethod[FedAvgSettings]):
    """The last layer stays on the device (Arivazhagan et al., 2019)."""

    name = "fedper"
    settings_model = FedAvgSettings

    def variation(self) -> Variation:
        # The tuning fits the device's own layer to the base that the last round left.
        return Variation(local_layers=1, tuned_layers=1, tuning_epochs=self.settings.epochs)


class FedBN(DenseMethod[FedAvgSettings]):
    """Batch normalisation stays on the device (Li et al., 2021)."""

    name = "fedbn"
    settings_model = FedAvgSettings

    def variation(self) -> Variation:
        return Variation(batch_norm=True)


class FedHealth(DenseMethod[FedHealthSettings]):
    """Each device fine-tunes the last layers of a copy of the global model (Chen et al., 2020)."""

    name = "fedhealth"
    settings_model = FedHealthSettings

    def variation(self) -> Variation:
        return Variation.personalised(self.settings)
