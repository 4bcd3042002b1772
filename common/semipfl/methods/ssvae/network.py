"""The encoder q(z|x), the classifier q(y|x) and the decoder p(x|y,z)."""

import math
from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from semipfl.core.task import TaskSpec
from semipfl.methods.ssvae.settings import VaeSettings
from semipfl.nn.deep.layers import Dropout, Shorten, convolution, output_length
from semipfl.nn.deep.network import DeepNetwork

_KERNEL = 9
_LEAST_VARIANCE = 0.01  # in z-scores; without a floor, windows at rest outweigh all others


@dataclass(frozen=True)
class Shape:
    filters: tuple[int, int]
    stride: int
    pool: int
    encoder_units: tuple[int, ...]
    classifier_units: tuple[int, ...]
    decoder_units: tuple[int, ...]
    decoder_filters: tuple[int, ...]  # with none, one transposed convolution makes the window
    longest: int | None
    average: bool  # the classifier averages its maps over time, in place of flattening them


SHAPES = {
    "published": Shape(
        (60, 180), 1, 20, (120, 90), (100, 100), (90, 90, 90), (60, 120, 60), None, False
    ),
    "small": Shape((24, 48), 3, 2, (32,), (64,), (48,), (), 128, True),
}


def _dense(inputs: int, units: tuple[int, ...]) -> list[nn.Module]:
    pairs = pairwise((inputs, *units))
    return [layer for pair in pairs for layer in (nn.Linear(*pair), nn.ReLU())]


class Decoder(nn.Module):
    """The mean of each value of a window, and the variance of each channel about it."""

    def __init__(self, inputs: int, channels: int, length: int, shape: Shape) -> None:
        super().__init__()
        self.length = length
        width = (*shape.decoder_filters, 8)[0]
        frames = math.ceil(length / 8)
        self.dense = nn.Sequential(*_dense(inputs, shape.decoder_units))
        self.variance = nn.Linear(shape.decoder_units[-1], channels)
        self.mean = nn.Sequential(
            nn.Linear(shape.decoder_units[-1], width * frames), nn.Unflatten(1, (width, frames))
        )
        if shape.decoder_filters:
            for filters in shape.decoder_filters:
                self.mean.extend([nn.ConvTranspose1d(width, filters, 4, 2, padding=1), nn.ReLU()])
                width = filters
            self.mean.extend([convolution(width, 9, 1), nn.ReLU(), convolution(9, channels, 1)])
        else:
            self.mean.append(nn.ConvTranspose1d(width, channels, 16, 8, padding=4))

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        hidden = self.dense(inputs)
        variance = _LEAST_VARIANCE + functional.softplus(self.variance(hidden))
        return self.mean(hidden)[..., : self.length], variance


class VaeNetwork(DeepNetwork):
    def __init__(self, task: TaskSpec, settings: VaeSettings) -> None:
        super().__init__(task)
        shape = SHAPES[settings.preset]
        channels = len(task.channels)
        first, second = shape.filters
        self.window = task.window
        self.shorten = Shorten(task.window, shape.longest)
        length = self.shorten.length

        def convolutions(*between: nn.Module) -> nn.Sequential:
            return nn.Sequential(
                *(convolution(channels, first, _KERNEL, shape.stride), nn.ReLU(), *between),
                *(convolution(first, second, _KERNEL, shape.stride), nn.ReLU()),
            )

        def finish(layers: nn.Sequential, units: tuple[int, ...], outputs: int) -> nn.Sequential:
            flat = second * output_length(layers, channels, length)
            dense = (*_dense(flat, units), Dropout(settings.dropout), nn.Linear(units[-1], outputs))
            return nn.Sequential(*layers, nn.Flatten(), *dense)

        pool = min(shape.pool, math.ceil(length / shape.stride))
        classifier = convolutions(nn.MaxPool1d(pool, stride=2))
        # How many of the classifier's layers the encoder builds on.
        self.trunk_layers = len(classifier) if settings.shared_trunk else 0
        trunk = nn.Sequential(*classifier)
        if shape.average:
            classifier.append(nn.AdaptiveAvgPool1d(1))
        self.classifier = finish(classifier, shape.classifier_units, self.classes)
        if settings.generative:
            layers = trunk if settings.shared_trunk else convolutions()
            encoder = finish(layers, shape.encoder_units, 2 * settings.latent)
            self.encoder = nn.Sequential(*list(encoder)[self.trunk_layers :])
            self.decoder = Decoder(settings.latent + self.classes, channels, length, shape)

    def features(self, signals: Tensor) -> Tensor:
        return self.classifier[:-1](self.shorten(signals))

    def scores(self, signals: Tensor) -> Tensor:
        return self.classifier(self.shorten(signals))

    def encode(self, signals: Tensor) -> tuple[Tensor, Tensor]:
        """The code's mean and log variance."""
        maps = self.classifier[: self.trunk_layers](self.shorten(signals))
        mean, log_variance = self.encoder(maps).chunk(2, dim=1)
        return mean, log_variance.clamp(-12, 6)

    def decode(self, codes: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
        classes = functional.one_hot(labels, self.classes).to(codes.dtype)
        return self.decoder(torch.cat([codes, classes], dim=1))
