"""Each part of personalisation has its effect where it is used, and not only on its own."""

import re
from dataclasses import replace

import numpy as np
import pytest

from semipfl.core.message import Message
from semipfl.core.method import Examples
from semipfl.methods import make_method
from semipfl.methods.reference import Reference
from semipfl.methods.semipfl.adaptation import adapt
from semipfl.methods.semipfl.base_models import BaseModels
from semipfl.methods.semipfl.correction import corrected
from semipfl.methods.semipfl.experts import USUAL_WEIGHTS, choose_weights
from semipfl.methods.semipfl.gaussian import ClassModel
from semipfl.methods.semipfl.prior import Prior
from semipfl.nn.dense import one_hot
from support.semipfl_fleet import SMALL, TASK, make_fleet, windows_of


def test_base_models_learn_from_the_windows_that_the_autoencoder_rebuilds_best(monkeypatch):
    spec = make_method("semipfl", TASK, SMALL | {"keep": 0.5}).spec
    rng = np.random.default_rng(0)
    labels = np.arange(60) % 3
    # The classes differ in error, so a ranking across them would drop one.
    inputs = rng.normal(size=(60, spec.inputs)) * (rng.uniform(1, 2, 60) + 2 * labels)[:, None]
    inputs = inputs.astype("f4")
    tuned = spec.autoencoder.initial(rng)
    errors = ((spec.autoencoder.forward(tuned, inputs)[:, : spec.inputs] - inputs) ** 2).mean(1)
    best = np.concatenate([errors[labels == c] < np.median(errors[labels == c]) for c in range(3)])
    expected = spec.encode(tuned, inputs[np.argsort(labels, kind="stable")][best])
    trained_on = []
    monkeypatch.setattr(BaseModels, "_train", lambda _, w, codes, *rest: trained_on.append(codes))
    BaseModels(spec, Reference(("s",), inputs, labels, np.zeros(60, int))).fit(tuned, rng)
    np.testing.assert_allclose(np.sort(trained_on[0].sum(1)), np.sort(expected.sum(1)), rtol=1e-4)


@pytest.mark.parametrize(("label", "favoured"), [(0, "always 0"), (2, "always 2")])
def test_a_devices_labels_decide_which_base_model_it_favours(label, favoured):
    federation = make_fleet()
    federation.run(0)
    bases = np.zeros((2, federation.method.spec.base.size), np.float16)
    bases[0, -3] = bases[1, -1] = 10  # the last three weights are the classes' biases
    device = federation.devices["a"]
    own = federation.method.examples(windows_of("a"))
    device.set_examples(Examples(own.inputs, np.where(own.labels == label, label, -1), own.follows))
    device.handle(Message("base-models", {"bases": bases}, {"names": ["always 0", "always 2"]}), 0)
    assert device.round_metrics().mixture[favoured] > 0.9


def two_classes(follows=True):
    """Adapt to 32 windows of each of two classes. Window 16 leans to the wrong one."""
    means = np.zeros((2, 40), "f4")
    means[:, 0] = -3, 3
    inputs = means[np.arange(64) // 32] + np.random.default_rng(0).normal(size=(64, 40))
    inputs[16, 0] = 1
    own = Examples(inputs.astype("f4"), np.full(64, -1), np.full(64, follows))
    return adapt(own, Prior.plain(ClassModel(means, np.eye(40, dtype="f4"))))


def test_an_ambiguous_window_takes_the_class_of_its_neighbours_in_time():
    assert two_classes(follows=False).targets[16].argmax() == 1
    assert two_classes().targets.argmax(axis=1).tolist() == [0] * 32 + [1] * 32


def test_one_wrong_label_does_not_take_a_class_away_and_a_few_right_ones_rename_it():
    """Both classes are close, and the wearer does class 0 in a way of their own."""

    def named(wrong_labels):
        means = np.zeros((2, 40), "f4")
        means[:, 0] = -2, 2
        inputs = means[0] + np.random.default_rng(0).normal(size=(64, 40)) / 2
        inputs[:, 1:] += 2
        labels = np.full(64, -1)
        labels[5 : 5 + 12 * wrong_labels : 12] = 1
        prior = Prior.plain(ClassModel(means, np.eye(40, dtype="f4")))
        own = Examples(inputs.astype("f4"), labels, np.full(64, True))
        return adapt(own, prior).model().distances(own.inputs).argmin(axis=1).mean()

    assert named(0) == named(1) == 0
    assert named(5) == 1


@pytest.mark.parametrize("follows", [True, False])
def test_a_right_label_does_not_cost_its_class_the_other_windows(follows):
    means = np.zeros((2, 400), "f4")
    means[:, 0] = -3, 3
    truth = np.arange(200) // 100
    inputs = (means[truth] + np.random.default_rng(0).normal(size=(200, 400))).astype("f4")
    labels = np.where(np.isin(np.arange(200), [30, 60]), 0, -1)
    prior = Prior.plain(ClassModel(means, np.eye(400, dtype="f4")))
    targets = adapt(Examples(inputs, labels, np.full(200, follows)), prior).targets
    assert (targets.argmax(axis=1) == truth).mean() > 0.95


def test_labels_move_a_boundary_that_the_means_put_in_the_wrong_place():
    means = np.zeros((2, 4), "f4")
    means[:, 0] = -2, 2
    truth = np.arange(120) // 60
    inputs = np.random.default_rng(0).normal(size=(120, 4)).astype("f4") / 4
    inputs[:, 0] += np.where(truth, 4, 1)  # both lie on one side of the reference's boundary
    labels = np.where(np.arange(120) % 12 == 6, truth, -1)
    model = ClassModel(means, np.eye(4, dtype="f4"))
    adaptation = adapt(Examples(inputs, labels, np.full(120, True)), Prior.plain(model))
    before = model.layer(4)
    after = corrected(before, adaptation, model, lambda scaled: scaled @ before[0] + before[1])
    right = [((inputs @ w + b).argmax(axis=1) == truth).mean() for w, b in (before, after)]
    assert right == [0.5, 1]
    one_sided = replace(adaptation, labels=np.where(truth, -1, labels))
    unchanged = corrected(before, one_sided, model, lambda scaled: scaled @ before[0] + before[1])
    np.testing.assert_array_equal(unchanged[0], before[0])


@pytest.mark.parametrize(("people", "named"), [(1, 1), (12, 0)])
def test_a_large_reference_outweighs_a_fleet_that_has_moved_a_class_onto_another(people, named):
    means = np.zeros((2, 40), "f4")
    means[:, 0] = 0, 12
    plain = Prior.plain(ClassModel(means, np.eye(40, dtype="f4")))
    reference = replace(plain, people=np.float32([people, people]))
    fleet = replace(reference.with_means(means - 8 * np.eye(40)[0]), reference=reference)
    inputs = np.random.default_rng(0).normal(size=(60, 40)).astype("f4") / 2
    targets = adapt(Examples(inputs, np.full(60, -1), np.full(60, True)), fleet).targets
    assert targets.sum(axis=0).argmax() == named


def test_a_day_of_mostly_something_else_does_not_become_usual():
    means = np.zeros((2, 40), "f4")
    inputs = np.random.default_rng(0).normal(size=(200, 40)).astype("f4")
    inputs[20:] *= 4
    prior = replace(Prior.plain(ClassModel(means, np.eye(40, dtype="f4"))), stranger_distance=60)
    trust = adapt(Examples(inputs, np.full(200, -1), np.full(200, True)), prior).targets.sum(axis=1)
    assert trust[:20].mean() > 0.95
    assert trust[20:].mean() < 0.05


def test_tuning_finds_the_expert_to_trust_and_calibrates_it():
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=2000)
    scores = rng.normal(size=(4, 2000, 3)) * np.array([10, 10, 0, 1])[:, None, None]
    scores[0] += 20 * one_hot(labels, 3)  # so the true log-odds are 0.2 times these scores
    weights = choose_weights(scores.astype("f4"), labels, USUAL_WEIGHTS, np.full(5, 0.01))
    assert weights[0] == pytest.approx(0.2, rel=0.2)
    assert weights[1] < 0.03
    kept = choose_weights(scores.astype("f4"), labels, USUAL_WEIGHTS, np.full(5, 1e9))
    np.testing.assert_array_equal(kept, USUAL_WEIGHTS)


def test_the_coordinator_logs_what_it_chose_and_what_a_stranger_can_expect(caplog):
    state = make_fleet(devices=()).coordinator.state()
    with caplog.at_level("INFO"):
        make_fleet(devices=(), state=state)
    assert re.search(r"Tuned on 2 reference people: .*base models.* about (9\d|100)", caplog.text)
