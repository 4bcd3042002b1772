"""The models that classify features in one fixed pose: the baselines', the published method's, and
those that the first release saved.
"""

import numpy as np

from semipfl.core.message import Message
from semipfl.methods.feature_method import Exportable
from semipfl.methods.semipfl.mixture import Mixture
from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.nn.dense import Layer, softmax
from semipfl.nn.onnx_graph import Graph

MODEL = "semipfl-model-1"
_FLOOR = 1e-6  # no class is ruled out by the base models alone
_VOTE = 0.6  # the power of their mixture, beside the class model
_BATCH = 1024


class LinearModel(Exportable):
    """A class model on its own."""

    def __init__(self, spec: ModelSpec, model: Message) -> None:
        self._scaler = spec.scaler(model.expect(MODEL))
        self._layer = read_layer(spec, model)

    def probabilities(self, inputs: np.ndarray) -> np.ndarray:
        matrix, bias = self._layer
        return softmax(self._scaler(inputs) @ matrix + bias)

    def add_to(self, graph: Graph, inputs: str) -> str:
        return graph.op("Softmax", graph.dense(self._scaler.add_to(graph, inputs), [self._layer]))


class MixtureModel(Exportable):
    """The mixture of base models. A first-release model of features also has a class model and a
    class mixing matrix M, and then p = softmax(x @ matrix + bias + _VOTE * log(mixed)) @ M.
    """

    def __init__(self, spec: ModelSpec, model: Message) -> None:
        self._spec = spec
        self._scaler = spec.scaler(model.expect(MODEL))
        self._mixture = Mixture(spec, model)
        self._layer = read_layer(spec, model) if spec.has_class_model else None
        self._class_mixing = np.eye(spec.classes, dtype=np.float32)
        if "doubt" in model.arrays:
            self._class_mixing = model.array("doubt", self._class_mixing.shape, np.float32)

    def probabilities(self, inputs: np.ndarray) -> np.ndarray:
        starts = range(0, max(len(inputs), 1), _BATCH)
        return np.concatenate([self._predict(inputs[start : start + _BATCH]) for start in starts])

    def embed(self, inputs: np.ndarray) -> np.ndarray:
        return self._mixture.encode(self._scaled(inputs))

    def add_to(self, graph: Graph, inputs: str) -> str:
        scaled = self._scaler.add_to(graph, inputs)
        mixed = self._mixture.add_to(graph, scaled)
        if self._layer is None:
            return mixed
        vote = graph.op("Mul", graph.op("Log", graph.op("Add", mixed, _FLOOR)), _VOTE)
        scores = graph.op("Add", graph.dense(scaled, [self._layer]), vote)
        return graph.op("MatMul", graph.op("Softmax", scores), self._class_mixing)

    def _scaled(self, inputs: np.ndarray) -> np.ndarray:
        return self._scaler(self._spec.describe(inputs) if self._spec.has_class_model else inputs)

    def _predict(self, inputs: np.ndarray) -> np.ndarray:
        scaled = self._scaled(inputs)
        mixed = self._mixture(scaled)
        if self._layer is None:
            return mixed
        matrix, bias = self._layer
        return softmax(scaled @ matrix + bias + _VOTE * np.log(mixed + _FLOOR)) @ self._class_mixing


def layer_arrays(layer: Layer) -> dict[str, np.ndarray]:
    return {"matrix": layer[0].astype(np.float32), "bias": layer[1].astype(np.float32)}


def read_layer(spec: ModelSpec, model: Message) -> Layer:
    matrix = model.array("matrix", (spec.inputs, spec.classes), np.float32)
    return matrix, model.array("bias", (spec.classes,), np.float32)
