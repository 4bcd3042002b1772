"""Each part of personalisation has its effect where it is used, and not only on its own."""

import numpy as np
import pytest

from semipfl.core.message import Message
from semipfl.core.method import Examples
from semipfl.methods import make_method
from semipfl.methods.reference import Reference
from semipfl.methods.semipfl.adaptation import adapt
from semipfl.methods.semipfl.base_models import BaseModels
from semipfl.methods.semipfl.gaussian import ClassModel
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


def two_classes(follows=True, labels=None):
    """Adapt to 32 windows of each of two classes. Window 16 leans to the wrong one."""
    means = np.zeros((2, 40), "f4")
    means[:, 0] = -3, 3
    inputs = means[np.arange(64) // 32] + np.random.default_rng(0).normal(size=(64, 40))
    inputs[16, 0] = 1
    labels = np.full(64, -1) if labels is None else labels
    own = Examples(inputs.astype("f4"), labels, np.full(64, follows))
    return adapt(own, None, ClassModel(means, np.eye(40, dtype="f4")))


def test_an_ambiguous_window_takes_the_class_of_its_neighbours_in_time():
    assert two_classes(follows=False).targets[16].argmax() == 1
    assert two_classes().targets.argmax(axis=1).tolist() == [0] * 32 + [1] * 32


def test_a_class_with_no_labels_passes_on_probability_and_labels_stop_that():
    mixing = two_classes(labels=np.repeat([0, -1], 32)).class_mixing
    np.testing.assert_allclose(mixing.sum(axis=1), 1, atol=1e-6)
    assert 0.03 < mixing[1, 0] < 0.5
    assert mixing[0, 1] < mixing[1, 0] / 10


def test_a_devices_predictions_go_through_its_class_mixing():
    federation = make_fleet()
    federation.run(0)
    method = federation.method
    model = federation.model("a")
    mixing = model.arrays["doubt"]
    unmixed = Message(model.kind, {k: v for k, v in model.arrays.items() if k != "doubt"})
    inputs = method.transform_all(windows_of("a"))
    # The classes are too far apart here to be mixed, so a matrix that rotates them stands in.
    rotated = Message(model.kind, {**model.arrays, "doubt": np.roll(mixing, 1, axis=1)})
    expected = method.load_model(unmixed).probabilities(inputs) @ rotated.arrays["doubt"]
    np.testing.assert_allclose(
        method.load_model(rotated).probabilities(inputs), expected, atol=1e-6
    )
