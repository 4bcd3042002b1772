"""The pretext tasks."""

import torch
from torch import Tensor
from torch.nn import functional

from semipfl.methods.fedscn.network import ScnNetwork
from semipfl.methods.fedscn.settings import ScnSettings
from semipfl.nn.deep.training import Batches

# Random negatives differ in so many ways that a network tells them apart by intensity alone.
_HARDEST = 2


def contrastive_loss(first: Tensor, second: Tensor, aligned: bool, margin: float) -> Tensor:
    """For each pair of embeddings: d^2 if they are aligned, else max(margin - d, 0)^2."""
    distance = torch.linalg.vector_norm(first - second, dim=-1)
    return distance.square() if aligned else functional.relu(margin - distance).square()


def correspondence_loss(network: ScnNetwork, batches: Batches, settings: ScnSettings) -> Tensor:
    """The mean of the contrastive losses of aligned and of misaligned signals and scalograms."""

    def embed(embeddings: Tensor) -> Tensor:
        return _spread_on_sphere(embeddings) if settings.normalise else embeddings

    signals = batches.unlabelled()
    embedded = embed(network.embed_signals(signals))
    own = embed(network.embed_scalograms(signals))
    pull = contrastive_loss(embedded, own, True, settings.margin)
    if settings.negatives == "outside":
        others = embed(network.embed_scalograms(batches.unlabelled()))
        push = contrastive_loss(embedded, others, False, settings.margin)
    else:
        pairs = contrastive_loss(embedded[:, None], own[None], False, settings.margin)
        push = (pairs - pairs.diagonal().diag()).topk(min(_HARDEST, len(pairs))).values
    return (pull.mean() + push.mean()) / 2


def _spread_on_sphere(embeddings: Tensor) -> Tensor:
    variance, mean = torch.var_mean(embeddings, dim=0, correction=0)
    return functional.normalize((embeddings - mean) / (variance + 1e-8).sqrt())


def autoencoder_loss(network: ScnNetwork, batches: Batches) -> Tensor:
    signals = batches.unlabelled()
    return functional.mse_loss(network.decoder(network.maps(signals)), network.shorten(signals))
