"""CapMatch on feature vectors and with a ramp, and the VAE with one trunk."""

import math

import numpy as np
import onnxruntime
import pytest

from semipfl.methods import make_method, stored_method
from semipfl.methods.capmatch import losses
from semipfl.wire.codec import pack
from support.cohorts import stored
from support.deep import FixedBatches, blank_task, fresh_network, noise, small_federation
from support.synthetic import synthetic_recording

VARIANTS = [
    ("capmatch", {"inputs": "features"}),
    ("capmatch", {"inputs": "features", "preset": "published"}),
    ("ssvae", {"shared_trunk": True}),
]


@pytest.mark.parametrize(("name", "settings"), VARIANTS)
def test_a_variant_resumes_and_exports(name, settings):
    first = small_federation(name, devices="a", **settings)
    second = small_federation(
        name, devices="a", state=stored(first.coordinator.state()), **settings
    )
    first.run(1)
    second.run(1)
    assert pack(first.model("a")) == pack(second.model("a"))

    method = first.method
    samples = synthetic_recording("z").samples
    windows = np.float32([samples[at : at + method.task.window] for at in (0, 900, 1800)])
    expected = method.load_model(first.model("a")).probabilities(method.transform(windows))
    session = onnxruntime.InferenceSession(method.to_onnx(first.model("a")))
    np.testing.assert_allclose(session.run(None, {"windows": windows})[0], expected, atol=1e-3)
    assert np.ptp(expected, axis=0).max() > 2e-3


@pytest.mark.parametrize(("name", "settings"), VARIANTS)
def test_only_a_variant_shuts_out_first_release_clients(name, settings):
    assert make_method(name, blank_task(), settings).min_protocol() == 2
    assert stored_method(name, blank_task(), {}).min_protocol() == 1


def test_features_keep_the_scale_of_the_reference_through_rounds():
    federation = small_federation("capmatch", inputs="features", steps=30)
    before = federation.coordinator.deliver("a", 0).arrays
    federation.run(1)
    model = federation.model("a")
    for name in ("mean", "deviation"):
        assert np.array_equal(model.arrays[name], before[name])
    examples = federation.devices["a"].examples
    assert np.median(np.abs(examples.inputs.mean(0) - before["mean"]) / before["deviation"]) < 0.5
    predicted = federation.method.load_model(model).probabilities(examples.inputs).argmax(axis=1)
    known = examples.labels >= 0
    assert np.array_equal(predicted[known], examples.labels[known])


def test_features_bring_their_own_defaults_but_given_settings_win():
    settings = make_method("capmatch", blank_task(), {"inputs": "features", "batch": 8}).settings
    assert (settings.jitter, settings.batch) == (1, 8)


@pytest.mark.parametrize(
    ("progress", "factor"), [(0, math.exp(-5)), (0.25, math.exp(-1.25)), (0.8, 1)]
)
def test_the_ramp_scales_the_unsupervised_losses_alone(progress, factor):
    def loss(ramp_up, **settings):
        trainer, network = fresh_network("capmatch", blank_task(), **settings)
        batches = FixedBatches([noise(4, 3, 32)], (noise(3, 3, 32, seed=1), noise(3).argsort()))
        batches.progress = progress
        return losses.total_loss(network, batches, trainer.settings, ramp_up).item()

    unsupervised = loss(0, margin_weight=0)
    assert loss(0.5) == pytest.approx(loss(0) - (1 - factor) * unsupervised, abs=1e-5)
    assert abs(unsupervised) > 0.01


def test_the_ramp_follows_the_coordinators_steps_and_spares_devices(monkeypatch):
    seen = []
    monkeypatch.setattr(losses, "ramp", lambda *arguments: seen.append(arguments) or 1.0)
    small_federation("capmatch", steps=4, ramp_up=0.5).run(1)
    assert seen == [(0, 0.5), (0.25, 0.5), (0.5, 0.5), (0.75, 0.5)]


@pytest.mark.parametrize("shared", [False, True])
def test_the_code_trains_the_classifier_only_through_a_shared_trunk(shared):
    _, network = fresh_network("ssvae", blank_task(), shared_trunk=shared)
    network.encode(noise(2, 3, 32))[0].sum().backward()
    assert (network.classifier[0].weight.grad is not None) == shared
    assert any(weight.dim() == 3 for weight in network.encoder.parameters()) != shared
