"""The two halves of every deep method: federated averaging around a `Learner`."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from semipfl.data.windows import Windows
from semipfl.deep.learner import Learner
from semipfl.deep.network import Network
from semipfl.deep.training import Data, DivergedError
from semipfl.federated.averaging import AveragingCoordinator, AveragingPlan
from semipfl.federated.averaging_device import AveragingDevice
from semipfl.message import Message
from semipfl.methods.seam import DeviceOptions, Outcome, Phase
from semipfl.seeds import derive_seed


class DeepCoordinator(AveragingCoordinator):
    def __init__(
        self,
        learner: Learner[Any, Any],
        reference: Mapping[str, Windows],
        seed: int,
        state: Message | None,
    ) -> None:
        self._learner, self._windows, self._seed = learner, reference, seed
        if state is None:
            network = learner.network()
            network.initialise(derive_seed(seed, "initialise"))
            learner.pretrain(network, self._reference, derive_seed(seed, "pretrain"))
            super().__init__(learner.settings, network.flat())
        else:
            super().__init__(learner.settings, state.arrays["parameters"])
            self.restore(state)
        self.cohort = _Plan(learner, self) if learner.settings.has_rounds else None
        learner.publish(self.parameters)
        self._published = self.version

    def deliver(self, device: str, seed: int) -> Message:
        if self._published != self.version:
            self._learner.publish(self.parameters)
            self._published = self.version
        return super().deliver(device, seed)

    def refine(self, delta: np.ndarray) -> np.ndarray:
        """A cohort's mean update, plus what the reference labels then change."""
        network = self._learner.network()
        network.load_flat(self.parameters + delta)
        seed = derive_seed(self._seed, "after average", self.rounds)
        self._learner.after_average(network, self._reference, seed)
        return network.flat() - self.parameters

    @cached_property
    def _reference(self) -> Data:
        subjects = [windows for _, windows in sorted(self._windows.items()) if len(windows)]
        return Data(
            np.concatenate([windows.values() for windows in subjects]),
            np.concatenate([windows.labels for windows in subjects]),
        )


class _Plan(AveragingPlan):
    """Trains before the update is journalled, so that a replay is an addition on any hardware."""

    def __init__(self, learner: Learner[Any, Any], coordinator: DeepCoordinator) -> None:
        super().__init__(learner.settings, coordinator)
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


class DeepDevice(AveragingDevice):
    def __init__(self, learner: Learner[Any, Any], options: DeviceOptions) -> None:
        super().__init__(learner.settings, options)
        self._learner = learner

    def cohort_ready(self) -> bool:
        return self._learner.settings.has_rounds and super().cohort_ready()

    def example_count(self) -> int:
        return self._learner.usable_windows(self._data)

    def train(self, shared: Message, seed: int) -> np.ndarray:
        network = self._network(shared)
        try:
            self.loss = self._learner.train_locally(network, self._data, seed)
        except DivergedError:  # whether to say so is for averaging, which knows about privacy
            return np.full_like(shared.arrays["parameters"], np.nan)
        return network.flat()

    def personalise(self, shared: Message, seed: int) -> Message:
        return self._learner.personalise(self._network(shared), self._data, seed)

    @property
    def _data(self) -> Data:
        return Data(self.examples.inputs, self.examples.labels)

    def _network(self, shared: Message) -> Network:
        network = self._learner.network()
        network.load_flat(shared.array("parameters", (network.size,), np.float32))
        return network
