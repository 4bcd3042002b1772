"""A small in-process fleet for the tests of the default method."""

from dataclasses import replace
from functools import cache

import numpy as np

from semipfl.loading.source import read_source
from semipfl.methods import make_method
from semipfl.preprocessing.reference_task import make_task
from semipfl.preprocessing.windows import cut_windows
from semipfl_simulation.benchmark import Benchmark, Protocol
from semipfl_simulation.federation import Federation
from semipfl_simulation.protocol import keep_labels
from support.synthetic import synthetic_dataset, synthetic_recording

TASK = make_task(synthetic_dataset(["s1", "s2"]))
SMALL = {"hidden": 24, "latent": 8, "pretraining_steps": 60, "batch": 32}


def windows_of(subject, seed=0, change=None):
    recording = synthetic_recording(subject, seed=seed)
    if change is not None:
        recording = replace(recording, samples=change(recording.samples).astype(np.float32))
    return cut_windows([recording], TASK.window)


def make_fleet(name="semipfl", devices=("a",), labels=0, options=None, state=None, **settings):
    method = make_method(name, TASK, SMALL | settings)
    federation = Federation(method, {s: windows_of(s) for s in ("s1", "s2")}, 0, state)
    for device in devices:
        examples = method.examples(keep_labels(windows_of(device), labels, 0))
        federation.add_device(device, examples, options)
    return federation


def accuracy(federation, device, windows=None):
    windows = windows_of(device, seed=1) if windows is None else windows
    windows = windows.select(windows.labels >= 0)
    model = federation.method.load_model(federation.model(device))
    predicted = model.probabilities(federation.method.transform_all(windows)).argmax(axis=1)
    return float(np.mean(predicted == windows.labels))


def same(first, second):
    return first.arrays.keys() == second.arrays.keys() and all(
        np.array_equal(array, second.arrays[name]) for name, array in first.arrays.items()
    )


@cache
def smartwatch(*server_subjects):
    """The demo's real recordings, dealt out, and a coordinator's state after pre-training."""
    benchmark = Benchmark(read_source("demo"), Protocol(server_subjects=server_subjects))
    method = make_method("semipfl", benchmark.task, SMALL)
    return benchmark, method.coordinator(benchmark.reference, 0).state()


def smartwatch_fleet(server_subjects, devices=(), options=None, **settings):
    """The devices have no labels."""
    benchmark, state = smartwatch(*server_subjects)
    method = make_method("semipfl", benchmark.task, SMALL | settings)
    federation = Federation(method, benchmark.reference, 0, state)
    for name in devices:
        examples = method.examples(keep_labels(benchmark.devices[name][0], 0, 0))
        federation.add_device(name, examples, options)
    return federation
