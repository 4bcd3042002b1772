"""Dense networks in NumPy whose weights are one flat vector, with their gradients and Adam."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Layer = tuple[np.ndarray, np.ndarray]
# From a network's outputs to the loss and its gradient in those outputs.
Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True)
class DenseNetwork:
    """The shape of a multilayer perceptron. A ReLU follows every layer but the last."""

    widths: tuple[int, ...]

    @property
    def size(self) -> int:
        return sum((inputs + 1) * outputs for inputs, outputs in itertools.pairwise(self.widths))

    def layers(self, weights: np.ndarray) -> list[Layer]:
        """Each layer's matrix and bias, as views into the start of `weights`."""
        layers = []
        start = 0
        for inputs, outputs in itertools.pairwise(self.widths):
            block = weights[start : start + (inputs + 1) * outputs].reshape(inputs + 1, outputs)
            layers.append((block[:-1], block[-1]))
            start += block.size
        return layers

    def initial(self, rng: np.random.Generator) -> np.ndarray:
        """LeCun initialisation: weights from N(0, 1 / inputs), and zero biases."""
        weights = np.zeros(self.size, np.float32)
        for matrix, _ in self.layers(weights):
            matrix[:] = rng.normal(0, len(matrix) ** -0.5, matrix.shape)
        return weights

    def forward(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """From (row, input) to the last layer's outputs, with no softmax."""
        *inner, (matrix, bias) = self.layers(weights)
        for inner_matrix, inner_bias in inner:
            inputs = np.maximum(inputs @ inner_matrix + inner_bias, 0)
        return inputs @ matrix + bias

    def gradient(
        self,
        weights: np.ndarray,
        inputs: np.ndarray,
        loss: Loss,
        out: np.ndarray,
        masks: list[np.ndarray] | None = None,
    ) -> float:
        """Backpropagate into `out`, and return the loss. `masks` are the hidden layers' dropout."""
        layers = self.layers(weights)
        activations = [inputs]
        for depth, (matrix, bias) in enumerate(layers):
            values = activations[-1] @ matrix
            values += bias
            if depth < len(layers) - 1:
                np.maximum(values, 0, out=values)
                if masks:
                    values *= masks[depth]
            activations.append(values)
        value, grad = loss(activations.pop())
        for depth, (matrix_grad, bias_grad) in reversed(list(enumerate(self.layers(out)))):
            np.matmul(activations[depth].T, grad, out=matrix_grad)
            grad.sum(axis=0, out=bias_grad)
            if depth:
                grad = grad @ layers[depth][0].T
                grad *= activations[depth] > 0
                if masks:
                    grad *= masks[depth - 1]
        return value

    def train(
        self,
        weights: np.ndarray,
        batches: Callable[[], tuple[np.ndarray, Loss]],
        steps: int,
        rate: float,
        dropout: float,
        rng: np.random.Generator,
    ) -> float:
        """Take Adam steps in place, and return the mean loss."""
        adam = Adam(weights, rate)
        grad = np.empty_like(weights)
        total = 0.0
        for _ in range(steps):
            inputs, loss = batches()
            masks = [
                (rng.random((len(inputs), width), np.float32) >= dropout) / np.float32(1 - dropout)
                for width in (self.widths[1:-1] if dropout else ())
            ]
            total += self.gradient(weights, inputs, loss, grad, masks)
            adam.step(grad)
        return total / max(steps, 1)


class Adam:
    """Adam (Kingma and Ba, 2015) on `weights`, in place. For the gradient g at step t:

        m = 0.9 m + 0.1 g,  v = 0.999 v + 0.001 g^2
        weights -= rate * (m / (1 - 0.9^t)) / (sqrt(v / (1 - 0.999^t)) + 1e-8)

    It stores m / 0.1 and v / 0.001, which saves a third of the passes over the weights.
    """

    def __init__(self, weights: np.ndarray, rate: float) -> None:
        self._weights = weights
        self._rate = rate
        self._steps = 0
        self._first = np.zeros_like(weights)
        self._second = np.zeros_like(weights)

    def step(self, grad: np.ndarray) -> None:
        """Overwrites `grad`."""
        self._steps += 1
        first_scale = 0.1 / (1 - 0.9**self._steps)
        second_scale = (0.001 / (1 - 0.999**self._steps)) ** 0.5
        self._first *= 0.9
        self._first += grad
        grad *= grad
        self._second *= 0.999
        self._second += grad
        np.sqrt(self._second, out=grad)
        grad += 1e-8 / second_scale
        np.divide(self._first, grad, out=grad)
        grad *= self._rate * first_scale / second_scale
        self._weights -= grad


def softmax(scores: np.ndarray) -> np.ndarray:
    powers = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return powers / powers.sum(axis=-1, keepdims=True)


def one_hot(labels: np.ndarray, classes: int) -> np.ndarray:
    """An unlabelled window gets a row of zeros."""
    return (labels[:, None] == np.arange(classes)).astype(np.float32)


def squared_error(targets: np.ndarray) -> Loss:
    """The loss mean((outputs - targets)^2)."""

    def loss(outputs: np.ndarray) -> tuple[float, np.ndarray]:
        outputs -= targets
        value = float(np.vdot(outputs, outputs)) / outputs.size
        outputs *= 2 / outputs.size
        return value, outputs

    return loss


def cross_entropy(labels: np.ndarray) -> Loss:
    """The loss -mean_i log softmax(outputs_i)[label_i]."""

    def loss(outputs: np.ndarray) -> tuple[float, np.ndarray]:
        grad = softmax(outputs)
        rows = np.arange(len(labels))
        value = -float(np.log(grad[rows, labels] + 1e-30).mean())
        grad[rows, labels] -= 1
        return value, grad / len(labels)

    return loss
