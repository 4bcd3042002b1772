"""Small tasks, networks and fleets for the tests of the deep methods."""

import numpy as np
import torch

from semipfl.core.task import TaskSpec
from semipfl.methods import make_method
from semipfl.preprocessing.reference_task import make_task, reference_windows
from semipfl.preprocessing.windows import cut_windows
from semipfl_simulation.federation import Federation
from semipfl_simulation.protocol import keep_labels
from support.synthetic import synthetic_dataset, synthetic_recording

METHODS = ("fedscn", "capmatch", "ssvae")
BRIEF = {"steps": 2, "local_steps": 1, "reference_steps": 1, "tune_steps": 1, "batch": 4}


def noise(*shape, seed=0):
    return torch.tensor(np.random.default_rng(seed).normal(size=shape), dtype=torch.float32)


def blank_task(channels=3, window=32):
    return TaskSpec(
        channels=[f"sensor{index // 3}_{'xyz'[index % 3]}" for index in range(channels)],
        rate_hz=10,
        window=window,
        classes=("a", "b", "c"),
        mean=[0.5] * channels,
        deviation=[2.0] * channels,
    )


def fresh_network(name, task, **settings):
    trainer = make_method(name, task, settings).trainer()
    network = trainer.architecture()
    network.initialise(0)
    return trainer, network


class FixedBatches:
    def __init__(self, unlabelled, labelled=None):
        self.unlabelled = iter(unlabelled).__next__
        self.labelled = lambda: labelled
        self.has_labels = labelled is not None
        self.generator = torch.Generator().manual_seed(0)


def small_federation(name, seed=0, devices="ab", labels=2, state=None, **settings):
    dataset = synthetic_dataset(["reference"], seconds_per_class=12)
    task = make_task(dataset)
    method = make_method(name, task, {**BRIEF, **settings})
    federation = Federation(method, reference_windows(dataset, task), seed, state)
    for device in devices:
        windows = cut_windows([synthetic_recording(device, seconds_per_class=12)], task.window)
        federation.add_device(device, method.examples(keep_labels(windows, labels, 0)))
    return federation
