"""What all three methods promise through the method interface."""

import subprocess
import sys

import numpy as np
import onnxruntime
import pytest
import torch

from semipfl.core.errors import MessageError, SemiPFLError, SettingsError
from semipfl.core.message import Message
from semipfl.core.method import DeviceOptions
from semipfl.methods import make_method
from semipfl.nn.deep.training import Data
from semipfl.wire.codec import pack
from support.cohorts import stored
from support.deep import BRIEF, METHODS, blank_task, fresh_network, noise, small_federation

every_method = pytest.mark.parametrize("name", METHODS)


def trained_briefly(name, task, count=3, **settings):
    trainer, network = fresh_network(name, task, **{**BRIEF, "steps": 1, **settings})
    windows = noise(count, task.window, len(task.channels)).numpy()
    data = Data(windows, np.arange(count) % 3)
    before = network.flat()
    trainer.pretrain(network, data, 0)
    assert not np.array_equal(network.flat(), before)
    return make_method(name, task, trainer.settings.model_dump()), trainer.personalise(
        network, data, 0
    )


@every_method
@pytest.mark.parametrize(
    ("preset", "channels", "window", "count"),
    [("small", 1, 2, 1), ("small", 7, 3001, 2), ("small", 40, 13, 3), ("published", 1, 2, 1)],
)
def test_any_channels_and_window(name, preset, channels, window, count):
    method, model = trained_briefly(name, blank_task(channels, window), count, preset=preset)
    predictor = method.load_model(model)
    windows = noise(4, window, channels).numpy()
    probabilities = predictor.probabilities(windows)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, rtol=1e-5)
    np.testing.assert_allclose(predictor.probabilities(windows[2:3]), probabilities[2:3], atol=1e-4)
    assert predictor.probabilities(windows[:0]).shape == (0, 3)
    assert len(predictor.embed(windows)) == 4


@every_method
@pytest.mark.parametrize(("preset", "window"), [("small", 301), ("published", 25)])
def test_onnx_matches_the_model(name, preset, window):
    method, model = trained_briefly(name, blank_task(5, window), preset=preset)
    session = onnxruntime.InferenceSession(method.to_onnx(model))
    for count in (1, 7):
        windows = 3 * noise(count, window, 5, seed=1).numpy()
        (exported,) = session.run(["probabilities"], {"windows": windows})
        expected = method.load_model(model).probabilities(windows)
        np.testing.assert_allclose(exported, expected, atol=1e-4)


@every_method
def test_a_run_depends_on_its_seed_alone(name):
    def run(seed, disturbance):
        torch.manual_seed(disturbance)
        federation = small_federation(name, seed, dropout=0.2)
        federation.run(1)
        return pack(federation.model("a"))

    assert run(0, 1) == run(0, 2) != run(1, 1)


@every_method
def test_both_sides_resume(name):
    first = small_federation(name)
    first.run(1)
    second = small_federation(name, state=stored(first.coordinator.state()))
    second.cohorts_opened = first.cohorts_opened
    second.devices["a"].restore(stored(first.devices["a"].state()))
    earlier = pack(first.model("a"))
    assert pack(second.model("a")) == earlier
    first.run(1)
    second.run(1)
    assert pack(second.model("a")) == pack(first.model("a")) != earlier


@every_method
def test_devices_with_no_labels_train_the_shared_network(name):
    federation = small_federation(name, labels=0)
    phase = federation.coordinator.cohort.open(["a"], 0)
    assert federation.devices["a"].cohort_ready()
    assert federation.devices["a"].handle(phase.work["a"], 0).arrays["delta"].any()


@every_method
def test_central_mode_only_delivers(name):
    federation = small_federation(name, mode="central")
    federation.run(3)
    assert federation.rounds_completed == federation.method.default_rounds(2) == 0
    assert federation.bytes_up < 100
    assert pack(federation.model("a")) != pack(federation.model("b"))  # each tuned its own


def test_secure_rounds_match_plain_ones():
    results = []
    for secure in (False, True):
        federation = small_federation(
            "fedscn", devices="abcde", secure=secure, pretraining="random", probe="federated"
        )
        assert federation.cohort_round().update is not None
        results.append(federation.coordinator.parameters)
    np.testing.assert_allclose(*results, atol=5e-3)


def test_tuning_keeps_a_class_that_has_no_label():
    federation = small_federation("ssvae", labels=99, generative=False, steps=40, tune_steps=60)
    device = federation.devices["a"]
    inputs, truth, follows = vars(device.examples).values()
    device.set_examples(type(device.examples)(inputs, np.where(truth == 0, 0, -1), follows))
    federation.deliver_models()
    predicted = federation.method.load_model(device.model()).probabilities(inputs).argmax(axis=1)
    assert np.mean(predicted[truth > 0] == truth[truth > 0]) > 0.9


def test_weights_of_another_network_are_refused():
    device = small_federation("capmatch").method.device(DeviceOptions())
    foreign = Message("global-model", {"parameters": np.zeros(9, np.float32)}, {"version": 0})
    with pytest.raises(MessageError, match="'parameters' is"):
        device.handle(foreign, 0)


def test_divergence_names_the_setting():
    with pytest.raises(SemiPFLError, match="lower 'learning_rate'"):
        small_federation("ssvae", learning_rate=1e20, steps=5)


def test_given_settings_override_the_published_ones():
    settings = make_method("capmatch", blank_task(), {"preset": "published", "l2": 0}).settings
    assert (settings.optimiser, settings.threshold, settings.l2) == ("rmsprop", 0.95, 0)
    assert type(settings)(**settings.model_dump()) == settings


def test_settings_that_cannot_work_are_refused():
    off = {
        f"{loss}_weight": 0 for loss in ("margin", "pseudo_label", "contrastive", "distillation")
    }
    with pytest.raises(SettingsError, match="nothing to learn"):
        make_method("capmatch", blank_task(), off)
    with pytest.raises(SettingsError, match="needs rounds"):
        make_method("fedscn", blank_task(), {"mode": "central", "probe": "federated"})


def test_without_torch_the_methods_are_listed_and_say_what_to_install():
    script = f"""
import sys
sys.modules["torch"] = None
from semipfl.core.errors import MissingExtraError
from semipfl.methods import make_method, method_names
for name in {METHODS}:
    assert name in method_names()
    try:
        make_method(name, None)
    except MissingExtraError as error:
        print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.count("pip install '.[torch]'") == 3, done.stderr
