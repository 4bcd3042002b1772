from dataclasses import replace

import numpy as np
import onnxruntime
import pytest
import torch

from semipfl.core.errors import MessageError, SettingsError
from semipfl.core.message import Message
from semipfl.core.method import DeviceOptions
from semipfl.methods import make_method
from semipfl.methods.fedavg.batch_norm import EPSILON, BatchNormNetwork
from semipfl.methods.fedavg.training import fit, fit_last_layers
from semipfl.nn.dense import DenseNetwork, cross_entropy
from semipfl.preprocessing.reference_task import make_task, reference_windows
from semipfl.preprocessing.windows import cut_windows
from semipfl.utils.scoring import score
from semipfl_simulation.federation import Federation
from semipfl_simulation.protocol import keep_labels
from support.cohorts import stored
from support.synthetic import synthetic_dataset, synthetic_recording

METHODS = ["fedavg", "fedprox", "fedper", "fedbn", "fedhealth", "fedhealth2", "fedar"]
SERVER = synthetic_dataset(["server"])
TASK = make_task(SERVER)
DENSE = DenseNetwork((5, 7, 6, 3))


def windows_of(subject, seed=0):
    windows = cut_windows([synthetic_recording(subject, seed=seed)], TASK.window)
    return windows.select(windows.labels >= 0)


def fleet(name, **settings):
    """Untrained at the start, so that whatever the models know came from the three devices."""
    method = make_method(name, TASK, {"pretrain_steps": 0, **settings})
    federation = Federation(method, reference_windows(SERVER, TASK), seed=0)
    for subject in "abc":
        federation.add_device(subject, method.examples(keep_labels(windows_of(subject), 8, 0)))
    return federation


def f1(federation, name):
    windows = windows_of(name, seed=1)
    model = federation.method.load_model(federation.model(name))
    return score(
        windows.labels, model.probabilities(federation.method.transform_all(windows))
    ).macro_f1


@pytest.fixture(scope="module", params=METHODS)
def trained(request):
    federation = fleet(request.param)
    federation.add_device("idle", federation.method.examples(keep_labels(windows_of("idle"), 0, 0)))
    federation.run(10)
    return federation


def test_the_fleet_teaches_a_device_that_has_no_labels(trained):
    untaught = fleet(trained.method.name)
    untaught.add_device("idle", trained.devices["idle"].examples)
    untaught.run(0)
    assert f1(untaught, "idle") < 0.9 < min(f1(trained, name) for name in ("a", "idle"))


def test_onnx_gives_the_same_probabilities(trained):
    method = trained.method
    model = trained.model("a")
    walking, sitting = windows_of("z").values()[[-1, 40]]
    blends = [sitting + share * (walking - sitting) for share in np.linspace(0, 1, 30)]
    windows = np.float32(blends)
    session = onnxruntime.InferenceSession(method.to_onnx(model))
    expected = method.load_model(model).probabilities(method.transform(windows))
    assert expected.max(axis=1).min() < 0.95
    assert np.allclose(session.run(["probabilities"], {"windows": windows})[0], expected, atol=2e-3)


def test_both_sides_carry_on_alike_after_a_restart(trained):
    method = trained.method
    restarted = Federation(method, {}, 0, stored(trained.coordinator.state()))
    work = restarted.coordinator.deliver("a", 0)
    device = method.device(DeviceOptions())
    device.restore(stored(trained.devices["a"].state()))
    device.set_examples(trained.devices["a"].examples)
    device.handle(work, 0)
    assert np.array_equal(device.model().arrays["weights"], trained.model("a").arrays["weights"])


@pytest.mark.parametrize(
    ("name", "own_layers"),
    [("fedavg", []), ("fedper", [2]), ("fedhealth", [1, 2]), ("fedbn", [0, 1]), ("fedar", [3, 4])],
)
def test_which_layers_differ_between_devices(name, own_layers):
    federation = fleet(name, **({"rounds_per_update": 1} if name == "fedar" else {}))
    federation.run(1)
    layers = federation.method.network.layers
    a, b = (layers(federation.model(device).arrays["weights"]) for device in "ab")
    assert [at for at in range(len(a)) if not np.array_equal(a[at][0], b[at][0])] == own_layers


def test_fedper_never_sends_its_last_layer():
    federation = fleet("fedper")
    sent = federation.cohort_round().update.arrays["delta"]
    assert len(sent) == federation.method.network.size - (64 + 1) * 3


def test_fedprox_stays_nearer_the_global_model():
    free, held = (fleet("fedprox", mu=mu).cohort_round().update.arrays["delta"] for mu in (0, 10))
    assert np.array_equal(free, fleet("fedavg").cohort_round().update.arrays["delta"])
    assert np.linalg.norm(held) < 0.7 * np.linalg.norm(free)


def test_secure_and_plain_rounds_agree():
    plain, secure = (fleet("fedavg", secure=s).cohort_round().update for s in (False, True))
    assert np.allclose(plain.arrays["delta"], secure.arrays["delta"], atol=2e-5)
    assert np.abs(plain.arrays["delta"]).mean() > 1e-3


def test_a_model_of_the_wrong_shape_is_refused_and_the_last_one_kept():
    federation = fleet("fedavg")
    federation.run(0)
    work = federation.coordinator.deliver("a", 0)
    before = federation.model("a")
    for name in work.arrays:
        wrong = replace(work, arrays={**work.arrays, name: np.ones(2, np.float32)})
        with pytest.raises(MessageError, match=name):
            federation.devices["a"].handle(wrong, 0)
    assert federation.model("a") is before
    with pytest.raises(MessageError, match="weights"):
        federation.method.load_model(Message(before.kind))


def test_more_personal_layers_than_there_are_is_refused():
    with pytest.raises(SettingsError, match="personal_layers"):
        make_method("fedhealth", TASK, {"personal_layers": 4})


def small_problem():
    rng = np.random.default_rng(0)
    return rng, rng.normal(size=(12, 5)), rng.integers(3, size=12)


def torch_logits(weights, inputs, normalise):
    values = torch.tensor(inputs)
    first, second, last, *norms = weights.split([42, 48, 21, *([14, 12] if normalise else [])])
    for depth, layer in enumerate([first.reshape(6, 7), second.reshape(8, 6)]):
        values = values @ layer[:-1] + layer[-1]
        if normalise:
            gain, shift = norms[depth].reshape(2, -1)
            values = torch.batch_norm(values, gain, shift, None, None, True, 0, EPSILON, False)
        values = values.relu()
    return values @ last[:-3].reshape(6, 3) + last[-3:]


def test_batch_norm_matches_autograd_and_folds_into_plain_layers():
    rng, inputs, labels = small_problem()
    network = BatchNormNetwork(DENSE)
    weights = rng.normal(size=network.size)
    slope = np.empty_like(weights)
    tracked = torch.tensor(weights, requires_grad=True)
    loss = network.gradient(weights, inputs, cross_entropy(labels), slope)
    logits = torch_logits(tracked, inputs, normalise=True)
    expected = torch.nn.functional.cross_entropy(logits, torch.tensor(labels))
    expected.backward()
    assert loss == pytest.approx(expected.item())
    assert np.allclose(slope, tracked.grad, atol=1e-10)
    assert np.allclose(DENSE.forward(network.fold(weights, inputs), inputs), logits.detach())


def test_proximal_training_matches_torch():
    rng, inputs, labels = small_problem()
    weights = rng.normal(size=DENSE.size)
    start = torch.tensor(weights)
    tracked = torch.tensor(weights, requires_grad=True)
    adam = torch.optim.Adam([tracked], 0.05)
    for _ in range(8):
        adam.zero_grad()
        logits = torch_logits(tracked, inputs, normalise=False)
        loss = torch.nn.functional.cross_entropy(logits, torch.tensor(labels))
        (loss + 0.7 / 2 * (tracked - start).square().sum()).backward()
        adam.step()
    fit(DENSE, weights, inputs, labels, [np.arange(12)] * 8, 0.05, pull=0.7)
    assert np.allclose(weights, tracked.detach(), atol=1e-6)


def test_tuning_the_last_layers_follows_the_gradient_of_the_whole():
    rng, inputs, labels = small_problem()
    start = rng.normal(size=DENSE.size)
    whole = start.copy()
    tuned = start.copy()
    frozen = 6 * 7
    fit(DENSE, whole, inputs, labels, [np.arange(12)], 0.05)
    fit_last_layers(DENSE, tuned, inputs, labels, [np.arange(12)], 0.05, layers=2)
    assert np.array_equal(tuned[:frozen], start[:frozen])
    assert np.allclose(tuned[frozen:], whole[frozen:])


@pytest.mark.parametrize("secure", [False, True])
def test_a_device_that_is_in_every_cohort_keeps_up_with_no_delivery(secure):
    federation = fleet("fedavg", secure=secure)
    federation.deliver_models()
    untrained = f1(federation, "a")
    for _ in range(6):
        federation.cohort_round()
    assert federation.devices["a"].model_version() == 5
    assert f1(federation, "a") > max(0.9, untrained + 0.2)
