"""The lower bounds of the M2 model (Kingma et al., 2014), for labelled and unlabelled windows."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from semipfl.methods.ssvae.network import VaeNetwork
from semipfl.nn.deep.training import Batches


def labelled_bound(network: VaeNetwork, signals: Tensor, labels: Tensor, noise: Tensor) -> Tensor:
    """L(x, y) = log p(x | y, z) + log p(y) - KL(q(z | x) || N(0, I)), with a uniform p(y).

    `labels` and the result are (window, candidate class). z = mean + deviation * `noise`.
    """
    mean, log_variance = network.encode(signals)
    codes = mean + noise * (log_variance / 2).exp()
    divergence = (mean.square() + log_variance.exp() - 1 - log_variance).sum(dim=1) / 2
    decoded, variance = network.decode(
        codes.repeat_interleave(labels.shape[1], dim=0), labels.flatten()
    )
    decoded = decoded.unflatten(0, labels.shape)
    variance = variance.unflatten(0, labels.shape)
    misfit = (network.shorten(signals)[:, None] - decoded).square().sum(dim=3) / variance
    likelihood = -(misfit + decoded.shape[3] * torch.log(2 * math.pi * variance)).sum(dim=2) / 2
    return likelihood - math.log(network.classes) - divergence[:, None]


def unlabelled_bound(network: VaeNetwork, signals: Tensor, noise: Tensor) -> Tensor:
    """U(x) = sum_y q(y | x) (L(x, y) - log q(y | x)), for each window."""
    every_class = torch.arange(network.classes, device=signals.device).expand(len(signals), -1)
    log_belief = network.scores(signals).log_softmax(dim=1)
    bounds = labelled_bound(network, signals, every_class, noise)
    return (log_belief.exp() * (bounds - log_belief)).sum(dim=1)


def total_loss(network: VaeNetwork, batches: Batches, latent: int, alpha: float) -> Tensor:
    """-(mean U + mean L) / values + alpha * cross-entropy.

    Dividing by the number of values in a window lets one `alpha` suit windows of any size.
    """

    def noise(count: int) -> Tensor:
        return torch.randn((count, latent), generator=batches.generator, device=network.device)

    signals = batches.unlabelled()
    values = signals.shape[1] * network.shorten.length
    loss = -unlabelled_bound(network, signals, noise(len(signals))).mean() / values
    if batches.has_labels:
        signals, labels = batches.labelled()
        bound = labelled_bound(network, signals, labels[:, None], noise(len(signals)))
        loss = loss - bound.mean() / values
        loss = loss + alpha * functional.cross_entropy(network.scores(signals), labels)
    return loss
