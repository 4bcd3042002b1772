"""The pretext tasks."""

import torch
from torch import Tensor
from torch.nn import functional

from semipfl.deep.training import Batches
from semipfl.methods.fedscn.network import ScnNetwork
from semipfl.methods.fedscn.settings import ScnSettings


def contrastive_loss(first: Tensor, second: Tensor, aligned: bool, margin: float) -> Tensor:
    """For each pair of embeddings: d^2 if they are aligned, else max(margin - d, 0)^2."""
    distance = torch.linalg.vector_norm(first - second, dim=-1)
    return distance.square() if aligned else functional.relu(margin - distance).square()


def correspondence_loss(network: ScnNetwork, batches: Batches, settings: ScnSettings) -> Tensor:
    """Aligned and misaligned pairs of signal and scalogram weigh half each."""
    signals = batches.unlabelled()
    embedded, own = network.embed_signals(signals), network.embed_scalograms(signals)
    pull = contrastive_loss(embedded, own, True, settings.margin).mean()
    if settings.negatives == "outside":
        others = network.embed_scalograms(batches.unlabelled())
        push = contrastive_loss(embedded, others, False, settings.margin).mean()
    else:
        pairs = contrastive_loss(embedded[:, None], own[None], False, settings.margin)
        push = (pairs.sum() - pairs.trace()) / max(1, pairs.numel() - len(pairs))
    return (pull + push) / 2


def autoencoder_loss(network: ScnNetwork, batches: Batches) -> Tensor:
    signals = batches.unlabelled()
    return functional.mse_loss(network.decoder(network.maps(signals)), network.shorten(signals))
