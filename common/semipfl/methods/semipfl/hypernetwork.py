"""From a device's embedding to its autoencoder and class means. The only torch in the method."""

import numpy as np
import torch

from semipfl.core.message import Message

CODE_SIZE = 8  # the first values of an embedding. The rest are the wearer's style.
_HIDDEN = 32
_EMBEDDING_RATE = 0.1


class Hypernetwork:
    """For an embedding (code, style), with `rank` rows in `head`:

        weights = base + unit(tanh(code @ inner) @ outer) @ head
        means_c = the fleet's mean of class c + loading_c * style

    The class head is not trained by steps, which could not be undone: `set_class_head` takes it
    from the fleet's model. Until then there are no class means, and no style.
    """

    def __init__(self, base: np.ndarray, rank: int, rate: float, rng: np.random.Generator) -> None:
        self._rate = rate
        self._means = torch.zeros((0, 0))
        self._loadings = torch.zeros((0, 1))
        initial = {
            "base": base,
            "head": np.zeros((rank, base.size)),
            "inner": rng.normal(0, CODE_SIZE**-0.5, (CODE_SIZE, _HIDDEN)),
            "outer": rng.normal(0, _HIDDEN**-0.5, (_HIDDEN, rank)),
        }
        self._parameters = {name: _leaf(array) for name, array in initial.items()}

    @property
    def embedding_size(self) -> int:
        return CODE_SIZE + self._means.shape[1]

    def set_class_head(self, means: np.ndarray, loadings: np.ndarray) -> None:
        self._means = torch.tensor(means, dtype=torch.float32)
        self._loadings = torch.tensor(loadings[:, None], dtype=torch.float32)

    def generate(self, embedding: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Step 1 of a round: the autoencoder's weights and the (class, input) means."""
        point = torch.tensor(embedding)
        with torch.no_grad():
            return self._forward(point).numpy(), self._class_means(point).numpy()

    def fit_style(self, embedding: np.ndarray, means: np.ndarray, trust: np.ndarray) -> np.ndarray:
        """Step 3 for the class means: the embedding whose style minimises

            sum_c trust_c |generated means_c - means_c|^2 + |style|^2

        The loss is quadratic, so one Newton step solves it, whatever the style was before.
        """
        point = _leaf(embedding)
        weights = torch.tensor(trust[:, None], dtype=torch.float32)
        errors = self._class_means(point) - torch.tensor(means, dtype=torch.float32)
        loss = (weights * errors.square()).sum() + point[CODE_SIZE:].square().sum()
        (slope,) = torch.autograd.grad(loss, point)
        curvature = 2 * (1 + (weights * self._loadings.square()).sum())
        return (point.detach() - slope / curvature).numpy().copy()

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
        code = torch.tanh(embedding[:CODE_SIZE] @ parameters["inner"]) @ parameters["outer"]
        code = torch.nn.functional.normalize(code, dim=0)
        return parameters["base"] + code @ parameters["head"]

    def _class_means(self, embedding: torch.Tensor) -> torch.Tensor:
        return self._means + self._loadings * embedding[CODE_SIZE:]


def _leaf(array: np.ndarray) -> torch.Tensor:
    return torch.tensor(array, dtype=torch.float32, requires_grad=True)
