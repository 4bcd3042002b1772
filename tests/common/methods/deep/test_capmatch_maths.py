import math

import numpy as np
import pytest
import torch

from semipfl.methods.capmatch import losses
from semipfl.methods.capmatch.network import attend, route
from support.deep import FixedBatches, blank_task, fresh_network, noise

WEIGHTS = ("margin_weight", "pseudo_label_weight", "contrastive_weight", "distillation_weight")


def squashed(vector):
    square = vector @ vector
    return square / (1 + square) * vector / math.sqrt(square)


@pytest.mark.parametrize("iterations", [1, 2, 3])
def test_routing_equals_the_algorithm_in_loops(iterations):
    votes = noise(2, 3, 5, 4)
    for window, routed in zip(votes.double().numpy(), route(votes, iterations), strict=True):
        prior = np.zeros((5, 3))
        for _ in range(iterations):
            coupling = np.exp(prior) / np.exp(prior).sum(axis=1, keepdims=True)
            capsules = [
                squashed(sum(coupling[i, j] * window[j, i] for i in range(5))) for j in range(3)
            ]
            prior += [[capsules[j] @ window[j, i] for j in range(3)] for i in range(5)]
        np.testing.assert_allclose(routed, capsules, atol=1e-5)


@pytest.mark.parametrize(
    ("reading", "weigh"),
    [
        ("magnitude", lambda row: np.abs(row) / 5),
        ("squash", squashed),
        ("softmax", lambda row: np.exp(row) / np.exp(row).sum()),
    ],
)
def test_attention(reading, weigh):
    query, key, value = noise(3, 5, 4)
    expected = [weigh(key.numpy() @ row / 2) @ value.numpy() for row in query.numpy()]
    np.testing.assert_allclose(attend(query, key, value, reading), expected, atol=1e-5)


def test_margin_loss_by_hand():
    lengths = torch.tensor([[0.6, 0.5, 0.05], [0.1, 0.95, 0.0]])
    labels = torch.tensor([0, 1])
    np.testing.assert_allclose(losses.margin_loss(lengths, labels, False), [0.5, 0], atol=1e-6)
    np.testing.assert_allclose(losses.margin_loss(lengths, labels, True), [0.17, 0], atol=1e-6)


def test_only_confident_windows_give_pseudo_labels():
    weak = torch.tensor([[0.1, 0.96], [0.9, 0.1]])
    cut = torch.tensor([[0.3, 0.5], [0.2, 0.8]])
    loss = losses.pseudo_label_loss(weak, cut, 0.95, squared=False)
    assert loss.item() == pytest.approx((0.4 + 0.5 * 0.2) / 2)


@pytest.mark.parametrize("with_positive", [True, False])
def test_contrastive_loss_in_loops(with_positive):
    weak, cut = noise(2, 4, 6)

    def term(j, m):
        return math.exp(weak[j] @ cut[m] / (weak[j].norm() * cut[m].norm()) / 0.5)

    expected = [
        -math.log(term(j, j) / sum(term(j, m) for m in range(4) if with_positive or m != j))
        for j in range(4)
    ]
    loss = losses.contrastive_loss(weak, cut, 0.5, with_positive)
    assert loss.item() == pytest.approx(np.mean(expected), rel=1e-5)


def test_distillation_sums_layers_and_teaches_one_way():
    weak = [torch.full((2, 3), value, requires_grad=True) for value in (1.0, 3.0)]
    cut = [torch.zeros(2, 3, requires_grad=True) for _ in weak]
    loss = losses.distillation_loss(weak, cut)
    loss.backward()
    assert loss.item() == 10
    assert weak[0].grad is None
    assert cut[0].grad is not None


def test_views():
    signals = noise(50, 3, 40)
    generator = torch.Generator().manual_seed(0)
    assert 0.05 < (losses.weak_view(signals, generator) - signals).std() < 0.2
    changed = (losses.timecut_view(signals, generator) != signals).all(dim=1).numpy()
    stretches = [np.flatnonzero(row) for row in changed]
    assert all(len(times) == 10 and times[-1] - times[0] == 9 for times in stretches)
    assert len({times[0] for times in stretches}) > 10


def total(**settings):
    trainer, network = fresh_network("capmatch", blank_task(), threshold=0.01, **settings)
    batches = FixedBatches([noise(4, 3, 32)], (noise(2, 3, 32, seed=1), torch.tensor([0, 2])))
    return losses.total_loss(network, batches, trainer.settings).item()


def test_each_loss_has_its_own_switch():
    off = dict.fromkeys(WEIGHTS, 0)
    alone = [total(**{**off, name: 1}, weak_view=False) for name in WEIGHTS]
    assert min(alone) > 0
    together = total(**dict(zip(WEIGHTS, (1, 2, 3, 4), strict=True)), weak_view=False)
    assert together == pytest.approx(np.dot(alone, (1, 2, 3, 4)), rel=1e-4)


def test_with_both_views_off_there_is_nothing_to_distil():
    only = {**dict.fromkeys(WEIGHTS, 0), "distillation_weight": 1}
    assert total(**only, weak_view=False, timecut_view=False) < 1e-9
    assert total(**only, timecut_view=False) > 1e-4
