"""The base models on a device's encoder, and step 6 of a round: their weights."""

import numpy as np

from semipfl.core.message import Message
from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.nn.dense import Layer, softmax
from semipfl.nn.onnx_graph import Graph
from semipfl.wire.quantise import dequantise

ARRAYS = ("encoder", "encoder.scales", "bases")  # what a model takes from the coordinator as it is
_STEPS = 10
_MOST_LABELS = 512


class Mixture:
    """mixed = sum_m w_m f_m(encoder(x)): the paper's Eq. 15, over the outputs of base models f_m.

    `weights` is uniform unless the message has a `mixture`. Each class gets at least its
    share `untaught` of the likeliest class's probability, so that 1 silences the base models on it.
    """

    def __init__(self, spec: ModelSpec, message: Message) -> None:
        self._spec = spec
        if "encoder.scales" in message.arrays:
            self._encoder = dequantise(message, "encoder", spec.encoder.size)
        else:
            self._encoder = message.array("encoder", (spec.encoder.size,), np.float32)
        count = max(1, len(message.arrays.get("bases", ())))
        self._bases = message.array("bases", (count, spec.base.size), np.float16).astype(np.float32)
        self._layers = self._stacked()
        self.weights = np.full(count, 1 / count, np.float32)
        if "mixture" in message.arrays:
            self.weights = message.array("mixture", (count,), np.float32)
        self.untaught = np.zeros(spec.classes, np.float32)
        if "untaught" in message.arrays:
            self.untaught = message.array("untaught", (spec.classes,), np.float32)

    def __call__(self, scaled: np.ndarray) -> np.ndarray:
        mixed = np.einsum("m,mwc->wc", self.weights, self._each(scaled))
        if self.untaught.any():
            mixed = np.maximum(mixed, mixed.max(axis=1, keepdims=True) * self.untaught)
        return mixed

    def fit(self, scaled: np.ndarray, labels: np.ndarray) -> None:
        """Weigh the base models by the labelled ones among these windows."""
        rows = np.flatnonzero(labels >= 0)
        rows = rows[:: 1 + len(rows) // _MOST_LABELS]
        self.weights = fit_mixture(self._each(scaled[rows])[:, np.arange(len(rows)), labels[rows]])

    def encode(self, scaled: np.ndarray) -> np.ndarray:
        return self._spec.encode(self._encoder, scaled)

    def add_to(self, graph: Graph, scaled: str) -> str:
        spec = self._spec
        codes = graph.op("Relu", graph.dense(scaled, spec.encoder.layers(self._encoder)))
        terms = [
            graph.op("Mul", graph.op("Softmax", graph.dense(codes, spec.base.layers(base))), weight)
            for base, weight in zip(self._bases, self.weights, strict=True)
        ]
        mixed = graph.op("Sum", *terms)
        if not self.untaught.any():
            return mixed
        likeliest = graph.op("ReduceMax", mixed, axes=[1])
        return graph.op("Max", mixed, graph.op("Mul", likeliest, self.untaught))

    def _each(self, values: np.ndarray) -> np.ndarray:
        """(base model, window, class)."""
        for depth, (matrix, bias) in enumerate(self._layers):
            values = (np.maximum(values, 0) if depth else values) @ matrix + bias
        return softmax(values)

    def _stacked(self) -> list[Layer]:
        """The encoder's layers, then those of all base models side by side: one product a layer."""
        layers = self._spec.encoder.layers(self._encoder)
        for alike in zip(*map(self._spec.base.layers, self._bases), strict=True):
            matrices, biases = zip(*alike, strict=True)
            layers.append((np.stack(matrices), np.stack(biases)[:, None]))
        return layers


def fit_mixture(likelihoods: np.ndarray) -> np.ndarray:
    """Mixture weights w, from L[m, i]: base model m's probability of window i's true label.

    Expectation-maximisation from uniform weights, for n labels and M models:

        w_m = (1 + sum_i w_m L[m, i] / sum_k w_k L[k, i]) / (n + M)

    The 1 is a Dirichlet prior, so a few labels cannot silence a model, and none leave w uniform.
    """
    models, labels = likelihoods.shape
    likelihoods = likelihoods + 1e-6
    mixture = np.full(models, 1 / models)
    for _ in range(_STEPS):
        responsibility = mixture * (likelihoods / (mixture @ likelihoods)).sum(axis=1)
        mixture = (responsibility + 1) / (labels + models)
    return mixture.astype(np.float32)
