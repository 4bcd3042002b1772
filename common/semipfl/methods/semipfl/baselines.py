"""What personalising must beat: the server's data alone, and the device's labels alone."""

from abc import abstractmethod

import numpy as np

from semipfl.core.message import Message
from semipfl.core.method import NO_MODEL, ClientAlgorithm, Examples, ServerAlgorithm
from semipfl.features.scaler import Scaler
from semipfl.methods.semipfl.gaussian import ClassModel
from semipfl.methods.semipfl.model import MODEL, layer_arrays
from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.methods.semipfl.sampling import sample

_NEVER = -1e4  # the score of a class with no label


class BroadcastServer(ServerAlgorithm):
    """Hands every device the same message."""

    def __init__(self, message: Message) -> None:
        self._message = message

    def deliver(self, device: str, seed: int) -> Message:
        return self._message

    def state(self) -> Message:
        return self._message

    def restore(self, state: Message) -> None:
        self._message = state


def server_model(spec: ModelSpec, prior: Message) -> Message:
    """The server's class model as a model that a device can predict with."""
    model = ClassModel.read(prior, spec.classes, spec.inputs)
    layer = layer_arrays(model.layer(model.temperature))
    return Message(MODEL, {**spec.scaler(prior).arrays(), **layer})


class _BaselineClient(ClientAlgorithm):
    """A device whose state is its model."""

    def __init__(self, spec: ModelSpec) -> None:
        self._spec = spec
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


class ServerOnlyClient(_BaselineClient):
    """Predicts with the server's class model, unchanged."""

    def _build(self, work: Message) -> Message:
        return work.expect(MODEL)


class LocalOnlyClient(_BaselineClient):
    """Fits a class model to its own labels. With none, all classes are equally likely."""

    def _build(self, work: Message) -> Message:
        spec = self._spec
        own = sample(self._examples)
        inputs = own.inputs[own.labels >= 0]
        labels = own.labels[own.labels >= 0]
        if not len(labels):
            inputs = np.zeros((spec.classes, spec.feature_count), np.float32)
            labels = np.arange(spec.classes)
        scaler = Scaler.standardising(inputs, labels)
        model = ClassModel.fit(scaler(inputs), labels, spec.classes)
        matrix, bias = model.layer(model.temperature)
        bias[~np.isin(np.arange(spec.classes), labels)] = _NEVER
        return Message(MODEL, {**scaler.arrays(), **layer_arrays((matrix, bias))})
