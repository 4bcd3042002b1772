"""Who pre-trains, who takes part and who is left out in FedAR's evaluation, and their shards."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from semipfl.core.errors import DataError
from semipfl.core.message import Message
from semipfl.core.method import Examples
from semipfl.core.recording import UNLABELLED, Dataset
from semipfl.core.settings import parse_settings
from semipfl.core.windows import Windows
from semipfl.methods import make_method
from semipfl.methods.fedar.settings import FedARSettings
from semipfl.preprocessing.windows import cut_windows
from semipfl.utils.seeds import derive_seed
from semipfl_simulation.benchmark import Benchmark, Protocol, classes_of
from semipfl_simulation.protocol import labelled_stretches, split_in_time

SHARDS = 3
_PRETRAINING_SHARE = 0.15
_LEFT_OUT_SHARE = 0.20


@dataclass(frozen=True)
class Partition:
    """One seed's division of the subjects, with true labels throughout."""

    benchmark: Benchmark
    pretrained: Message
    shards: Mapping[str, Sequence[Examples]]  # of those who take part
    left_out: Mapping[str, Examples]


def make_partition(
    dataset: Dataset, window: float | None, settings: Mapping[str, Any], seed: int, shuffled: bool
) -> Partition:
    # "cast" is part of the seed: another word would change the published scores.
    subjects = sorted(dataset.subjects, key=lambda subject: derive_seed(seed, "cast", subject))
    first = max(1, round(_PRETRAINING_SHARE * len(subjects)))
    last = len(subjects) - max(1, round(_LEFT_OUT_SHARE * len(subjects)))
    every_class = classes_of(dataset, subjects)
    # Pre-training takes further subjects only while it lacks a class.
    while first < last and classes_of(dataset, subjects[:first]) != every_class:
        first += 1
    fewest = parse_settings(FedARSettings, settings).fewest_devices
    if last - first < fewest:
        raise DataError(
            f"{len(subjects)} subjects are too few for the fedar protocol, which needs some to "
            f"pre-train on every class, {fewest} to take part and one to leave out"
        )
    benchmark = Benchmark(dataset, Protocol(server_subjects=tuple(subjects[:first]), window=window))
    method = make_method("fedar", benchmark.task, settings)
    new_index = {dataset.classes.index(name): i for i, name in enumerate(benchmark.task.classes)}

    def examples(windows: Windows, subject: str) -> Examples:
        windows = windows.select(windows.labels != UNLABELLED)
        if not len(windows):
            raise DataError(f"subject '{subject}' has too few labelled windows for {SHARDS} shards")
        labels = np.array([new_index[label] for label in windows.labels])
        return replace(method.examples(windows), labels=labels)

    length = benchmark.task.window
    shards = {
        name: [examples(part, name) for part in _shards(dataset, name, length, seed, shuffled)]
        for name in subjects[first:last]
    }
    left_out = {
        name: examples(cut_windows(dataset.of_subject(name), length), name)
        for name in subjects[last:]
    }
    return Partition(
        benchmark, method.coordinator(benchmark.reference, seed).state(), shards, left_out
    )


def _shards(
    dataset: Dataset, subject: str, length: int, seed: int, shuffled: bool
) -> list[Windows]:
    rest = labelled_stretches(dataset.of_subject(subject))
    if shuffled:
        windows = cut_windows(rest, length)
        order = np.random.default_rng(derive_seed(seed, subject)).permutation(len(windows))
        return [windows.select(rows) for rows in np.array_split(order, SHARDS)]
    shards = []
    for left in range(SHARDS, 0, -1):
        early, rest = split_in_time(rest, 1 / left)
        shards.append(cut_windows(early, length))
    return shards
