"""The two views of an unlabelled window, and the four losses."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from semipfl.methods.capmatch.network import CapsuleNetwork, length
from semipfl.methods.capmatch.settings import CapMatchSettings
from semipfl.nn.deep.training import Batches

_PRESENT = 0.9
_ABSENT = 0.1
_ABSENT_WEIGHT = 0.5
_SCALING = 0.1  # the deviation of a factor


def weak_view(signals: Tensor, generator: torch.Generator, jitter: float = 0.05) -> Tensor:
    """signals * (1 + _SCALING a) + jitter b: a ~ N(0, 1) a channel, b ~ N(0, 1) a value."""
    scale = torch.randn((*signals.shape[:2], 1), generator=generator, device=signals.device)
    noise = torch.randn(signals.shape, generator=generator, device=signals.device)
    return signals * (1 + _SCALING * scale) + jitter * noise


def timecut_view(signals: Tensor, generator: torch.Generator) -> Tensor:
    """A quarter of each window gives way to the window's mean, which keeps its trend."""
    count, _, samples = signals.shape
    cut = max(1, samples // 4)
    first = torch.randint(
        samples - cut + 1, (count, 1, 1), generator=generator, device=signals.device
    )
    time = torch.arange(samples, device=signals.device)
    blank = (time >= first) & (time < first + cut)
    return torch.where(blank, signals.mean(dim=2, keepdim=True), signals)


def margin_loss(lengths: Tensor, labels: Tensor, squared: bool) -> Tensor:
    """For each window, from the lengths v of its class capsules (Sabour et al., 2017):

    max(0, 0.9 - v_label)^p + 0.5 sum_(c != label) max(0, v_c - 0.1)^p,  p = 2 if squared else 1
    """
    present = functional.one_hot(labels, lengths.shape[1]).bool()
    gaps = functional.relu(torch.where(present, _PRESENT - lengths, lengths - _ABSENT))
    return (torch.where(present, 1, _ABSENT_WEIGHT) * (gaps.square() if squared else gaps)).sum(1)


def pseudo_label_loss(weak: Tensor, cut: Tensor, threshold: float, squared: bool) -> Tensor:
    """mean([max(weak) >= threshold] * margin_loss(cut, argmax(weak))), over capsule lengths."""
    confidence, labels = weak.detach().max(dim=1)
    return (margin_loss(cut, labels, squared) * (confidence >= threshold)).mean()


def contrastive_loss(weak: Tensor, cut: Tensor, temperature: float, with_positive: bool) -> Tensor:
    """mean_i -log(exp(s_ii) / sum_j exp(s_ij)), where s_ij = cos(weak_i, cut_j) / temperature.

    The sum includes j = i only if `with_positive`.
    """
    similarity = functional.normalize(weak) @ functional.normalize(cut).T / temperature
    rivals = similarity
    if not with_positive and len(weak) > 1:
        own = torch.eye(len(weak), dtype=torch.bool, device=weak.device)
        rivals = similarity.masked_fill(own, -torch.inf)
    return (rivals.logsumexp(dim=1) - similarity.diagonal()).mean()


def distillation_loss(weak: Sequence[Tensor], cut: Sequence[Tensor]) -> Tensor:
    """The sum over transformers of mean((cut - weak)^2), with no gradient through `weak`."""
    pairs = zip(weak, cut, strict=True)
    return torch.stack([functional.mse_loss(c, w.detach()) for w, c in pairs]).sum()


def supervised_loss(
    network: CapsuleNetwork, batches: Batches, settings: CapMatchSettings
) -> Tensor:
    signals, labels = batches.labelled()
    capsules, _ = network.capsules(_weakened(signals, batches, settings))
    return margin_loss(length(capsules), labels, settings.squared_margin).mean()


def ramp(progress: float, length: float) -> float:
    """exp(-5 (1 - progress / length)^2) until `length`, and then 1 (Laine and Aila, 2017)."""
    return math.exp(-5 * (1 - progress / length) ** 2) if progress < length else 1.0


def total_loss(
    network: CapsuleNetwork, batches: Batches, settings: CapMatchSettings, ramp_up: float = 0.0
) -> Tensor:
    """The four losses of one batch, each times its weight in the settings.

    The three unsupervised ones rise to their weights over the first `ramp_up` of the steps.
    """
    if not settings.learns_without_labels:
        return settings.margin_weight * supervised_loss(network, batches, settings)
    signals = batches.unlabelled()
    squared = settings.squared_margin
    views = [_weakened(signals, batches, settings) for _ in range(2)]
    if settings.timecut_view:
        views[1] = timecut_view(views[1], batches.generator)
    supervised = settings.margin_weight > 0 and batches.has_labels
    if supervised:
        signals, labels = batches.labelled()
        views.append(_weakened(signals, batches, settings))
    capsules, layers = network.capsules(torch.cat(views))  # one pass is cheaper than three
    sizes = [len(view) for view in views]
    weak, cut, *labelled = capsules.split(sizes)
    teachers, students, *_ = zip(*(layer.split(sizes) for layer in layers), strict=True)
    pseudo = pseudo_label_loss(length(weak), length(cut), settings.threshold, squared)
    contrast = contrastive_loss(
        weak.flatten(1),
        cut.flatten(1),
        settings.contrastive_temperature,
        settings.positive_in_denominator,
    )
    loss = (
        settings.pseudo_label_weight * pseudo
        + settings.contrastive_weight * contrast
        + settings.distillation_weight * distillation_loss(teachers, students)
    )
    if ramp_up:
        loss = loss * ramp(batches.progress, ramp_up)
    if supervised:
        margin = margin_loss(length(labelled[0]), labels, squared).mean()
        loss = loss + settings.margin_weight * margin
    return loss


def _weakened(signals: Tensor, batches: Batches, settings: CapMatchSettings) -> Tensor:
    return weak_view(signals, batches.generator, settings.jitter) if settings.weak_view else signals
