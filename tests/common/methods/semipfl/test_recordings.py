"""Recordings unlike the benchmark's."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from semipfl.core.method import Examples
from semipfl.core.recording import Dataset, Recording
from semipfl.methods import make_method
from semipfl.methods.semipfl.sampling import sample
from semipfl.preprocessing.reference_task import make_task
from semipfl.preprocessing.windows import cut_windows
from semipfl_simulation.federation import Federation
from semipfl_simulation.protocol import keep_labels
from support.semipfl_fleet import SMALL, accuracy, make_fleet, windows_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def unlabelled(federation, windows):
    return federation.method.examples(keep_labels(windows, 0, 0))


def rhythms(subject, channels, length, classes):
    """Each class has its own level and pace. Where there are several, the last channel is dead."""
    rng = np.random.default_rng(list(subject.encode()))
    time = np.arange(15 * length)[:, None]
    parts = [
        label + np.sin(time * 0.3 * (label + 1)) / 4 + rng.normal(0, 0.1, (len(time), channels))
        for label in classes
    ]
    samples = np.concatenate(parts).astype(np.float32)
    samples[:, max(1, channels - 1) :] = 3
    return Recording(subject, samples, np.repeat(np.int16(classes), len(time)))


@pytest.mark.parametrize(
    ("channels", "length", "server"),
    [
        (1, 4, [(0, 1)]),
        (2, 600, [(0, 1), (0, 1)]),
        (5, 20, [(0, 1), (1, 2)]),
        (5, 20, [(0,), (1,)]),
        (90, 16, [(0, 1, 2)]),
    ],
)
def test_other_shapes_of_task(channels, length, server):
    classes = tuple(sorted({label for own in server for label in own}))
    recordings = [rhythms(f"s{i}", channels, length, own) for i, own in enumerate(server)]
    names = tuple(f"c{index}" for index in range(channels))
    task = make_task(Dataset(tuple(recordings), names, 10.0, tuple(map(str, classes))), length / 10)
    reference = {r.subject: cut_windows([r], length) for r in recordings}
    federation = Federation(make_method("semipfl", task, SMALL), reference, 0)
    own, later = (cut_windows([rhythms(s, channels, length, classes)], length) for s in "ab")
    federation.add_device("a", unlabelled(federation, own))
    federation.run(2)
    assert accuracy(federation, "a", later) > 0.95


@pytest.mark.parametrize("count", [0, 1, 3, 25])
@pytest.mark.parametrize("labels", [0, 1])
def test_a_handful_of_windows_of_one_class_spoils_no_other_class(count, labels):
    federation = make_fleet(devices=())
    windows = windows_of("a").select(slice(count))
    federation.add_device("a", federation.method.examples(keep_labels(windows, labels, 0)))
    federation.run(2)
    assert accuracy(federation, "a") > 0.95


def test_a_device_finds_out_how_it_is_worn():
    def turn(samples):
        return samples[:, [1, 2, 0]] * (-1, -1, 1)

    federation = make_fleet(devices=())
    federation.add_device("turned", unlabelled(federation, windows_of("a", change=turn)))
    federation.run(0)
    assert accuracy(federation, "turned", windows_of("a", 1, turn)) > 0.95


def test_stretches_of_no_known_class_are_left_out_of_training():
    federation = make_fleet(devices=())
    noise = windows_of(
        "x", change=lambda s: np.random.default_rng(0).normal(0, 20, s.shape).cumsum(0)
    )
    known = unlabelled(federation, windows_of("a"))
    other = unlabelled(federation, noise)
    fields = (np.concatenate([getattr(known, f), getattr(other, f)]) for f in vars(known))
    device = federation.add_device("a", Examples(*fields))
    federation.run(2)
    # The same windows in the mirror pose may follow them.
    trust = device._wearer.adaptation(device._received).targets.sum(axis=1)
    trust = trust[: len(known.labels) + len(other.labels)]
    assert trust[: len(known.labels)].mean() > 0.7
    assert trust[len(known.labels) :].mean() < 0.05
    assert accuracy(federation, "a") > 0.95


def test_refit_makes_new_labels_count_with_no_coordinator():
    federation = make_fleet()
    federation.run(1)
    own = windows_of("a")
    swapped = replace(own, labels=np.where(own.labels >= 0, np.array([2, 1, 0])[own.labels], -1))
    assert accuracy(federation, "a", swapped) < 0.4
    device = federation.devices["a"]
    device.set_examples(federation.method.examples(keep_labels(swapped, 15, 0)))
    device.refit()
    assert accuracy(federation, "a", swapped) > 0.9


def test_a_day_of_windows_in_a_read_only_map_is_never_copied_whole(tmp_path):
    federation = make_fleet(devices=())
    few = federation.method.examples(windows_of("a"))
    np.save(tmp_path / "day.npy", np.tile(few.inputs, (730, 1, 1)))
    day = np.load(tmp_path / "day.npy", mmap_mode="r")
    labels = np.full(len(day), -1)
    labels[-len(few.labels) :] = few.labels
    examples = Examples(day, labels, np.ones(len(day), bool))
    assert (sample(examples).labels >= 0).sum() == (labels >= 0).sum()
    federation.add_device("a", examples)
    tracemalloc.start()
    federation.run(1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < day.nbytes / 2
    assert accuracy(federation, "a") > 0.95


@pytest.mark.parametrize("both_arms", [True, False])
def test_a_device_learns_the_other_arm_if_the_server_has_seen_both(both_arms):
    def mirror(samples):
        return samples * (-1, 1, 1)

    def lean(samples):
        return samples * (1, 2, 3) + (3, 0, 1)

    method = make_fleet(devices=()).method
    reference = {"right": windows_of("s1", change=lean)}
    reference["left"] = windows_of("s2", change=lambda s: mirror(lean(s)) if both_arms else lean(s))
    federation = Federation(method, reference, 0)
    federation.add_device("a", unlabelled(federation, windows_of("a", change=lean)))
    federation.run(1)
    mirror_pose = federation.coordinator.deliver("a", 0).meta["prior"]["meta"]["twin"]
    assert (mirror_pose != 0) == both_arms
    if both_arms:
        assert accuracy(federation, "a", windows_of("a", 1, lambda s: mirror(lean(s)))) > 0.95


def test_another_day_of_a_regular_wearer_is_not_unknown():
    federation = make_fleet()
    federation.run(1)
    model = federation.method.load_model(federation.model("a"))
    for seed in range(1, 5):
        windows = windows_of("a", seed)
        values = windows.select(windows.labels >= 0).values()
        assert not model.tracker().classify(values, np.ones(len(values), bool)).unknown.any()
