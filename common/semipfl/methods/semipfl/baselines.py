"""What personalising must beat: the server's data alone, and the device's labels alone."""

from abc import abstractmethod

import numpy as np

from semipfl.message import Message
from semipfl.methods.scaler import Scaler
from semipfl.methods.seam import NO_MODEL, CoordinatorHalf, DeviceHalf, Examples
from semipfl.methods.semipfl.blueprint import Blueprint
from semipfl.methods.semipfl.gaussian import ClassModel
from semipfl.methods.semipfl.model import MODEL, layer_arrays
from semipfl.methods.semipfl.sampling import sample

_NEVER = -1e4  # the score of a class with no label


class Announcer(CoordinatorHalf):
    """Hands every device the same message."""

    def __init__(self, message: Message) -> None:
        self._message = message

    def deliver(self, device: str, seed: int) -> Message:
        return self._message

    def state(self) -> Message:
        return self._message

    def restore(self, state: Message) -> None:
        self._message = state


def server_model(plan: Blueprint, prior: Message) -> Message:
    model = ClassModel.read(prior, plan.classes, plan.inputs)
    layer = layer_arrays(model.layer(model.temperature))
    return Message(MODEL, {**plan.scaler(prior).arrays(), **layer})


class _Holder(DeviceHalf):
    """A device whose state is its model."""

    def __init__(self, plan: Blueprint) -> None:
        self._plan = plan
        self._model: Message | None = None

    def set_examples(self, examples: Examples) -> None:
        self._examples = examples

    def handle(self, work: Message, seed: int) -> Message:
        self._model = self._build(work)
        return Message("fitted")

    def refit(self) -> None:
        if self._model is not None:
            self._model = self._build(self._model)

    def model(self) -> Message | None:
        return self._model

    def model_version(self) -> int:
        return NO_MODEL if self._model is None else 0

    def state(self) -> Message:
        return self._model or Message("empty")

    def restore(self, state: Message) -> None:
        self._model = None if state.kind == "empty" else state.expect(MODEL)

    @abstractmethod
    def _build(self, work: Message) -> Message: ...


class ServerOnlyDevice(_Holder):
    def _build(self, work: Message) -> Message:
        return work.expect(MODEL)


class LocalOnlyDevice(_Holder):
    """With no labels, every class is as likely as any other."""

    def _build(self, work: Message) -> Message:
        plan, own = self._plan, sample(self._examples)
        inputs, labels = own.inputs[own.labels >= 0], own.labels[own.labels >= 0]
        if not len(labels):
            inputs, labels = (
                np.zeros((plan.classes, plan.viewed), np.float32),
                np.arange(plan.classes),
            )
        scaler = Scaler.standardising(inputs, labels)
        model = ClassModel.fit(scaler(inputs), labels, plan.classes)
        matrix, bias = model.layer(model.temperature)
        bias[~np.isin(np.arange(plan.classes), labels)] = _NEVER
        return Message(MODEL, {**scaler.arrays(), **layer_arrays((matrix, bias))})
