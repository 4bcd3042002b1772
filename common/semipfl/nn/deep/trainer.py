"""How a method's network is trained at each point of a run. A method overrides what differs."""

import math
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np

from semipfl.core.message import Message
from semipfl.core.recording import UNLABELLED
from semipfl.core.task import TaskSpec
from semipfl.nn.deep.network import DeepNetwork, NetworkModel, compute_device
from semipfl.nn.deep.settings import DeepSettings
from semipfl.nn.deep.training import Data, Objective, classification_loss, train

SettingsT = TypeVar("SettingsT", bound=DeepSettings)
NetworkT = TypeVar("NetworkT", bound=DeepNetwork)

MODEL = "deep-model"
# Of the learning rate, for short runs that start from a trained network.
_FINE_TUNING_PACE = 1 / 3
_PSEUDO_LABELS = 10  # for each class that has no label


class DeepTrainer(ABC, Generic[SettingsT, NetworkT]):
    """Holds no weights: every call builds its own network, so calls may run side by side."""

    kept: tuple[str, ...] = ("",)  # the parameters of a device's model, by the start of their names

    def __init__(self, task: TaskSpec, settings: SettingsT) -> None:
        self.task = task
        self.settings = settings

    @abstractmethod
    def architecture(self) -> NetworkT:
        """A new, untrained network."""

    @abstractmethod
    def objective(self) -> Objective:
        """The method's own loss."""

    def supervised(self) -> Objective:
        """The loss for labels alone."""
        return Objective(classification_loss, needs_labels=True)

    def network(self) -> NetworkT:
        return self.architecture().to(compute_device())

    def pretrain(self, network: NetworkT, reference: Data, seed: int) -> None:
        """Train in place on the server's windows, before the first round."""
        train(network, self.objective(), reference, self.settings.steps, self.settings, seed)

    def usable_windows(self, data: Data) -> int:
        return data.labelled_count if self.objective().needs_labels else len(data.labels)

    def train_locally(self, network: NetworkT, data: Data, seed: int) -> float | None:
        """A device's training in one round, in place. Returns the mean loss, if it took a step."""
        settings = self.settings
        epoch = math.ceil(self.usable_windows(data) / settings.batch)
        steps = settings.local_epochs * epoch or settings.local_steps
        return self.train_further(network, self.objective(), data, steps, seed)

    def after_average(self, network: NetworkT, reference: Data, seed: int) -> None:
        """Train on the reference labels, without which a fleet with few labels forgets classes."""
        steps = self.settings.reference_steps
        self.train_further(network, self.supervised(), reference, steps, seed)

    def publish(self, parameters: np.ndarray) -> None:
        """Called on the coordinator with the weights that it hands out."""

    def personalise(self, network: NetworkT, data: Data, seed: int) -> Message:
        """Fine-tune on a device's labels, and return the model that it predicts with."""
        if self.settings.tune_steps and data.labelled_count:
            data = self._with_pseudo_labels(network, data)
            self.train_further(network, self.supervised(), data, self.settings.tune_steps, seed)
        return Message(MODEL, {**network.weights(self.kept), **network.scale()}, {"format": 1})

    def train_further(
        self, network: NetworkT, objective: Objective, data: Data, steps: int, seed: int
    ) -> float | None:
        pace = _FINE_TUNING_PACE if self.settings.anneal else 1.0
        return train(network, objective, data, steps, self.settings, seed, pace)

    def restore(self, model: Message) -> NetworkT:
        """The network of a model that `personalise` returned."""
        network = self.network()
        network.load(model.expect(MODEL), self.kept)
        network.load_scale(model)
        return network

    def load_model(self, model: Message) -> NetworkModel:
        return NetworkModel(self.restore(model))

    def _with_pseudo_labels(self, network: NetworkT, data: Data) -> Data:
        """Tuning would erase a class with no labels, so its most confident windows are labelled."""
        missing = np.setdiff1d(np.arange(len(self.task.classes)), data.labels)
        if not len(missing):
            return data
        probabilities = network.probabilities(data.windows)
        labels = data.labels.copy()
        predicted = np.where(data.labels == UNLABELLED, probabilities.argmax(axis=1), UNLABELLED)
        for label in missing:
            rows = np.flatnonzero(predicted == label)
            labels[
                rows[np.argsort(-probabilities[rows, label], kind="stable")[:_PSEUDO_LABELS]]
            ] = label
        return Data(data.windows, labels)
