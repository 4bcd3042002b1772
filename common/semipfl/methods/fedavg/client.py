"""The client algorithm that `fedavg`, its variations and `fedar` share."""

from dataclasses import dataclass

import numpy as np

from semipfl.core.message import Message
from semipfl.core.method import DeviceOptions
from semipfl.core.recording import UNLABELLED
from semipfl.federated.averaging_client import AveragingClient
from semipfl.methods.fedavg.batch_norm import BatchNormNetwork
from semipfl.methods.fedavg.classifier import classifier_message, standardise
from semipfl.methods.fedavg.settings import FedAvgSettings, FedHealthSettings
from semipfl.methods.fedavg.training import fit, fit_last_layers, shuffled_batches
from semipfl.nn.dense import DenseNetwork
from semipfl.utils.subsampling import evenly, spread

# Training and batch statistics use no more windows than this, which bounds time and memory.
_MAX_WINDOWS = 10_000
_STAND_IN_WINDOWS = 1000


@dataclass(frozen=True)
class Variation:
    """How a method differs from plain averaging."""

    batch_norm: bool = False  # whose gains, shifts and statistics stay on the device
    local_layers: int = 0  # the last layers, which stay on the device
    pull: float = 0.0  # FedProx's mu: the weight of the proximal term
    tuned_layers: int = 0  # the last layers, tuned in the copy that predicts
    tuning_epochs: int = 0

    @classmethod
    def personalised(cls, settings: FedHealthSettings) -> "Variation":
        return cls(tuned_layers=settings.personal_layers, tuning_epochs=settings.personal_epochs)

    def trained_network(self, dense: DenseNetwork) -> DenseNetwork | BatchNormNetwork:
        return BatchNormNetwork(dense) if self.batch_norm else dense

    def shared_size(self, dense: DenseNetwork) -> int:
        """The weights up to here are averaged, and the rest stay on the device."""
        return DenseNetwork(dense.widths[: len(dense.widths) - self.local_layers]).size


class DenseClient(AveragingClient):
    def __init__(
        self,
        dense: DenseNetwork,
        variation: Variation,
        settings: FedAvgSettings,
        options: DeviceOptions,
    ) -> None:
        super().__init__(settings, options)
        self._dense = dense
        self._variation = variation
        self._settings = settings

    def example_count(self) -> int:
        return int(np.count_nonzero(self.examples.labels != UNLABELLED))

    def labelled(self, shared: Message, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The standardised windows to train on, and their labels."""
        rows = evenly(np.flatnonzero(self.examples.labels != UNLABELLED), _MAX_WINDOWS)
        return standardise(self.examples.inputs[rows], shared.arrays), self.examples.labels[rows]

    def own_windows(self, shared: Message) -> np.ndarray:
        """The standardised windows, labelled or not, that batch statistics are taken over."""
        own = self.examples.inputs[spread(len(self.examples.inputs), _MAX_WINDOWS)]
        return standardise(own, shared.arrays)

    def train(self, shared: Message, seed: int) -> np.ndarray:
        settings = self._settings
        variation = self._variation
        weights = self._weights(shared)
        size = variation.shared_size(self._dense)
        inputs, labels = self.labelled(shared, seed)
        if len(labels):
            batches = shuffled_batches(len(labels), settings.batch, settings.epochs, seed)
            network = variation.trained_network(self._dense)
            rate = settings.learning_rate
            self.loss = fit(network, weights, inputs, labels, batches, rate, variation.pull)
        if np.isfinite(weights).all():
            self.local["kept"] = weights[size:].copy()
        return weights[:size]

    def personalise(self, shared: Message, seed: int) -> Message:
        settings = self._settings
        variation = self._variation
        weights = self._weights(shared)
        if variation.batch_norm:
            own = self.own_windows(shared)
            if not len(own):
                # Until it has some, noise with the reference's mean and deviation stands in.
                shape = (_STAND_IN_WINDOWS, self._dense.widths[0])
                own = np.random.default_rng(seed).standard_normal(shape, np.float32)
            weights = BatchNormNetwork(self._dense).fold(weights, own)
        if layers := variation.tuned_layers:
            inputs, labels = self.labelled(shared, seed)
            if len(labels):
                epochs = variation.tuning_epochs
                rate = settings.learning_rate
                batches = shuffled_batches(len(labels), settings.batch, epochs, seed)
                fit_last_layers(self._dense, weights, inputs, labels, batches, rate, layers)
        return classifier_message(weights, shared.arrays)

    def _weights(self, shared: Message) -> np.ndarray:
        """A new vector of the global weights and this device's own."""
        size = self._variation.shared_size(self._dense)
        for name in ("mean", "deviation"):
            shared.array(name, self._dense.widths[:1], np.float32)
        kept_size = self._variation.trained_network(self._dense).size - size
        kept = self.local.get("kept", shared.array("kept", (kept_size,), np.float32))
        return np.concatenate([shared.array("parameters", (size,), np.float32), kept])
