from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.linalg import sqrtm

from semipfl.core.errors import MessageError, SettingsError
from semipfl.core.method import DeviceOptions
from semipfl.methods import make_method
from semipfl.methods.fedavg.batch_norm import BatchNormNetwork
from semipfl.methods.fedhealth2.similarity import distance, peer_weights
from semipfl.nn.dense import DenseNetwork
from semipfl.preprocessing.reference_task import make_task, reference_windows
from semipfl.preprocessing.windows import cut_windows
from semipfl.privacy import GaussianMechanism
from semipfl_server.bootstrap import RunRequest
from semipfl_simulation.federation import Federation
from semipfl_simulation.protocol import keep_labels
from support.cohorts import run_phases, stored
from support.fleet import semipfl
from support.protocol import coordinator_here
from support.synthetic import synthetic_dataset, synthetic_recording

SERVER = synthetic_dataset(["server"])
TASK = make_task(SERVER)


def examples(method, name, labels=4):
    windows = cut_windows([synthetic_recording(name)], TASK.window)
    return method.examples(keep_labels(windows, labels, 0))


def small_fleet(names="abc", **settings):
    method = make_method("fedhealth2", TASK, {"pretrain_steps": 0, "hidden": [8, 6], **settings})
    federation = Federation(method, reference_windows(SERVER, TASK), seed=0)
    for name in names:
        federation.add_device(name, examples(method, name))
    return federation


def one_round(federation, silent=None):
    strategy = federation.coordinator.cohort
    transcript = run_phases(
        strategy.open(sorted(federation.devices), 0),
        strategy.check,
        strategy.advance,
        lambda name, work: federation.devices[name].handle(work, 0),
        silent,
    )
    if transcript.result.update:
        federation.coordinator.apply(None, transcript.result.update)
    return transcript


def own_model(federation, name):
    return federation.coordinator.parameters + federation.devices[name].local.get("offset", 0)


def test_the_statistics_are_those_that_torch_normalises_by():
    rng = np.random.default_rng(0)
    network = BatchNormNetwork(DenseNetwork((5, 7, 6, 3)))
    weights = rng.normal(size=network.size)
    inputs = rng.normal(size=(30, 5))
    values = torch.tensor(inputs)
    expected = []
    for (matrix, _), norm in zip(
        network.dense.layers(weights), network.norms(weights), strict=False
    ):
        values = values @ torch.tensor(matrix)
        expected.append(torch.stack([values.mean(0), values.std(0, unbiased=False)]))
        values = torch.nn.functional.batch_norm(
            values, None, None, *torch.tensor(norm), True
        ).relu()
    np.testing.assert_allclose(network.statistics(weights, inputs), torch.cat(expected, 1))


def test_the_distance_sums_each_layers_wasserstein_distance():
    first, second = np.random.default_rng(0).uniform(0.5, 2, (2, 2, 7))
    expected = 0
    for layer in (slice(4), slice(4, 7)):
        a, b = np.diag(first[1, layer] ** 2), np.diag(second[1, layer] ** 2)
        bures = np.trace(a + b - 2 * sqrtm(sqrtm(a) @ b @ sqrtm(a)))
        expected += np.sqrt(np.sum((first[0, layer] - second[0, layer]) ** 2) + bures)
    assert distance(first, second, (4, 3)) == pytest.approx(expected)


def test_peer_weights_by_hand():
    def weights(*means):
        return peer_weights([m if m is None else np.array([[m], [1.0]]) for m in means], (1,))

    np.testing.assert_allclose(
        weights(0, 1, 3), [[0, 3 / 4, 1 / 4], [2 / 3, 0, 1 / 3], [0.4, 0.6, 0]]
    )
    np.testing.assert_allclose(weights(0, 1, 3, None)[0], np.array([0, 6, 2, 3]) / 11)
    np.testing.assert_allclose(weights(None, None, 5), (1 - np.eye(3)) / 2)
    np.testing.assert_allclose(weights(2, 2, 5)[0], [0, 1, 0], atol=1e-5)
    assert weights(2).tolist() == [[1]]


@pytest.mark.parametrize("names", ["a", "abc"])
def test_each_model_becomes_the_weighted_average_of_the_trained_ones(names):
    federation = small_fleet(names, own_weight=0.7)
    for _ in range(2):  # in the second, each starts from a model of its own
        start = federation.coordinator.parameters
        replies = one_round(federation).replies["train"].values()
        trained = np.stack([start + reply.arrays["delta"] for reply in replies])
        peers = peer_weights([reply.arrays["statistics"] for reply in replies], (8, 6))
        expected = (0.7 * np.eye(len(names)) + 0.3 * peers) @ trained
        np.testing.assert_allclose([own_model(federation, n) for n in names], expected, atol=1e-6)
        assert np.abs(trained - start).max() > 1e-3


def test_a_device_trains_and_predicts_from_its_own_model():
    apart, together = (small_fleet(own_weight=weight) for weight in (1, 0))
    for federation in (apart, together):
        federation.run(1)
    assert np.array_equal(apart.coordinator.parameters, together.coordinator.parameters)
    assert not np.allclose(*(f.model("a").arrays["weights"] for f in (apart, together)))
    assert not np.allclose(*(f.cohort_round().update.arrays["delta"] for f in (apart, together)))


def test_a_mix_survives_a_restart_a_repeat_and_a_silent_peer():
    federation = small_fleet()
    transcript = one_round(federation, silent={"mix": "ab"})
    assert federation.coordinator.version == 1
    assert "offset" not in federation.devices["a"].local
    restarted = federation.method.device(DeviceOptions())
    restarted.restore(stored(federation.devices["a"].state()))
    federation.devices["a"] = restarted
    for _ in range(2):
        restarted.handle(transcript.work["mix"]["a"], 0)
    undisturbed = small_fleet()
    one_round(undisturbed)
    assert np.array_equal(own_model(federation, "a"), own_model(undisturbed, "a"))


def test_a_round_below_the_quorum_mixes_nothing():
    transcript = one_round(small_fleet(), silent={"train": "ab"})
    assert "quorum" in transcript.result.reason
    assert list(transcript.work) == ["train"]


@pytest.mark.parametrize("labels", [0, 4])
def test_a_private_device_sends_one_noisy_vector_and_no_statistics(labels):
    federation = small_fleet("ab")
    privacy = GaussianMechanism(8)
    device = federation.add_device(
        "p", examples(federation.method, "p", labels), DeviceOptions(privacy)
    )
    transcript = one_round(federation)
    sent = transcript.replies["train"]["p"]
    assert list(sent.arrays) == ["delta"]
    assert not transcript.replies["mix"]["p"].arrays
    assert privacy.released == 1
    # Its own noise reaches it only through the fleet's mean, in which it has little weight.
    assert np.linalg.norm(device.local["offset"]) < 2 < np.linalg.norm(sent.arrays["delta"])


def test_a_device_with_few_windows_sends_no_statistics():
    federation = small_fleet("ab")
    whole = examples(federation.method, "c", labels=99)
    federation.add_device("c", type(whole)(*(array[:19] for array in vars(whole).values())))
    replies = one_round(federation).replies["train"]
    assert [name for name in replies if "statistics" in replies[name].arrays] == ["a", "b"]


@pytest.mark.parametrize("statistics", [np.ones((2, 3)), np.full((2, 14), np.nan)])
def test_malformed_statistics_are_refused(statistics):
    federation = small_fleet()
    transcript = one_round(federation)
    reply = transcript.replies["train"]["a"]
    reply = replace(reply, arrays={**reply.arrays, "statistics": np.float32(statistics)})
    with pytest.raises(MessageError, match="statistics"):
        federation.coordinator.cohort.check(transcript.work["train"]["a"], reply)


def test_a_secure_sum_is_refused():
    with pytest.raises(SettingsError, match="cannot use a secure sum"):
        make_method("fedhealth2", TASK, {"secure": True})


def test_daemons_learn_from_nothing_over_grpc(fleet):
    settings = {"pretrain_steps": 0, "epochs": 10, "min_cohort": 2}
    request = RunRequest(str(fleet.reference), method="fedhealth2", settings=settings)
    with coordinator_here(fleet, request, rounds=2):
        clients = [fleet.start_client(name, "--rounds", 2) for name in "ab"]
        assert [client.wait() for client in clients] == [0, 0], clients[0].log
        assert fleet.api("status")["rounds_completed"] == 2
    printed = semipfl("predict", "--state", fleet.client_state("a"), fleet.data("a")).stdout
    labels = [line.split(",")[2] for line in printed.splitlines()[1:]]
    assert [labels[at] for at in (10, 45, 80)] == ["run", "sit", "walk"]


@pytest.mark.parametrize("name", ["fedbn", "fedhealth2"])
def test_a_device_with_no_windows_gets_a_model_that_works(name):
    method = make_method(name, TASK, {"pretrain_steps": 100, "hidden": [16, 8]})
    federation = Federation(method, reference_windows(SERVER, TASK), seed=0)
    for other in "ab":
        federation.add_device(other, examples(method, other))
    windows = cut_windows([synthetic_recording("new")], TASK.window)
    federation.add_device("new", method.examples(windows.select(slice(0))))
    federation.run(1)
    later = method.examples(windows.select(windows.labels >= 0))
    predicted = method.load_model(federation.model("new")).probabilities(later.inputs).argmax(1)
    assert np.mean(predicted == later.labels) > 0.9
