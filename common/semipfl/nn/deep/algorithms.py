"""The server and the client of every deep method: federated averaging around a `DeepTrainer`."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from semipfl.core.message import Message
from semipfl.core.method import DeviceOptions, Outcome, Phase
from semipfl.core.windows import Windows
from semipfl.federated.averaging import AveragingServer, AveragingStrategy
from semipfl.federated.averaging_client import AveragingClient
from semipfl.nn.deep.network import DeepNetwork
from semipfl.nn.deep.trainer import DeepTrainer
from semipfl.nn.deep.training import Data, DivergedError
from semipfl.utils.seeds import derive_seed


class DeepServer(AveragingServer):
    def __init__(
        self,
        trainer: DeepTrainer[Any, Any],
        reference: Mapping[str, Windows],
        seed: int,
        state: Message | None,
        transform: Callable[[Windows], np.ndarray] = Windows.values,
    ) -> None:
        self._transform = transform
        self._trainer = trainer
        self._windows = reference
        self._seed = seed
        if state is None:
            network = trainer.network()
            network.initialise(derive_seed(seed, "initialise"))
            trainer.pretrain(network, self._reference, derive_seed(seed, "pretrain"))
            super().__init__(trainer.settings, network.flat(), network.scale())
        else:
            super().__init__(trainer.settings, state.arrays["parameters"])
            self.restore(state)
        self.cohort = _RefiningStrategy(trainer, self) if trainer.settings.has_rounds else None
        trainer.publish(self.parameters)
        self._published = self.version

    def deliver(self, device: str, seed: int) -> Message:
        if self._published != self.version:
            self._trainer.publish(self.parameters)
            self._published = self.version
        return super().deliver(device, seed)

    def refine(self, delta: np.ndarray) -> np.ndarray:
        """A cohort's mean update, plus what the reference labels then change."""
        network = self._trainer.network()
        network.load_flat(self.parameters + delta)
        network.load_scale(Message("scale", self.fixed))
        seed = derive_seed(self._seed, "after average", self.rounds)
        self._trainer.after_average(network, self._reference, seed)
        return network.flat() - self.parameters

    @cached_property
    def _reference(self) -> Data:
        subjects = [windows for _, windows in sorted(self._windows.items()) if len(windows)]
        return Data(
            np.concatenate([self._transform(windows) for windows in subjects]),
            np.concatenate([windows.labels for windows in subjects]),
        )


class _RefiningStrategy(AveragingStrategy):
    """Trains before the update is journalled, so that a replay is an addition on any hardware."""

    def __init__(self, trainer: DeepTrainer[Any, Any], coordinator: DeepServer) -> None:
        super().__init__(trainer.settings, coordinator)
        self._refine = coordinator.refine

    def advance(self, memo: Message, replies: Mapping[str, Message]) -> Phase | Outcome:
        step = super().advance(memo, replies)
        if isinstance(step, Phase) or step.update is None:
            return step
        try:
            delta = self._refine(step.update.arrays["delta"])
        except DivergedError as error:
            return Outcome(None, str(error))
        return Outcome(Message(step.update.kind, {"delta": delta}, step.update.meta))


class DeepClient(AveragingClient):
    def __init__(self, trainer: DeepTrainer[Any, Any], options: DeviceOptions) -> None:
        super().__init__(trainer.settings, options)
        self._trainer = trainer

    def cohort_ready(self) -> bool:
        return self._trainer.settings.has_rounds and super().cohort_ready()

    def example_count(self) -> int:
        return self._trainer.usable_windows(self._data)

    def train(self, shared: Message, seed: int) -> np.ndarray:
        network = self._network(shared)
        try:
            self.loss = self._trainer.train_locally(network, self._data, seed)
        except DivergedError:  # AveragingClient reports it, unless the device is private
            return np.full_like(shared.arrays["parameters"], np.nan)
        return network.flat()

    def personalise(self, shared: Message, seed: int) -> Message:
        return self._trainer.personalise(self._network(shared), self._data, seed)

    @property
    def _data(self) -> Data:
        return Data(self.examples.inputs, self.examples.labels)

    def _network(self, shared: Message) -> DeepNetwork:
        network = self._trainer.network()
        network.load_flat(shared.array("parameters", (network.size,), np.float32))
        network.load_scale(shared)
        return network
