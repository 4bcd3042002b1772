"""Layers that work at any window length, and take their randomness from a given generator."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from semipfl.core.task import TaskSpec

_LIMIT = 6.0  # in deviations: one knock against the sensor must not swamp the other features
_LEAST_DEVIATION = 1e-3


class Standardise(nn.Module):
    """Raw (batch, time, channel) to z-scores shaped (batch, channel, time)."""

    mean: Tensor
    deviation: Tensor

    def __init__(self, task: TaskSpec) -> None:
        super().__init__()
        self.register_buffer("mean", torch.tensor(task.mean), persistent=False)
        self.register_buffer("deviation", torch.tensor(task.deviation), persistent=False)

    def forward(self, windows: Tensor) -> Tensor:
        return ((windows - self.mean) / self.deviation).transpose(1, 2)

    def undo(self, signals: Tensor) -> Tensor:
        return signals.transpose(1, 2) * self.deviation + self.mean


class StandardiseFeatures(Standardise):
    """Feature vectors (batch, feature) to bounded z-scores shaped (batch, 1, feature).

    Its scale comes from the reference windows, so it is in `state_dict` and travels with weights.
    """

    def __init__(self, size: int) -> None:
        nn.Module.__init__(self)
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("deviation", torch.ones(size))

    def fit(self, features: Tensor) -> None:
        self.mean = features.mean(dim=0)
        self.deviation = features.std(dim=0, unbiased=False) + _LEAST_DEVIATION

    def forward(self, windows: Tensor) -> Tensor:
        return ((windows - self.mean) / self.deviation).clamp(-_LIMIT, _LIMIT).unsqueeze(1)


class Dropout(nn.Module):
    """Unlike torch's own, it never draws from the global generator, which others may be using."""

    def __init__(self, rate: float) -> None:
        super().__init__()
        self.rate = rate
        self.generator: torch.Generator | None = None

    def forward(self, values: Tensor) -> Tensor:
        if not self.training or self.rate == 0:
            return values
        draws = torch.rand(values.shape, generator=self.generator, device=values.device)
        return values * ((draws >= self.rate) / (1 - self.rate))


class Shorten(nn.Module):
    """Averages neighbouring samples of a long window, so that a small network stays cheap."""

    def __init__(self, window: int, longest: int | None) -> None:
        super().__init__()
        self.factor = math.ceil(window / longest) if longest else 1
        self.length = window // self.factor

    def forward(self, signals: Tensor) -> Tensor:
        return signals if self.factor == 1 else functional.avg_pool1d(signals, self.factor)


def convolution(inputs: int, outputs: int, kernel: int, stride: int = 1) -> nn.Conv1d:
    """Padded so that even one sample gives an output."""
    return nn.Conv1d(inputs, outputs, kernel, stride, padding=kernel // 2)


def output_length(layers: nn.Module, channels: int, length: int) -> int:
    with torch.no_grad():
        return int(layers.eval()(torch.zeros(1, channels, length)).shape[-1])
