"""A method's whole network, and its weights as the named arrays that messages carry."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from semipfl.core.message import Message
from semipfl.core.model import Model
from semipfl.core.task import TaskSpec
from semipfl.nn.deep.layers import Standardise

_VALUES_A_PASS = 100_000


def compute_device() -> torch.device:
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


class DeepNetwork(nn.Module):
    """Subclasses define `scores` and `features`, and keep all that they learn in parameters."""

    def __init__(self, task: TaskSpec) -> None:
        super().__init__()
        self.standardise = Standardise(task)
        self.classes = len(task.classes)

    def scores(self, signals: Tensor) -> Tensor:
        """Class logits for standardised signals."""
        raise NotImplementedError

    def features(self, signals: Tensor) -> Tensor:
        """One vector for each window, from just below the classifier."""
        raise NotImplementedError

    def forward(self, windows: Tensor) -> Tensor:
        return self.scores(self.standardise(windows)).softmax(dim=1)

    @property
    def device(self) -> torch.device:
        return self.standardise.mean.device

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(array, dtype=torch.float32, device=self.device)

    def pieces(self, windows: np.ndarray) -> list[np.ndarray]:
        """Windows in batches small enough for a board."""
        return np.array_split(windows, max(1, min(windows.size // _VALUES_A_PASS, len(windows))))

    @torch.no_grad()
    def infer(self, function: Callable[[Tensor], Tensor], windows: np.ndarray) -> np.ndarray:
        """A function of standardised signals, over any number of raw windows."""
        self.eval()
        parts = (self.standardise(self.tensor(part)) for part in self.pieces(windows))
        return torch.cat([function(signals) for signals in parts]).cpu().numpy()

    def probabilities(self, windows: np.ndarray) -> np.ndarray:
        if not len(windows):
            return np.empty((0, self.classes), np.float32)
        return self.infer(lambda signals: self.scores(signals).softmax(dim=1), windows)

    def part(self, prefixes: tuple[str, ...]) -> dict[str, nn.Parameter]:
        """The parameters whose names start with one of `prefixes`."""
        return {name: p for name, p in self.named_parameters() if name.startswith(prefixes)}

    def weights(self, prefixes: tuple[str, ...]) -> dict[str, np.ndarray]:
        return {name: p.detach().cpu().numpy().copy() for name, p in self.part(prefixes).items()}

    @torch.no_grad()
    def load(self, weights: Message, prefixes: tuple[str, ...]) -> None:
        for name, parameter in self.part(prefixes).items():
            parameter.copy_(self.tensor(weights.array(name, tuple(parameter.shape), np.float32)))

    def scale(self) -> dict[str, np.ndarray]:
        """What standardising needs beyond the task. No round changes it. Empty for raw windows."""
        return {name: v.cpu().numpy().copy() for name, v in self.standardise.state_dict().items()}

    def load_scale(self, source: Message) -> None:
        for name, values in self.standardise.state_dict().items():
            values.copy_(self.tensor(source.array(name, tuple(values.shape), np.float32)))

    @property
    def size(self) -> int:
        return sum(parameter.numel() for parameter in self.parameters())

    def flat(self) -> np.ndarray:
        return nn.utils.parameters_to_vector(self.parameters()).detach().cpu().numpy()

    @torch.no_grad()
    def load_flat(self, vector: np.ndarray) -> None:
        parameters = list(self.parameters())
        pieces = self.tensor(vector).split([parameter.numel() for parameter in parameters])
        for parameter, values in zip(parameters, pieces, strict=True):
            parameter.copy_(values.view_as(parameter))

    @torch.no_grad()
    def initialise(self, seed: int) -> None:
        """Weights from U(-b, b), b = sqrt(3 / fan-in). NumPy draws alike on any hardware."""
        rng = np.random.default_rng(seed)
        for name, parameter in self.named_parameters():
            if parameter.dim() > 1:
                bound = math.sqrt(3 / parameter[0].numel())
                parameter.copy_(self.tensor(rng.uniform(-bound, bound, parameter.shape)))
            else:
                parameter.fill_(0 if name.endswith("bias") else 1)


class NetworkModel(Model):
    def __init__(self, network: DeepNetwork) -> None:
        self.network = network

    def probabilities(self, inputs: np.ndarray) -> np.ndarray:
        return self.network.probabilities(inputs)

    def embed(self, inputs: np.ndarray) -> np.ndarray:
        return self.network.infer(self.network.features, inputs)
