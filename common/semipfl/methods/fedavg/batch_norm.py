"""A dense network with batch normalisation (Ioffe and Szegedy, 2015) before each ReLU.

y = gain * (x - mean(x)) / sqrt(var(x) + EPSILON) + shift, over the batch
"""

from dataclasses import dataclass

import numpy as np

from semipfl.nn.dense import DenseNetwork, Loss

EPSILON = 1e-5


@dataclass(frozen=True)
class BatchNormNetwork:
    """Its weights are those of `dense`, then each hidden layer's gains and shifts."""

    dense: DenseNetwork

    @property
    def size(self) -> int:
        return self.dense.size + 2 * sum(self.dense.widths[1:-1])

    def norms(self, weights: np.ndarray) -> list[np.ndarray]:
        """For each hidden layer, a (2, width) view of its gains and shifts."""
        ends = 2 * np.cumsum(self.dense.widths[1:-1])
        return [norm.reshape(2, -1) for norm in np.split(weights[self.dense.size :], ends[:-1])]

    def initial(self, rng: np.random.Generator) -> np.ndarray:
        norms = [np.repeat([1, 0], width) for width in self.dense.widths[1:-1]]
        return np.concatenate([self.dense.initial(rng), *norms], dtype=np.float32)

    def gradient(
        self, weights: np.ndarray, inputs: np.ndarray, loss: Loss, out: np.ndarray
    ) -> float:
        layers = self.dense.layers(weights)
        norms = self.norms(weights)
        activations = [inputs]
        normalised = []
        for (matrix, _), (gain, shift) in zip(layers[:-1], norms, strict=True):
            values = activations[-1] @ matrix  # subtracting the mean would cancel a bias
            spread = np.sqrt(values.var(axis=0) + EPSILON)
            unit = (values - values.mean(axis=0)) / spread
            normalised.append((unit, spread))
            activations.append(np.maximum(unit * gain + shift, 0))
        value, grad = loss(activations[-1] @ layers[-1][0] + layers[-1][1])
        out[:] = 0
        layer_grads = self.dense.layers(out)
        norm_grads = self.norms(out)
        layer_grads[-1][1][:] = grad.sum(axis=0)
        for depth in reversed(range(len(norms))):
            layer_grads[depth + 1][0][:] = activations[depth + 1].T @ grad
            grad = (grad @ layers[depth + 1][0].T) * (activations[depth + 1] > 0)
            unit, spread = normalised[depth]
            norm_grads[depth][:] = (grad * unit).sum(axis=0), grad.sum(axis=0)
            grad = grad - grad.mean(axis=0) - unit * (grad * unit).mean(axis=0)
            grad *= norms[depth][0] / spread
        layer_grads[0][0][:] = inputs.T @ grad
        return value

    def statistics(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """(2, hidden units): the mean and the deviation over `inputs` of what is normalised."""
        columns = []
        folded = self.dense.layers(self.fold(weights, inputs))[:-1]
        for (matrix, _), (scaled, bias) in zip(self.dense.layers(weights), folded, strict=False):
            values = inputs @ matrix
            columns.append([values.mean(axis=0), values.std(axis=0)])
            inputs = np.maximum(inputs @ scaled + bias, 0)
        return np.concatenate(columns, axis=1)

    def fold(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Weights for `dense` that normalise by the statistics of `inputs`."""
        folded = weights[: self.dense.size].copy()
        hidden = self.dense.layers(folded)[:-1]
        for (matrix, bias), (gain, shift) in zip(hidden, self.norms(weights), strict=True):
            values = inputs @ matrix
            scale = gain / np.sqrt(values.var(axis=0) + EPSILON)
            matrix *= scale
            bias[:] = shift - values.mean(axis=0) * scale
            inputs = np.maximum(values * scale + bias, 0)
        return folded
