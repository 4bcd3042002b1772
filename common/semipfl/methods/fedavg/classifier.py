"""A dense classifier over standardised features: the model that every variation ends with."""

from collections.abc import Mapping

import numpy as np

from semipfl.core.message import Message
from semipfl.features.scaler import Scaler
from semipfl.methods.feature_method import Exportable
from semipfl.nn.dense import DenseNetwork, softmax
from semipfl.nn.onnx_graph import Graph


def fit_scaler(inputs: np.ndarray) -> dict[str, np.ndarray]:
    deviation = inputs.std(axis=0)
    return {"mean": inputs.mean(axis=0), "deviation": np.where(deviation > 1e-6, deviation, 1)}


def standardise(inputs: np.ndarray, scaler: Mapping[str, np.ndarray]) -> np.ndarray:
    return _as_scaler(scaler)(inputs)


def _as_scaler(stored: Mapping[str, np.ndarray]) -> Scaler:
    return Scaler(np.arange(len(stored["mean"])), stored["mean"], 1 / stored["deviation"])


def classifier_message(weights: np.ndarray, scaler: Mapping[str, np.ndarray]) -> Message:
    arrays = {"weights": weights, "mean": scaler["mean"], "deviation": scaler["deviation"]}
    return Message("dense-classifier", arrays)


class Classifier(Exportable):
    def __init__(self, network: DenseNetwork, model: Message) -> None:
        self._network = network
        model.expect("dense-classifier")
        self._weights = model.array("weights", (network.size,), np.float32)
        names = ("mean", "deviation")
        shape = network.widths[:1]
        self._scaler = _as_scaler({name: model.array(name, shape, np.float32) for name in names})

    def probabilities(self, inputs: np.ndarray) -> np.ndarray:
        return softmax(self._network.forward(self._weights, self._scaler(inputs)))

    def add_to(self, graph: Graph, inputs: str) -> str:
        scaled = self._scaler.add_to(graph, inputs)
        return graph.op("Softmax", graph.dense(scaled, self._network.layers(self._weights)))
