"""A method that does no work: the same float32 vector goes out and comes back."""

from collections.abc import Mapping

import numpy as np

from semipfl.core.message import Message
from semipfl.core.method import ClientAlgorithm, DeviceOptions, Examples, Method, ServerAlgorithm
from semipfl.core.model import Model
from semipfl.core.settings import Settings
from semipfl.core.windows import Windows


class IdleSettings(Settings):
    values: int = 100_000


class IdleCoordinator(ServerAlgorithm):
    def __init__(self, values: int) -> None:
        self._weights = np.random.default_rng(0).standard_normal(values, np.float32)

    def open_round(self, device: str, seed: int) -> Message:
        return self.state()

    def deliver(self, device: str, seed: int) -> Message:
        return self.state()

    def accept(self, device: str, sent: Message, reply: Message) -> Message:
        return reply

    def apply(self, device: str | None, update: Message) -> None:
        self._weights = 0.75 * self._weights + 0.25 * update.arrays["weights"]

    def state(self) -> Message:
        return Message("weights", {"weights": self._weights})

    def restore(self, state: Message) -> None:
        self._weights = state.arrays["weights"]


class IdleDevice(ClientAlgorithm):
    def set_examples(self, examples: Examples) -> None:
        pass

    def handle(self, work: Message, seed: int) -> Message:
        return work

    def refit(self) -> None:
        pass

    def model(self) -> None:
        return None

    def model_version(self) -> int:
        return 0

    def state(self) -> Message:
        return Message("idle")

    def restore(self, state: Message) -> None:
        pass


class Idle(Method[IdleSettings]):
    name = "idle"
    settings_model = IdleSettings

    def default_rounds(self, devices: int) -> int:
        return devices

    def coordinator(
        self, reference: Mapping[str, Windows], seed: int, state: Message | None = None
    ) -> ServerAlgorithm:
        return IdleCoordinator(self.settings.values)

    def device(self, options: DeviceOptions) -> ClientAlgorithm:
        return IdleDevice()

    def load_model(self, model: Message) -> Model:
        raise TypeError("the idle method makes no model")

    def to_onnx(self, model: Message) -> bytes:
        raise TypeError("the idle method makes no model")


METHODS = (Idle,)
