"""Each piece of mathematics against an independent calculation."""

import itertools

import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge

from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.methods.semipfl import peers
from semipfl.methods.semipfl.adaptation import Adaptation
from semipfl.methods.semipfl.correction import logistic_residual, spread_labels
from semipfl.methods.semipfl.gaussian import ClassModel
from semipfl.methods.semipfl.hypernetwork import CODE_SIZE, Hypernetwork
from semipfl.methods.semipfl.mixture import fit_mixture
from semipfl.methods.semipfl.smoothing import continuity, count_transitions, smooth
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
    embeddings = list(rng.standard_normal((2, CODE_SIZE), np.float32))
    first = embeddings[0]
    wanted = rng.standard_normal((2, 50), np.float32)
    for turn in range(80):
        delta = wanted[turn % 2] - hypernetwork.generate(embeddings[turn % 2])[0]
        embeddings[turn % 2] = hypernetwork.update(embeddings[turn % 2], delta)
    made = [hypernetwork.generate(embedding)[0] for embedding in embeddings]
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
    evidence = softmax(rng.normal(size=(5, 3)).astype("f4"))
    link = np.float32([0, 0.9, 0.5, 0, 0.99])
    transitions = softmax(rng.normal(size=(3, 3)).astype("f4") * 2)
    initial = np.float32([0.5, 0.3, 0.2])
    expected = np.zeros((5, 3))
    for path in itertools.product(range(3), repeat=5):
        moves = link * transitions[np.roll(path, 1), path] + (1 - link) * initial[list(path)]
        expected[range(5), path] += moves.prod() * evidence[range(5), path].prod()
    smoothed = smooth(evidence, link, transitions, initial)
    np.testing.assert_allclose(smoothed, expected / expected[0].sum(), atol=1e-4)


def test_transitions_are_counted_within_runs_only():
    labels = np.tile([0, 0, 0, 1, 2], 400)
    transitions = count_transitions(labels, labels != 2, 3)
    np.testing.assert_allclose(transitions[0], [2 / 3, 1 / 3, 0], atol=0.01)
    np.testing.assert_allclose(transitions[2], [1, 0, 0], atol=0.01)
    assert transitions[1, 1] > 0.9  # nothing was seen to follow it


def test_the_style_is_the_ridge_regression_of_a_devices_offsets(rng):
    hypernetwork = Hypernetwork(np.zeros(5, np.float32), 2, 0.5, rng)
    fleet, own = rng.normal(size=(2, 4, 6))
    loadings, trust = rng.random((2, 4))
    hypernetwork.set_class_head(fleet, loadings)
    before = rng.standard_normal(CODE_SIZE + 6, np.float32)
    after = hypernetwork.fit_style(before, own, trust)
    oracle = Ridge(fit_intercept=False).fit(loadings[:, None], own - fleet, sample_weight=trust)
    expected = fleet + oracle.predict(loadings[:, None])
    np.testing.assert_allclose(hypernetwork.generate(after)[1], expected, atol=1e-5)
    np.testing.assert_array_equal(after[:CODE_SIZE], before[:CODE_SIZE])


def test_distances_are_mahalanobis(rng):
    model = ClassModel.fit(rng.normal(size=(400, 150)).astype("f4"), np.arange(400) % 2, 2)
    points = rng.normal(size=(5, 150))
    expected = cdist(points, model.means, "mahalanobis", VI=np.linalg.inv(model.covariance)) ** 2
    np.testing.assert_allclose(model.distances(points), expected, rtol=1e-3)


def test_continuity_breaks_at_a_gap_and_at_a_change_inside_a_run(rng):
    points = rng.normal(size=(60, 50))
    follows = np.arange(60) % 45 > 0
    points[20:] += 2
    stay = continuity(points, follows)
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
        peers.class_statistics(
            Adaptation(None, inputs, labels, one_hot(labels, 3), None), server, True
        )
        for inputs in people[1:]
    )
    pooled = peers.pool(server, np.ones(3), total)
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


def test_the_correction_is_where_autograds_gradient_vanishes(rng):
    features, scores = (rng.normal(size=(40, size)).astype("f4") for size in (6, 3))
    weights = rng.uniform(size=(40, 3)).astype("f4")
    fitted = torch.tensor(logistic_residual(features, scores, weights), requires_grad=True)
    logits = torch.tensor(scores) + torch.tensor(features) @ fitted
    loss = fitted.square().sum() / 2 - (torch.tensor(weights) * logits.log_softmax(1)).sum()
    loss.backward()
    assert fitted.abs().max() > 0.1
    assert fitted.grad.abs().max() < 0.01


def test_a_label_fades_over_its_neighbours_and_stops_at_a_gap():
    labels = np.array([-1, -1, 0, -1, -1, -1, 1])
    link = np.float32([0, 1, 1, 1, 0, 1, 1])
    spread = spread_labels(labels, link, np.float32([0.5 ** (1 / 6), 0]))
    np.testing.assert_allclose(spread[:, 0], [0.25, 0.5, 1, 0.5, 0, 0, 0], rtol=1e-5)
    assert spread[:, 1].tolist() == [0] * 6 + [1]
