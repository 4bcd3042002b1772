"""Supervised training in place, with Adam."""

from collections.abc import Iterable, Iterator

import numpy as np

from semipfl.methods.fedavg.batch_norm import BatchNormNetwork
from semipfl.nn.dense import Adam, DenseNetwork, cross_entropy


def shuffled_batches(count: int, batch: int, epochs: int, seed: int) -> Iterator[np.ndarray]:
    """Rows in batches of near-equal size, so that none is too small to normalise."""
    rng = np.random.default_rng(seed)
    for _ in range(epochs):
        yield from np.array_split(rng.permutation(count), -(-count // batch))


def fit(
    network: DenseNetwork | BatchNormNetwork,
    weights: np.ndarray,
    inputs: np.ndarray,
    labels: np.ndarray,
    batches: Iterable[np.ndarray],
    rate: float,
    pull: float = 0.0,
) -> float:
    """Minimise cross-entropy + pull / 2 * |weights - start|^2. Returns the mean cross-entropy."""
    adam = Adam(weights, rate)
    grad = np.empty_like(weights)
    start = weights.copy()
    losses = []
    for rows in batches:
        losses.append(network.gradient(weights, inputs[rows], cross_entropy(labels[rows]), grad))
        if pull:
            grad += pull * (weights - start)
        adam.step(grad)
    return sum(losses) / max(len(losses), 1)


def fit_last_layers(
    network: DenseNetwork,
    weights: np.ndarray,
    inputs: np.ndarray,
    labels: np.ndarray,
    batches: Iterable[np.ndarray],
    rate: float,
    layers: int,
) -> None:
    """`fit`, with all but the last `layers` layers frozen."""
    tail = DenseNetwork(network.widths[-layers - 1 :])
    for matrix, bias in network.layers(weights)[:-layers]:
        inputs = np.maximum(inputs @ matrix + bias, 0)
    fit(tail, weights[-tail.size :], inputs, labels, batches, rate)
