"""The linear classifier on the frozen encoder."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from semipfl.core.recording import UNLABELLED
from semipfl.methods.fedscn.network import ScnNetwork
from semipfl.nn.deep.training import Data

_MOST_WINDOWS = 4000
_FEDERATED_RATE = 0.02
_FEDERATED_STEPS = 50


def fit_probe(network: ScnNetwork, data: Data, seed: int) -> None:
    """Logistic regression on standardised features: mean cross-entropy + |W|^2 / 2n, by L-BFGS."""
    if not data.labelled_count:
        return
    features, labels = _labelled_features(network, data, seed)
    centre = features.mean(dim=0)
    spread = features.std(dim=0, correction=0)
    spread = spread + 0.1 * spread.mean() + 1e-6  # or a unit that seldom fires would dominate
    features = (features - centre) / spread
    weight = torch.zeros_like(network.probe.weight, requires_grad=True)
    bias = torch.zeros_like(network.probe.bias, requires_grad=True)
    solver = torch.optim.LBFGS(
        [weight, bias], max_iter=40, history_size=10, line_search_fn="strong_wolfe"
    )

    def loss() -> Tensor:
        solver.zero_grad()
        value = functional.cross_entropy(features @ weight.T + bias, labels)
        value = value + weight.square().sum() / (2 * len(labels))
        value.backward()
        return value

    solver.step(loss)
    with torch.no_grad():
        network.probe.weight.copy_(weight / spread)
        network.probe.bias.copy_(bias - (weight / spread) @ centre)


def step_probe(network: ScnNetwork, data: Data, seed: int) -> float | None:
    """A device's local steps on a federated probe, from the global one. Returns the loss."""
    if not data.labelled_count:
        return None
    features, labels = _labelled_features(network, data, seed)
    optimiser = torch.optim.Adam(network.probe.parameters(), _FEDERATED_RATE)
    for _ in range(_FEDERATED_STEPS):
        optimiser.zero_grad()
        loss = functional.cross_entropy(network.probe(features), labels)
        loss.backward()
        optimiser.step()
    return loss.item()


def _labelled_features(network: ScnNetwork, data: Data, seed: int) -> tuple[Tensor, Tensor]:
    rows = np.flatnonzero(data.labels != UNLABELLED)
    rows = np.random.default_rng(seed).permutation(rows)[:_MOST_WINDOWS]
    features = network.infer(network.features, data.windows[rows])
    return network.tensor(features), network.tensor(data.labels[rows]).long()
