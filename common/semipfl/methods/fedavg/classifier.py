"""A dense classifier over standardised features: the model that every variation ends with."""

from collections.abc import Mapping

import numpy as np

from semipfl.dense import Network, softmax
from semipfl.message import Message
from semipfl.methods.seam import Model
from semipfl.onnx_graph import Graph

# One knock against the sensor must not swamp the other features.
_MAX_DEVIATIONS = 6.0


def fit_scaler(inputs: np.ndarray) -> dict[str, np.ndarray]:
    deviation = inputs.std(axis=0)
    return {"mean": inputs.mean(axis=0), "deviation": np.where(deviation > 1e-6, deviation, 1)}


def standardise(inputs: np.ndarray, scaler: Mapping[str, np.ndarray]) -> np.ndarray:
    scaled = inputs - scaler["mean"]
    scaled /= scaler["deviation"]
    return np.clip(scaled, -_MAX_DEVIATIONS, _MAX_DEVIATIONS, out=scaled)


def classifier_message(weights: np.ndarray, scaler: Mapping[str, np.ndarray]) -> Message:
    arrays = {"weights": weights, "mean": scaler["mean"], "deviation": scaler["deviation"]}
    return Message("dense-classifier", arrays)


class Classifier(Model):
    def __init__(self, network: Network, model: Message) -> None:
        self._network = network
        model.expect("dense-classifier")
        self._weights = model.array("weights", (network.size,), np.float32)
        self._scaler = {
            name: model.array(name, network.widths[:1], np.float32)
            for name in ("mean", "deviation")
        }

    def probabilities(self, inputs: np.ndarray) -> np.ndarray:
        return softmax(self._network.forward(self._weights, standardise(inputs, self._scaler)))

    def add_to(self, graph: Graph, inputs: str) -> str:
        centred = graph.op("Sub", inputs, self._scaler["mean"])
        scaled = graph.op("Div", centred, self._scaler["deviation"])
        scaled = graph.op("Clip", scaled, -_MAX_DEVIATIONS, _MAX_DEVIATIONS)
        return graph.op("Softmax", graph.dense(scaled, self._network.layers(self._weights)))
