"""Four capsule transformers, and routing to one capsule for each class."""

import math
from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor, nn

from semipfl.core.task import TaskSpec
from semipfl.features.statistics import WindowFeatures
from semipfl.methods.capmatch.settings import CapMatchSettings
from semipfl.nn.deep.layers import Dropout, Shorten, StandardiseFeatures, convolution, output_length
from semipfl.nn.deep.network import DeepNetwork

_CLASS_CAPSULE = 8  # dimensions
_FEATURE_TOKENS = 4
_DENSE_STEM_GAIN = 0.1
_SHARPNESS = 8.0  # turns lengths of 0.9 against 0.1 into a near certainty


@dataclass(frozen=True)
class Shape:
    widths: tuple[int, int, int, int]
    heads: int
    stem: tuple[int, ...]  # widths of strided convolutions that merge samples into fewer tokens
    longest: int | None
    shared_routing: bool  # the same routing weights at every position


SHAPES = {
    "published": Shape((48, 96, 144, 192), 8, (), None, False),
    "small": Shape((32, 32, 32, 32), 2, (32, 32), 128, True),
}


def length(vectors: Tensor) -> Tensor:
    return (vectors.square().sum(dim=-1) + 1e-12).sqrt()


def squash(vectors: Tensor) -> Tensor:
    """v |v| / (1 + |v|^2): the same direction, with a length under 1."""
    norm = length(vectors).unsqueeze(-1)
    return vectors * (norm / (1 + norm.square()))


def attend(query: Tensor, key: Tensor, value: Tensor, reading: str) -> Tensor:
    """f(Q K' / sqrt(d)) V. The paper's f can be read as `magnitude`, |a| / tokens, or `squash`."""
    agreement = query @ key.transpose(-1, -2) / math.sqrt(key.shape[-1])
    if reading == "magnitude":
        return agreement.abs() @ value / key.shape[-2]
    return (squash(agreement) if reading == "squash" else agreement.softmax(dim=-1)) @ value


def route(votes: Tensor, iterations: int) -> Tensor:
    """Routing by agreement (Sabour et al., 2017), from votes u: (batch, class, capsule, dimension).

    From b = 0, repeat v_c = squash(sum_i softmax_c(b_ci) u_ci) and b_ci += u_ci . v_c. Returns v.
    """
    logits = torch.zeros_like(votes[..., :1])
    for iteration in range(iterations):
        capsules = squash((logits.softmax(dim=1) * votes).sum(dim=2))
        if iteration + 1 < iterations:
            logits = logits + (votes * capsules.unsqueeze(2)).sum(dim=3, keepdim=True)
    return capsules


class CapsuleTransformer(nn.Module):
    def __init__(self, inputs: int, width: int, heads: int, settings: CapMatchSettings) -> None:
        super().__init__()
        self.heads = heads
        self.reading = settings.attention
        self.widen = nn.Linear(inputs, width) if inputs != width else nn.Identity()
        self.project = nn.Linear(width, 3 * width)
        self.dense = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, width))
        self.attention_norm = nn.LayerNorm(width)
        self.dense_norm = nn.LayerNorm(width)
        self.dropout = Dropout(settings.dropout)

    def forward(self, tokens: Tensor) -> Tensor:
        tokens = self.widen(tokens)
        _, count, width = tokens.shape
        projected = self.project(tokens).reshape(-1, count, 3, self.heads, width // self.heads)
        query, key, value = projected.permute(2, 0, 3, 1, 4).unbind()
        attended = attend(query, key, value, self.reading).transpose(1, 2).flatten(2)
        tokens = self.attention_norm(tokens + self.dropout(attended))
        return self.dense_norm(tokens + self.dropout(self.dense(tokens)))


def _sample_stem(channels: int, window: int, shape: Shape) -> nn.Sequential:
    stem = nn.Sequential(Shorten(window, shape.longest))
    for inputs, outputs in pairwise((channels, *shape.stem)):
        stem.extend([convolution(inputs, outputs, 9, stride=4), nn.ReLU()])
    return stem


class DenseStem(nn.Linear):
    """Merges features into tokens. Unlike samples, neighbouring ones have little in common."""

    def __init__(self, features: int, width: int) -> None:
        super().__init__(features, width * _FEATURE_TOKENS)
        self.width = width

    def forward(self, features: Tensor) -> Tensor:
        return super().forward(features.flatten(1)).reshape(-1, self.width, _FEATURE_TOKENS)


class CapsuleNetwork(DeepNetwork):
    def __init__(self, task: TaskSpec, settings: CapMatchSettings) -> None:
        super().__init__(task)
        shape = SHAPES[settings.preset]
        if settings.reads_features:
            channels = 1
            values = WindowFeatures(task).size
            self.standardise = StandardiseFeatures(values)
            self.stem: nn.Module = (
                DenseStem(values, shape.stem[-1]) if shape.stem else nn.Identity()
            )
        else:
            channels = len(task.channels)
            values = task.window
            self.stem = _sample_stem(channels, values, shape)
        tokens = output_length(self.stem, channels, values)
        self.transformers = nn.ModuleList(
            CapsuleTransformer(inputs, width, shape.heads, settings)
            for inputs, width in pairwise(((channels, *shape.stem)[-1], *shape.widths))
        )
        self.iterations = settings.routing_iterations
        positions = 1 if shape.shared_routing else tokens
        votes = (positions * self.classes * _CLASS_CAPSULE, shape.widths[-1])
        self.votes = nn.Parameter(torch.zeros(votes))
        self.positions = positions
        # Keeps the sum over capsules in the range where squashing still has a slope.
        self.vote_scale = self.classes / (tokens * math.sqrt(_CLASS_CAPSULE)) / 2

    @torch.no_grad()
    def initialise(self, seed: int) -> None:
        super().initialise(seed)
        # Few labels leave most directions of a dense stem untrained, where its start acts as noise.
        if isinstance(self.stem, DenseStem):
            self.stem.weight.mul_(_DENSE_STEM_GAIN)

    def capsules(self, signals: Tensor) -> tuple[Tensor, list[Tensor]]:
        """The class capsules (batch, class, dimension), and every transformer's output."""
        layers = [self.stem(signals).transpose(1, 2)]
        for transformer in self.transformers:
            layers.append(transformer(layers[-1]))
        tokens = layers[-1].transpose(0, 1)
        weights = self.votes.reshape(self.positions, -1, self.votes.shape[1]).transpose(1, 2)
        votes = (tokens @ weights).reshape(len(tokens), -1, self.classes, _CLASS_CAPSULE)
        return route(votes.permute(1, 2, 0, 3) * self.vote_scale, self.iterations), layers[1:]

    def features(self, signals: Tensor) -> Tensor:
        return self.capsules(signals)[0].flatten(1)

    def scores(self, signals: Tensor) -> Tensor:
        return _SHARPNESS * length(self.capsules(signals)[0])
