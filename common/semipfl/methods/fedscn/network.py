"""The signal and scalogram networks, each with a stream for every modality."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from semipfl.core.task import TaskSpec
from semipfl.methods.fedscn.scalogram import Scalogram, morlet_scales
from semipfl.methods.fedscn.settings import ScnSettings
from semipfl.nn.deep.layers import Dropout, Shorten, convolution
from semipfl.nn.deep.network import DeepNetwork

ENCODER = ("encoder.",)  # how the names of its parameters start

_MOST_STREAMS = 8
_SIGNAL_KERNELS = (10, 8, 6, 4)
_SCALOGRAM_KERNELS = (5, 4, 3, 3)


@dataclass(frozen=True)
class Shape:
    signal_widths: tuple[int, ...]  # three layers of a stream, then the fusion layer
    scalogram_widths: tuple[int, ...]
    projection: int
    scales: int
    frames: int | None  # time steps that a scalogram is averaged down to
    longest: int | None
    strides: tuple[int, ...] | None  # of the signal layers, in place of the paper's pooling
    activation: type[nn.Module]


SHAPES = {
    "published": Shape((32, 64, 96, 128), (32, 64, 96, 128), 256, 32, None, None, None, nn.Mish),
    "small": Shape((16, 24, 32, 128), (8, 16, 16, 32), 32, 8, 4, 256, (2, 2, 2, 1), nn.LeakyReLU),
}


def modalities(channels: Sequence[str]) -> list[list[int]]:
    """Channels whose names differ only in a final axis or number belong to one sensor."""
    groups: dict[str, list[int]] = {}
    for index, name in enumerate(channels):
        groups.setdefault(re.sub(r"([xyz]|\d+)$", "", name.lower()), []).append(index)
    return list(groups.values()) if len(groups) <= _MOST_STREAMS else [list(range(len(channels)))]


class Streams(nn.Module):
    """Three convolutions for each modality, then one over them all; in one dimension or two."""

    def __init__(
        self, groups: list[list[int]], dimensions: int, shape: Shape, dropout: float
    ) -> None:
        super().__init__()
        flat = dimensions == 1
        widths = shape.signal_widths if flat else shape.scalogram_widths
        kernels = _SIGNAL_KERNELS if flat else _SCALOGRAM_KERNELS

        strides = (shape.strides if flat else (1, 2, 2, 1)) if shape.strides else None

        def layer(inputs: int, depth: int) -> nn.Sequential:
            kind = nn.Conv1d if flat else nn.Conv2d
            kernel = kernels[depth]
            stride = strides[depth] if strides else 1
            layers = [kind(inputs, widths[depth], kernel, stride, kernel // 2), shape.activation()]
            if depth < 2 and not strides:
                layers.append(nn.MaxPool1d(2) if flat else nn.MaxPool2d(2))
            return nn.Sequential(*layers, Dropout(dropout))

        self.groups = groups
        self.streams = nn.ModuleList(
            nn.Sequential(layer(len(group), 0), layer(widths[0], 1), layer(widths[1], 2))
            for group in groups
        )
        self.fusion = layer(len(groups) * widths[2], 3)

    def forward(self, values: Tensor) -> Tensor:
        pairs = zip(self.streams, self.groups, strict=True)
        return self.fusion(torch.cat([stream(values[:, group]) for stream, group in pairs], dim=1))


class Projection(nn.Module):
    """The layers that serve the pretext task alone."""

    def __init__(self, width: int, shape: Shape) -> None:
        super().__init__()
        self.convolution = nn.Sequential(nn.Conv1d(width, width, 1), shape.activation())
        self.dense = nn.Linear(width, shape.projection)
        self.pool_first = shape.strides is not None

    def forward(self, maps: Tensor) -> Tensor:
        maps = maps.flatten(2)
        return self.dense(
            pool(self.convolution(pool(maps)[..., None] if self.pool_first else maps))
        )


def pool(maps: Tensor) -> Tensor:
    return maps.mean(dim=2)


class ScnNetwork(DeepNetwork):
    def __init__(self, task: TaskSpec, settings: ScnSettings) -> None:
        super().__init__(task)
        shape = SHAPES[settings.preset]
        groups = modalities(task.channels)
        width = shape.signal_widths[-1]
        self.shorten = Shorten(task.window, shape.longest)
        self.encoder = Streams(groups, 1, shape, settings.dropout)
        self.probe = nn.Linear(width, len(task.classes))
        length = self.shorten.length
        if settings.pretraining == "contrastive":
            self.scalogram = Scalogram(length, morlet_scales(length, shape.scales))
            self.frame = math.ceil(length / shape.frames) if shape.frames else 1
            self.signal_projection = Projection(width, shape)
            self.scalogram_network = nn.Sequential(
                Streams(groups, 2, shape, settings.dropout),
                Projection(shape.scalogram_widths[-1], shape),
            )
        elif settings.pretraining == "autoencoder":
            first, second, third, _ = shape.signal_widths
            self.decoder = nn.Sequential(
                *(convolution(width, third, 5), shape.activation(), nn.Upsample(scale_factor=2)),
                *(convolution(third, second, 7), shape.activation(), nn.Upsample(size=length)),
                *(convolution(second, first, 9), shape.activation()),
                convolution(first, len(task.channels), 1),
            )

    def maps(self, signals: Tensor) -> Tensor:
        return self.encoder(self.shorten(signals))

    def features(self, signals: Tensor) -> Tensor:
        return pool(self.maps(signals))

    def scores(self, signals: Tensor) -> Tensor:
        return self.probe(self.features(signals))

    def embed_signals(self, signals: Tensor) -> Tensor:
        return self.signal_projection(self.maps(signals))

    def embed_scalograms(self, signals: Tensor) -> Tensor:
        # With its mean put back, a channel still shows how much of gravity it carries.
        mean = self.standardise.mean / self.standardise.deviation
        power = self.scalogram(self.shorten(signals) + mean[:, None])
        power = functional.avg_pool2d(power, (1, self.frame), ceil_mode=True)
        # Power spans many orders of magnitude between rest and running.
        return self.scalogram_network(torch.log(power + 0.01) / 2)
