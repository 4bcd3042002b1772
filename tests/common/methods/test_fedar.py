from dataclasses import replace

import numpy as np
import onnxruntime
import pytest
from scipy import ndimage, stats
from sklearn.metrics.pairwise import rbf_kernel

from semipfl.core.errors import DataError
from semipfl.loading.source import read_source
from semipfl.methods import make_method
from semipfl.methods.fedar import server as coordinator
from semipfl.methods.fedar.features import FedARFeatures
from semipfl.methods.fedar.propagation import kernel, propagate, stored_rows
from semipfl.nn.onnx_graph import WINDOWS, Graph
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.reference_task import make_task, reference_windows
from semipfl.preprocessing.windows import cut_windows
from semipfl_simulation import fedar_protocol
from semipfl_simulation.federation import Federation
from semipfl_simulation.protocol import keep_labels
from support.cohorts import stored
from support.synthetic import synthetic_dataset, synthetic_recording

SERVER = synthetic_dataset(["server"])
TASK = make_task(SERVER)
QUICK = {"pretrain_steps": 60, "epochs": 2, "rounds_per_update": 2}


def test_the_features_match_scipy():
    windows = np.random.default_rng(0).gamma(2, 30, (4, TASK.window, 3)).astype(np.float32)
    features = FedARFeatures(TASK)(windows).reshape(4, 3, 11)
    for window, channel in np.ndindex(4, 3):
        raw = windows[window, :, channel] / np.float32(TASK.deviation[channel])
        x = ndimage.median_filter(raw, 3, mode="nearest").astype(float)
        rises = np.append(np.diff(x) > 0, False)
        expected = [
            *(x.mean(), x.var(), x.std(), np.median(x), np.mean((x - np.median(x)) ** 2)),
            *(stats.kurtosis(x, fisher=False), stats.skew(x)),
            np.count_nonzero(np.diff(x > np.median(x))) / len(x),
            np.count_nonzero(rises[:-1] & ~rises[1:]),
            *(x @ x / len(x), np.ptp(x)),
        ]
        assert np.allclose(features[window, channel], expected, rtol=2e-3)


@pytest.mark.parametrize("length", [2, 33, 64])
def test_the_onnx_features_match_even_for_a_still_sensor(length):
    task = TASK.model_copy(update={"window": length, "classes": tuple(map(str, range(33)))})
    windows = np.random.default_rng(0).normal(size=(3, length, 3)).round(1).astype(np.float32)
    windows[0] = 0.25
    features = FedARFeatures(task)
    graph = Graph(task)
    session = onnxruntime.InferenceSession(graph.finish(features.add_to(graph, WINDOWS)))
    assert np.allclose(session.run(None, {WINDOWS: windows})[0], features(windows), atol=1e-4)


def test_the_kernel_matches_scikit_learn():
    first, second = np.random.default_rng(0).normal(size=(2, 9, 4))
    assert np.allclose(kernel(first, second, 2.0), rbf_kernel(first, second, gamma=2.0 / 4))


def test_labels_spread_along_chains_but_not_across_gaps_or_into_disputes():
    places = np.array([0, 0.4, 0.8, 1.2, 3, 10, 10.3, 10.6, 10.61])[:, None]
    labels = np.array([0, -1, -1, -1, -1, 1, -1, 2, -1])
    spread = propagate(places, labels, 3, gamma=10, similarity=0.05)
    assert spread.tolist() == [0, 0, 0, 0, -1, 1, -1, 2, 2]


def test_the_store_keeps_answers_and_then_the_newest_windows():
    labels = np.array([2, -1, -1, 0, -1, -1, -1])
    assert stored_rows(labels, 4).tolist() == [0, 3, 5, 6]
    assert stored_rows(labels, 1).tolist() == [3]
    assert len(stored_rows(labels, 100)) == 7


def fleet(**settings):
    method = make_method("fedar", TASK, {**QUICK, **settings})
    federation = Federation(method, reference_windows(SERVER, TASK), seed=0)
    for name in "abc":
        windows = cut_windows([synthetic_recording(name)], TASK.window)
        federation.add_device(name, method.examples(keep_labels(windows, 2, 0)))
    federation.deliver_models()
    return federation


def test_propagation_multiplies_the_labels_within_the_store():
    def count(**settings):
        return fleet(**settings).devices["a"].example_count()

    assert count() == 6 < count(propagate=True, store_size=20) <= 20 < count(propagate=True)


def test_reference_windows_stay_on_the_coordinator_unless_asked_for():
    def rows_sent(**settings):
        arrays = fleet(**settings).coordinator.deliver("a", 0).arrays
        return max(len(array) for array in arrays.values() if array.ndim == 2)

    assert rows_sent() == len(TASK.classes)
    assert rows_sent(share_reference=True) > 80


def test_a_device_without_answers_takes_the_global_model_as_it_is():
    federation = fleet()
    windows = keep_labels(cut_windows([synthetic_recording("d")], TASK.window), 0, 0)
    assert not federation.add_device("d", federation.method.examples(windows)).cohort_ready()
    federation.run(2)
    assert not federation.devices["d"].cohort_ready()
    assert np.array_equal(
        federation.model("d").arrays["weights"], federation.coordinator.parameters
    )


def test_rehearsal_teaches_the_classes_that_no_answer_names():
    windows = cut_windows([synthetic_recording("a")], TASK.window)
    windows = windows.select(windows.labels >= 0)

    def accuracy(rehearse):
        federation = fleet(rehearse=rehearse, propagate=False, pretrain_steps=0, personal_layers=5)
        examples = federation.method.examples(windows)
        only_walking = np.where(examples.labels == 2, 2, -1)
        federation.devices["a"].set_examples(replace(examples, labels=only_walking))
        federation.devices["a"].refit()
        model = federation.method.load_model(federation.model("a"))
        return np.mean(model.probabilities(examples.inputs).argmax(axis=1) == examples.labels)

    assert accuracy(rehearse=False) < 0.8 < 0.95 < accuracy(rehearse=True)


def test_updates_keep_to_their_schedule_across_a_restart(monkeypatch):
    now = [100 * 86_400 + 3600.0]
    monkeypatch.setattr(coordinator, "time", type("Clock", (), {"time": lambda: now[0]}))
    federation = fleet(update_hours=24)
    versions = []
    while federation.cohort_round():
        versions.append(federation.coordinator.version)
    assert versions == [0, 1]
    state = stored(federation.coordinator.state())
    federation.coordinator = federation.method.coordinator({}, 0, state)
    now[0] += 22 * 3600
    assert federation.cohort_round() is None
    now[0] += 2 * 3600
    assert federation.cohort_round().update is not None


def test_the_protocol_splits_the_subjects_and_runs_every_variant():
    dataset = synthetic_dataset([f"s{index}" for index in range(20)], seconds_per_class=12)
    document = fedar_protocol.run_fedar_protocol(dataset, None, QUICK, 1, lambda _: None)
    runs = {run["variant"]: run for run in document["runs"]}
    groups = list(runs["fedar"]["subjects"].values())
    assert [len(group) for group in groups] == [3, 13, 4]
    assert sorted(name for group in groups for name in group) == sorted(dataset.subjects)
    assert len(runs["fedar"]["left_out_f1_by_round"]) == 1 + 3 * 2
    assert runs["no questions"]["asked_by_shard"] == [0, 0, 0]
    assert runs["all labels, fedavg"]["asked_by_shard"] == [1, 1, 1]
    assert len(fedar_protocol.summary(document)) == 1 + len(runs) == 9


def test_labels_that_were_not_asked_for_teach_nothing():
    dataset = synthetic_dataset([f"s{index}" for index in range(6)], seconds_per_class=20)
    settings = {**QUICK, "pretrain_steps": 3, "min_answers": 0, "propagate": True}
    partition = fedar_protocol.make_partition(dataset, None, settings, 0, shuffled=False)
    wrong = {
        name: [replace(shard, labels=(shard.labels + 1) % 3) for shard in shards]
        for name, shards in partition.shards.items()
    }
    method = make_method("fedar", partition.benchmark.task, settings)

    def curves(labels):
        return [
            fedar_protocol.run_variant(method, version, labels, 0)["left_out_f1_by_round"]
            for version in (partition, replace(partition, shards=wrong))
        ]

    assert np.array_equal(*curves("none"))
    assert not np.array_equal(*curves("asked"))


def test_too_few_subjects_get_a_clear_error():
    with pytest.raises(DataError, match="4 subjects are too few"):
        fedar_protocol.run_fedar_protocol(synthetic_dataset("abcd"), None, {}, 1, print)


def test_on_real_recordings_questions_fall_and_f1_rises():
    partition = fedar_protocol.make_partition(
        read_source("demo", ReadOptions()), None, {}, 0, False
    )
    method = make_method("fedar", partition.benchmark.task, {"rounds_per_update": 3})
    run = fedar_protocol.run_variant(method, partition, "asked", 0)
    assert run["asked_by_shard"][2] < run["asked_by_shard"][0] / 2
    assert run["f1_by_shard"][2] > run["f1_by_shard"][0] + 0.1
