"""Each piece of mathematics against an independent calculation."""

import itertools

import numpy as np
import pytest
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.methods.semipfl import peers
from semipfl.methods.semipfl.adaptation import Adaptation
from semipfl.methods.semipfl.gaussian import ClassModel
from semipfl.methods.semipfl.hypernetwork import EMBEDDING_SIZE, Hypernetwork
from semipfl.methods.semipfl.model import fit_mixture
from semipfl.methods.semipfl.smoothing import persistence, smooth
from semipfl.methods.semipfl.tuning import autoencoder_loss
from semipfl.nn.dense import Adam, DenseNetwork, cross_entropy, one_hot, softmax
from semipfl.wire.quantise import dequantise, quantise


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def torch_forward(network, weights, inputs, masks=None):
    values = torch.tensor(inputs)
    start = 0
    for depth, (rows, columns) in enumerate(itertools.pairwise(network.widths)):
        if depth:
            values = values.relu() * (torch.tensor(masks[depth - 1]) if masks else 1)
        block = weights[start : start + (rows + 1) * columns].reshape(rows + 1, columns)
        values = values @ block[:-1] + block[-1]
        start = start + block.numel()
    return values


@pytest.mark.parametrize("classes", [0, 3])
@pytest.mark.parametrize("dropout", [False, True])
def test_the_autoencoders_gradient_matches_autograd(rng, classes, dropout):
    network = DenseNetwork((7, 6, 4, 6, 7 + classes))
    weights = rng.normal(0, 0.5, network.size)
    clean = rng.normal(size=(9, 7))
    noisy = clean + rng.normal(size=clean.shape)
    targets = rng.random((9, classes)) / 3
    masks = [rng.integers(2, size=(9, width)) * 2.0 for width in (6, 4, 6)] if dropout else None
    slope = np.empty_like(weights)
    value = network.gradient(weights, noisy, autoencoder_loss(clean, targets, 0.7), slope, masks)
    leaf = torch.tensor(weights, requires_grad=True)
    outputs = torch_forward(network, leaf, noisy, masks)
    loss = torch.nn.functional.mse_loss(outputs[:, :7], torch.tensor(clean))
    if classes:
        loss = loss + 0.7 * torch.nn.functional.cross_entropy(outputs[:, 7:], torch.tensor(targets))
    loss.backward()
    assert value == pytest.approx(loss.item())
    np.testing.assert_allclose(slope, leaf.grad, atol=1e-10)


def test_training_a_classifier_follows_torchs_adam(rng):
    network = DenseNetwork((5, 4, 3))
    inputs = rng.normal(size=(8, 5))
    labels = rng.integers(3, size=8)
    weights = rng.normal(size=network.size)
    leaf = torch.tensor(weights, requires_grad=True)
    ours = Adam(weights, 0.01)
    theirs = torch.optim.Adam([leaf], 0.01)
    slope = weights.copy()
    for _ in range(5):
        network.gradient(weights, inputs, cross_entropy(labels), slope)
        ours.step(slope)
        theirs.zero_grad()
        outputs = torch_forward(network, leaf, inputs)
        torch.nn.functional.cross_entropy(outputs, torch.tensor(labels)).backward()
        theirs.step()
    np.testing.assert_allclose(weights, leaf.detach(), atol=1e-8)


@pytest.mark.parametrize("rank", [0, 8])
def test_the_hypernetwork_gives_each_device_its_own_weights_unless_its_rank_is_zero(rng, rank):
    hypernetwork = Hypernetwork(np.zeros(50, np.float32), rank, 0.5, rng)
    embeddings = list(rng.standard_normal((2, EMBEDDING_SIZE), np.float32))
    first = embeddings[0]
    wanted = rng.standard_normal((2, 50), np.float32)
    for turn in range(80):
        delta = wanted[turn % 2] - hypernetwork.generate(embeddings[turn % 2])
        embeddings[turn % 2] = hypernetwork.update(embeddings[turn % 2], delta)
    made = [hypernetwork.generate(embedding) for embedding in embeddings]
    if rank:
        np.testing.assert_allclose(made, wanted, atol=0.05)
        assert not np.array_equal(first, embeddings[0])
    else:
        np.testing.assert_array_equal(*made)
        assert np.corrcoef(made[0], wanted.mean(axis=0))[0, 1] > 0.9


def test_the_class_model_is_linear_discriminant_analysis_and_survives_the_wire(rng):
    labels = np.arange(300) % 3
    inputs = (rng.normal(size=(300, 6)) @ rng.normal(size=(6, 6)) + labels[:, None]).astype("f4")
    matrix, bias = ClassModel.fit(inputs, labels, 3, ridge=0).layer()
    oracle = LinearDiscriminantAnalysis(solver="lsqr").fit(inputs, labels).predict_proba(inputs)
    np.testing.assert_allclose(softmax(inputs @ matrix + bias), oracle, atol=5e-3)
    model = ClassModel.fit(inputs, labels, 3)
    received = ClassModel.read(Message("prior", model.arrays()), 3, 6)
    np.testing.assert_allclose(received.covariance, model.covariance, atol=0.1)


def test_smoothing_matches_a_sum_over_every_path(rng):
    scores = rng.normal(size=(5, 3)).astype("f4")
    stay = np.float32([0, 0.9, 0.5, 0, 0.99])
    known = one_hot(np.array([-1, -1, 2, -1, -1]), 3)
    evidence = softmax(scores)
    expected = np.zeros((5, 3))
    evidence[2] = known[2]
    for path in itertools.product(range(3), repeat=5):
        moves = stay * (np.diff(path, prepend=-1) == 0) + (1 - stay) / 3
        expected[range(5), path] += moves.prod() * evidence[range(5), path].prod()
    np.testing.assert_allclose(smooth(scores, known, stay), expected / expected[0].sum(), atol=1e-4)


def test_persistence_breaks_at_a_gap_and_at_a_change_inside_a_run(rng):
    points = rng.normal(size=(60, 50))
    follows = np.arange(60) % 45 > 0
    points[20:] += 2
    stay = persistence(points, follows)
    assert stay[45] == 0
    assert stay[20] < 0.1
    assert np.median(stay) > 0.9


def test_the_mixture_stays_on_the_simplex_and_finds_the_better_model():
    np.testing.assert_allclose(fit_mixture(np.empty((4, 0))), 0.25)
    mixture = fit_mixture(np.repeat([[0.9], [0.1], [0.0]], 40, axis=1))
    assert mixture.sum() == pytest.approx(1)
    assert mixture[0] > 0.9 > mixture[1] > mixture[2] > 0


def test_pooled_statistics_equal_a_fit_to_everyones_windows(rng):
    labels = np.arange(6000) % 3
    people = [
        (rng.normal(size=(6000, 4)) + rng.normal(size=(3, 4))[labels]).astype("f4")
        for _ in range(3)
    ]
    server = ClassModel.fit(people[0], labels, 3)
    total = sum(
        peers.class_statistics(Adaptation(None, inputs, labels, one_hot(labels, 3)), server)
        for inputs in people[1:]
    )
    pooled = peers.pool(server, 1, total)
    direct = ClassModel.fit(np.concatenate(people), np.tile(labels, 3), 3)
    np.testing.assert_allclose(pooled.means, direct.means, atol=0.01)
    np.testing.assert_allclose(pooled.covariance, direct.covariance, atol=0.01)


@pytest.mark.parametrize("size", [0, 1, 128, 1000])
def test_quantising_errs_by_half_a_step_at_most(rng, size):
    vector = rng.standard_normal(size, np.float32)
    message = Message("x", quantise("v", vector))
    error = np.abs(dequantise(message, "v", size) - vector)
    assert (error <= np.abs(vector).max(initial=0) / 253).all()
    assert message.nbytes <= size * 1.04 + 4


def test_a_nan_survives_quantising_to_be_refused():
    with pytest.raises(MessageError, match="not finite"):
        dequantise(Message("x", quantise("v", np.float32([1, np.nan]))), "v", 2)
