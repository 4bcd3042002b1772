"""What a device predicts with, and step 6 of a round: the weights of the base models."""

import numpy as np

from semipfl.core.message import Message
from semipfl.methods.feature_method import Exportable
from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.nn.dense import Layer, softmax
from semipfl.nn.onnx_graph import Graph

MODEL = "semipfl-model-1"
_FLOOR = 1e-6  # no class is ruled out by the base models alone
_VOTE = 0.6  # the power of their mixture, beside the class model
_BATCH = 1024
_MIXTURE_STEPS = 10


class LinearModel(Exportable):
    """A class model on its own."""

    def __init__(self, spec: ModelSpec, model: Message) -> None:
        self._scaler = spec.scaler(model.expect(MODEL))
        self._layer = _read_layer(spec, model)

    def probabilities(self, inputs: np.ndarray) -> np.ndarray:
        matrix, bias = self._layer
        return softmax(self._scaler(inputs) @ matrix + bias)

    def add_to(self, graph: Graph, inputs: str) -> str:
        return graph.op("Softmax", graph.dense(self._scaler.add_to(graph, inputs), [self._layer]))


class PersonalModel(Exportable):
    """The mixture of base models, times the device's class model if it has one.

    For scaled inputs x, base models f_m with weights w_m, and the class mixing matrix M:

        mixed = sum_m w_m f_m(encoder(x))    (the paper's Eq. 15, over outputs)
        p     = softmax(x @ matrix + bias + _VOTE * log(mixed)) @ M
    """

    def __init__(self, spec: ModelSpec, model: Message) -> None:
        self._spec = spec
        self._scaler = spec.scaler(model.expect(MODEL))
        self._encoder = model.array("encoder", (spec.encoder.size,), np.float32)
        count = len(model.arrays.get("mixture", ()))
        self._mixture = model.array("mixture", (count,), np.float32)
        self._bases = model.array("bases", (count, spec.base.size), np.float16).astype(np.float32)
        self._stack = _stack(spec, self._encoder, self._bases)
        self._layer = _read_layer(spec, model) if spec.has_class_model else None
        self._class_mixing = np.eye(spec.classes, dtype=np.float32)
        if "doubt" in model.arrays:
            self._class_mixing = model.array("doubt", self._class_mixing.shape, np.float32)

    def probabilities(self, inputs: np.ndarray) -> np.ndarray:
        starts = range(0, max(len(inputs), 1), _BATCH)
        return np.concatenate([self._predict(inputs[start : start + _BATCH]) for start in starts])

    def embed(self, inputs: np.ndarray) -> np.ndarray:
        return self._spec.encode(self._encoder, self._scaler(inputs))

    def add_to(self, graph: Graph, inputs: str) -> str:
        spec = self._spec
        scaled = self._scaler.add_to(graph, inputs)
        codes = graph.op("Relu", graph.dense(scaled, spec.encoder.layers(self._encoder)))
        terms = [
            graph.op("Mul", graph.op("Softmax", graph.dense(codes, spec.base.layers(base))), weight)
            for base, weight in zip(self._bases, self._mixture, strict=True)
        ]
        mixed = graph.op("Sum", *terms)
        if self._layer is None:
            return mixed
        vote = graph.op("Mul", graph.op("Log", graph.op("Add", mixed, _FLOOR)), _VOTE)
        scores = graph.op("Add", graph.dense(scaled, [self._layer]), vote)
        return graph.op("MatMul", graph.op("Softmax", scores), self._class_mixing)

    def _predict(self, inputs: np.ndarray) -> np.ndarray:
        scaled = self._scaler(inputs)
        mixed = np.einsum("m,mwc->wc", self._mixture, _run(self._stack, scaled))
        if self._layer is None:
            return mixed
        matrix, bias = self._layer
        return softmax(scaled @ matrix + bias + _VOTE * np.log(mixed + _FLOOR)) @ self._class_mixing


def base_probabilities(
    spec: ModelSpec, encoder: np.ndarray, bases: np.ndarray, scaled: np.ndarray
) -> np.ndarray:
    """Each base model's probabilities for scaled inputs, as (base model, window, class)."""
    return _run(_stack(spec, encoder, bases), scaled)


def _stack(spec: ModelSpec, encoder: np.ndarray, bases: np.ndarray) -> list[Layer]:
    """The encoder's layers, then those of all base models side by side: one product a layer."""
    layers = spec.encoder.layers(encoder)
    for alike in zip(*map(spec.base.layers, bases), strict=True):
        matrices, biases = zip(*alike, strict=True)
        layers.append((np.stack(matrices), np.stack(biases)[:, None]))
    return layers


def _run(layers: list[Layer], values: np.ndarray) -> np.ndarray:
    for depth, (matrix, bias) in enumerate(layers):
        values = (np.maximum(values, 0) if depth else values) @ matrix + bias
    return softmax(values)


def fit_mixture(likelihoods: np.ndarray) -> np.ndarray:
    """Mixture weights w, from L[m, i]: base model m's probability of window i's true label.

    Expectation-maximisation from uniform weights, for n labels and M models:

        w_m = (1 + sum_i w_m L[m, i] / sum_k w_k L[k, i]) / (n + M)

    The 1 is a Dirichlet prior, so a few labels cannot silence a model, and none leave w uniform.
    """
    models, labels = likelihoods.shape
    likelihoods = likelihoods + 1e-6
    mixture = np.full(models, 1 / models)
    for _ in range(_MIXTURE_STEPS):
        responsibility = mixture * (likelihoods / (mixture @ likelihoods)).sum(axis=1)
        mixture = (responsibility + 1) / (labels + models)
    return mixture.astype(np.float32)


def layer_arrays(layer: Layer) -> dict[str, np.ndarray]:
    return {"matrix": layer[0].astype(np.float32), "bias": layer[1].astype(np.float32)}


def _read_layer(spec: ModelSpec, model: Message) -> Layer:
    matrix = model.array("matrix", (spec.inputs, spec.classes), np.float32)
    return matrix, model.array("bias", (spec.classes,), np.float32)
