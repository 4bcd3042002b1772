"""The one training loop, used by the coordinator and by devices."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from semipfl.core.errors import SemiPFLError
from semipfl.core.recording import UNLABELLED
from semipfl.nn.deep.layers import Dropout
from semipfl.nn.deep.network import DeepNetwork
from semipfl.nn.deep.settings import DeepSettings

_GRADIENT_BOUND = 5.0


class DivergedError(SemiPFLError):
    """A gradient that is not finite."""


@dataclass(frozen=True)
class Data:
    windows: np.ndarray  # after `Method.transform`: raw (n, time, channel), or (n, feature)
    labels: np.ndarray

    @property
    def labelled_count(self) -> int:
        return int(np.count_nonzero(self.labels != UNLABELLED))


class Batches:
    """Random batches of standardised signals, and the generator for any other noise."""

    def __init__(self, network: DeepNetwork, data: Data, size: int, seed: int) -> None:
        labels = data.labels
        self._network = network
        self._windows = data.windows
        self._labels = labels
        self._size = size
        self._rng = np.random.default_rng(seed)
        self._known = np.flatnonzero(labels != UNLABELLED)
        rarity = 1 / np.bincount(labels[self._known])[labels[self._known]]
        self._chance = rarity / rarity.sum()
        self.generator = torch.Generator(network.device).manual_seed(seed)
        self.progress = 0.0  # the share of the steps that have been taken

    @property
    def has_labels(self) -> bool:
        return len(self._known) > 0

    def labelled(self) -> tuple[Tensor, Tensor]:
        """Every class is drawn equally often, however few labels it has."""
        rows = self._rng.choice(self._known, self._size, p=self._chance)
        labels = torch.tensor(self._labels[rows], dtype=torch.int64, device=self._network.device)
        return self._signals(rows), labels

    def unlabelled(self) -> Tensor:
        """Distinct windows, drawn from all of them whether they have a label or not."""
        count = len(self._windows)
        return self._signals(self._rng.choice(count, min(self._size, count), replace=False))

    def _signals(self, rows: np.ndarray) -> Tensor:
        return self._network.standardise(self._network.tensor(self._windows[rows]))


@dataclass(frozen=True)
class Objective:
    loss: Callable[[Any, Batches], Tensor]  # of the network and its batches
    needs_labels: bool = False


def classification_loss(network: DeepNetwork, batches: Batches) -> Tensor:
    signals, labels = batches.labelled()
    return functional.cross_entropy(network.scores(signals), labels)


def train(
    network: DeepNetwork,
    objective: Objective,
    data: Data,
    steps: int,
    settings: DeepSettings,
    seed: int,
    pace: float = 1.0,
) -> float | None:
    """Take `steps` at `pace` times the learning rate; return their mean loss, if there were any."""
    if steps == 0 or (objective.needs_labels and not data.labelled_count):
        return None
    batches = Batches(network, data, settings.batch, seed)
    parameters = list(network.train().parameters())
    for module in network.modules():
        if isinstance(module, Dropout):
            module.generator = batches.generator
    rate = pace * settings.learning_rate
    optimiser = _optimiser(parameters, settings)
    total = 0.0
    for step in range(steps):
        optimiser.param_groups[0]["lr"] = rate * (
            _warm_cosine(step, steps) if settings.anneal else 1
        )
        optimiser.zero_grad()
        batches.progress = step / steps
        loss = objective.loss(network, batches)
        loss.backward()
        norm = torch.nn.utils.clip_grad_norm_(parameters, _GRADIENT_BOUND, foreach=True)
        if not math.isfinite(norm):
            raise DivergedError(
                "training diverged: lower 'learning_rate', and check the recordings for "
                "values far outside those of the reference data"
            )
        optimiser.step()
        total += loss.item()
    return total / steps


def _warm_cosine(step: int, steps: int) -> float:
    """The learning rate's factor: a linear warm-up over five steps, times cosine annealing."""
    # A fresh optimiser's first steps are its largest, and would undo a trained network.
    return min(1.0, (step + 1) / 5) * (1 + math.cos(math.pi * step / steps)) / 2


def _optimiser(
    parameters: list[torch.nn.Parameter], settings: DeepSettings
) -> torch.optim.Optimizer:
    decay = 2 * settings.l2  # the gradient of l2 * |weights|^2
    if settings.optimiser == "rmsprop":
        return torch.optim.RMSprop(
            parameters, alpha=0.9, momentum=0.9, weight_decay=decay, foreach=True
        )
    return torch.optim.Adam(parameters, weight_decay=decay, foreach=True)
