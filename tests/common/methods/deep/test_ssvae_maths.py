import numpy as np
import pytest
import torch
from torch.distributions import Categorical, Normal, kl_divergence

from semipfl.methods.ssvae.losses import labelled_bound, total_loss, unlabelled_bound
from support.deep import FixedBatches, blank_task, fresh_network, noise


@pytest.fixture
def network():
    with torch.no_grad():
        yield fresh_network("ssvae", blank_task(), latent=4)[1]


def one_bound(network, signal, label, draw):
    """L(x, y) from torch's distributions, for one window and one class."""
    mean, log_variance = network.encode(signal[None])
    posterior = Normal(mean, log_variance.exp().sqrt())
    decoded, variance = network.decode(mean + draw * posterior.stddev, torch.tensor([label]))
    likelihood = Normal(decoded, variance.sqrt()[..., None]).log_prob(signal).sum()
    return float(likelihood + np.log(1 / 3) - kl_divergence(posterior, Normal(0, 1)).sum())


def summed_bound(network, signal, draw):
    belief = Categorical(logits=network.scores(signal[None])[0])
    bounds = [one_bound(network, signal, label, draw) for label in range(3)]
    return np.dot(belief.probs.tolist(), bounds) + float(belief.entropy())


def test_labelled_bound(network):
    signals = noise(3, 3, 32)
    draws = noise(3, 4)
    labels = [2, 0, 1]
    expected = [one_bound(network, *row) for row in zip(signals, labels, draws, strict=True)]
    ours = labelled_bound(network, signals, torch.tensor(labels)[:, None], draws)
    np.testing.assert_allclose(ours[:, 0], expected, rtol=1e-5)


def test_unlabelled_bound_sums_over_the_classes(network):
    signals = noise(2, 3, 32)
    draws = noise(2, 4)
    expected = [summed_bound(network, *row) for row in zip(signals, draws, strict=True)]
    np.testing.assert_allclose(unlabelled_bound(network, signals, draws), expected, rtol=1e-5)


def test_loss_is_minus_the_bounds_plus_alpha_times_the_cross_entropy(network):
    unlabelled = noise(1, 3, 32)
    labelled = noise(1, 3, 32, seed=1)
    label = torch.tensor([1])
    same_seed = FixedBatches([]).generator
    first, second = (torch.randn(4, generator=same_seed) for _ in range(2))
    bounds = summed_bound(network, unlabelled[0], first) + one_bound(
        network, labelled[0], 1, second
    )
    surprise = -Categorical(logits=network.scores(labelled)).log_prob(label).item()
    loss = total_loss(network, FixedBatches([unlabelled], (labelled, label)), 4, alpha=0.7)
    assert loss.item() == pytest.approx(-bounds / (3 * 32) + 0.7 * surprise, rel=1e-5)
