"""The conversation between server and client, their state, and what leaves a device."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import onnxruntime
import pytest

from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.core.method import NO_MODEL, DeviceOptions, Examples, PrivacyMechanism
from semipfl.federated.one_shot import SUM
from semipfl.methods.semipfl import peers
from semipfl.wire.codec import pack, unpack
from semipfl.wire.quantise import quantise
from support.semipfl_fleet import SMALL, TASK, accuracy, make_fleet, same, windows_of

NAMES = ["semipfl", "semipfl-paper", "server-only", "local-only"]


def stored(message):
    return unpack(pack(message), "the state")


@pytest.mark.parametrize("name", NAMES)
def test_each_method_learns_and_exports_what_it_predicts(name):
    # The published ten steps are too few for a base model to learn anything.
    federation = make_fleet(name, labels=5, base_steps=150, learning_rate=0.01, threshold=None)
    assert federation.devices["a"].model_version() == NO_MODEL
    federation.run(3)
    assert accuracy(federation, "a") > (0.6 if name == "semipfl-paper" else 0.95)
    method = federation.method
    model = federation.model("a")
    windows = windows_of("b").values()
    (exported,) = onnxruntime.InferenceSession(method.to_onnx(model)).run(
        None, {"windows": windows}
    )
    expected = method.load_model(model).probabilities(method.transform(windows))
    np.testing.assert_allclose(exported, expected, atol=2e-3)
    np.testing.assert_allclose(exported.sum(axis=1), 1, atol=1e-4)


def test_a_round_teaches_the_coordinator_and_a_delivery_does_not():
    federation = make_fleet()
    before = federation.coordinator.state()
    federation.run(0)
    assert accuracy(federation, "a") > 0.95
    assert federation.devices["a"].round_metrics().mixture == {"s1": 0.5, "s2": 0.5}
    assert same(federation.coordinator.state(), before)
    assert federation.coordinator.device_state("a") is None
    federation.run(1)
    assert not same(federation.coordinator.state(), before)
    assert "embedding" in federation.coordinator.device_state("a").arrays
    federation.coordinator.forget("a")
    assert federation.coordinator.device_state("a") is None


@pytest.mark.parametrize("name", NAMES[:2])
def test_restarting_both_sides_at_every_step_changes_nothing(name):
    steady = make_fleet(name, labels=2)
    shaky = make_fleet(name, labels=2)
    coordinator = shaky.coordinator
    device = shaky.devices["a"]
    for seed in range(2):
        work = steady.coordinator.open_round("a", seed)
        assert same(work, coordinator.open_round("a", seed))
        while work is not None:
            state = stored(device.state())
            device = shaky.method.device(DeviceOptions())
            device.restore(state)
            device.set_examples(steady.devices["a"]._examples)
            reply = steady.devices["a"].handle(work, seed)
            assert same(reply, device.handle(work, seed))
            if update := steady.coordinator.accept("a", work, reply):
                steady.coordinator.apply("a", update)
                coordinator.apply("a", stored(update))
            work = steady.coordinator.follow_up("a", work, reply, seed)
        embedding = stored(coordinator.device_state("a"))
        coordinator = make_fleet(name, (), state=stored(coordinator.state())).coordinator
        coordinator.restore_device("a", embedding)
    assert same(device.model(), steady.model("a"))


def test_a_bad_delta_is_refused_and_a_huge_one_is_clipped():
    federation = make_fleet()
    coordinator = federation.coordinator
    spec = federation.method.spec
    work = coordinator.open_round("a", 0)
    size = spec.autoencoder.size
    for reply, cause in (
        (Message("delta", quantise("delta", np.full(size, np.nan))), "not finite"),
        (Message("delta", quantise("delta", np.ones(size - 1))), "expected int8"),
        (Message("delta", {"other": np.ones(1)}), "lacks"),
        (Message("fitted"), "expected a 'delta'"),
    ):
        with pytest.raises(MessageError, match=cause):
            coordinator.accept("a", work, reply)
    for value in (1e3, 3e38):
        reply = Message("delta", quantise("delta", np.full(size, value)))
        update = coordinator.accept("a", work, reply)
        assert np.linalg.norm(spec.delta(update)) <= spec.delta_bound * 1.001
        coordinator.apply("a", update)
        coordinator.state().require_finite()
        coordinator.follow_up("a", work, reply, 0).require_finite()


def test_a_device_refuses_malformed_work():
    federation = make_fleet()
    device = federation.devices["a"]
    work = federation.coordinator.open_round("a", 0)
    bases = federation.coordinator.follow_up("a", work, Message("delta"), 0)
    far = {**work.arrays, "prior/columns": work.arrays["prior/columns"] + 1}
    for bad in (bases, replace(bases, meta={}), replace(work, arrays=far), Message("other")):
        with pytest.raises(MessageError):
            device.handle(bad, 0)


class Silence(PrivacyMechanism):
    private = True

    def __call__(self, vector, bound):
        return np.full_like(vector, 1e-4)


def test_nothing_but_the_privacy_mechanism_decides_a_private_reply():
    replies = []
    for labels, count in ((0, 90), (5, 90), (0, 0)):
        options = DeviceOptions(Silence(), share_statistics=True)
        federation = make_fleet(labels=labels, options=options)
        said = []
        device = federation.devices["a"]
        full = device._examples
        device.set_examples(
            Examples(full.inputs[:count], full.labels[:count], full.follows[:count])
        )
        federation.tamper = lambda name, work, reply, said=said: said.append(pack(reply)) or reply
        federation.deliver_models()
        federation.run(1)
        assert not device.cohort_ready()
        replies.append(said)
    assert replies[0] == replies[1] == replies[2]
    assert [bool(unpack(reply, "").arrays) for reply in replies[0]] == [False, False, True, False]


def test_selection_keeps_the_best_of_every_class_or_all_under_a_threshold():
    models = make_fleet(keep=0.5).coordinator._base_models
    labels = models._server.labels
    errors = labels + np.random.default_rng(0).random(len(labels))
    kept = models.select(errors)
    assert np.bincount(labels[kept]) == pytest.approx(np.bincount(labels) / 2, abs=1)
    assert (errors[kept] % 1).mean() < 0.35
    kept = make_fleet(threshold=1.0).coordinator._base_models.select(errors)
    assert np.array_equal(kept, np.flatnonzero(labels == 0))


def test_shared_statistics_reach_a_device_that_has_no_labels():
    options = DeviceOptions(share_statistics=True)
    federation = make_fleet(devices="abc", labels=3, options=options)
    method = federation.method
    before = federation.coordinator.deliver("d", 0)
    federation.add_device(
        "d", method.examples(replace(windows_of("d"), labels=np.full(92, -1))), options
    )
    federation.deliver_models()
    assert federation.cohort_round().update.meta["devices"] == ["a", "b", "c"]
    assert federation.cohort_round() is None
    after = federation.coordinator.deliver("d", 0)
    assert not np.array_equal(before.arrays["prior/means"], after.arrays["prior/means"])
    federation.deliver_models()
    assert federation.devices["d"].model_version() == federation.coordinator.version == 1
    assert accuracy(federation, "d") > 0.95
    restarted = make_fleet(state=stored(federation.coordinator.state())).coordinator
    assert same(restarted.deliver("d", 0), after)


def test_a_device_that_did_not_opt_in_refuses_to_share():
    willing = make_fleet(devices="abc", labels=3, options=DeviceOptions(share_statistics=True))
    device = make_fleet(labels=3).devices["a"]
    assert not device.cohort_ready()
    with pytest.raises(MessageError, match="does not share"):
        device.handle(willing.coordinator.cohort.open(list("abc"), 0).work["a"], 0)


def test_an_impossible_sum_is_left_out():
    federation = make_fleet()
    coordinator = federation.coordinator
    spec = federation.method.spec
    before = coordinator.deliver("a", 0).arrays["prior/means"]
    total = np.random.default_rng(0).random(peers.statistics_length(spec))
    coordinator.apply(None, Message(SUM, {"total": total}, {"devices": list("abc")}))
    np.testing.assert_array_equal(coordinator.deliver("a", 0).arrays["prior/means"], before)


def test_a_device_trains_and_predicts_without_torch(tmp_path):
    federation = make_fleet()
    work = federation.coordinator.open_round("a", 0)
    (tmp_path / "0").write_bytes(pack(work))
    bases = federation.coordinator.follow_up("a", work, Message("delta"), 0)
    (tmp_path / "1").write_bytes(pack(bases))
    script = f"""
import sys, numpy as np
from semipfl.core.task import TaskSpec
from semipfl.methods import make_method
from semipfl.core.method import DeviceOptions, Examples
from semipfl.wire.codec import unpack
method = make_method("semipfl", TaskSpec(**{TASK.model_dump()}), {SMALL})
inputs = method.transform(np.random.rand(9, {TASK.window}, 3).astype("f4"))
device = method.device(DeviceOptions())
device.set_examples(Examples(inputs, np.full(9, -1), np.ones(9, bool)))
for name in "01":
    device.handle(unpack(open(name, "rb").read(), name), 0)
assert method.load_model(device.model()).probabilities(inputs).shape == (9, 3)
assert not {{"torch", "scipy", "onnx"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
