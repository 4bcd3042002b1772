"""From a device's embedding to the weights of its autoencoder. The only torch in the method."""

import numpy as np
import torch

from semipfl.core.message import Message

EMBEDDING_SIZE = 8
_HIDDEN = 32
_EMBEDDING_RATE = 0.1


class Hypernetwork:
    """weights = base + unit(tanh(embedding @ inner) @ outer) @ head, with `rank` rows in `head`."""

    def __init__(self, base: np.ndarray, rank: int, rate: float, rng: np.random.Generator) -> None:
        self._rate = rate
        initial = {
            "base": base,
            "head": np.zeros((rank, base.size)),
            "inner": rng.normal(0, EMBEDDING_SIZE**-0.5, (EMBEDDING_SIZE, _HIDDEN)),
            "outer": rng.normal(0, _HIDDEN**-0.5, (_HIDDEN, rank)),
        }
        self._parameters = {name: _leaf(array) for name, array in initial.items()}

    def generate(self, embedding: np.ndarray) -> np.ndarray:
        """Step 1 of a round: the autoencoder's weights for this embedding."""
        with torch.no_grad():
            return self._forward(torch.tensor(embedding)).numpy()

    def update(self, embedding: np.ndarray, delta: np.ndarray) -> np.ndarray:
        """Step 3: move the output toward the tuned weights, and return the new embedding.

        `delta` is tuned minus sent. Its negative stands in for the gradient of the device's loss in
        the output, so each parameter p takes a step p += rate * (d output / d p)' delta. This is
        the paper's Eq. 12 with the sign corrected. `base` and `head` each move the output by rate /
        2 * delta; the other gradients are clipped to unit length.
        """
        point = _leaf(embedding)
        leaves = [point, *self._parameters.values()]
        # Written as a scalar, because passing the vector to torch makes it import SymPy.
        slopes = torch.autograd.grad(self._forward(point) @ torch.from_numpy(-delta), leaves)
        with torch.no_grad():
            for name, leaf, slope in zip(["", *self._parameters], leaves, slopes, strict=True):
                if name in ("base", "head"):
                    leaf.sub_(slope, alpha=self._rate / 2)
                else:
                    leaf.sub_(slope, alpha=_EMBEDDING_RATE / max(1.0, float(slope.norm())))
        return point.detach().numpy().copy()  # a view would keep a tensor alive for each device

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: leaf.detach().numpy().copy() for name, leaf in self._parameters.items()}

    def restore(self, state: Message) -> None:
        self._parameters = {
            name: _leaf(state.array(name, tuple(leaf.shape), np.float32))
            for name, leaf in self._parameters.items()
        }

    def _forward(self, embedding: torch.Tensor) -> torch.Tensor:
        parameters = self._parameters
        code = torch.tanh(embedding @ parameters["inner"]) @ parameters["outer"]
        code = torch.nn.functional.normalize(code, dim=0)
        return parameters["base"] + code @ parameters["head"]


def _leaf(array: np.ndarray) -> torch.Tensor:
    return torch.tensor(array, dtype=torch.float32, requires_grad=True)
