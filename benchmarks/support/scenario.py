"""A fleet on one data set, whose recordings a benchmark may change."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from statistics import fmean

import numpy as np

from benchmarks.support.data_sets import DATA_SETS
from benchmarks.support.study import Case, Study
from benchmarks.support.tables import heading, row
from semipfl.core.method import DeviceOptions
from semipfl.core.model import Model
from semipfl.core.windows import Windows
from semipfl.methods import make_method
from semipfl.preprocessing.quality import without_flagged
from semipfl.utils.scoring import score
from semipfl.utils.seeds import derive_seed
from semipfl.wire.codec import unpack
from semipfl_simulation.federation import Federation
from semipfl_simulation.protocol import keep_labels
from semipfl_simulation.trial import Start

Figures = Mapping[str, float]  # a column of a table, by row


class Scenario:
    """`training` and `evaluation` hold the first `devices`' windows, with all their labels."""

    def __init__(
        self,
        study: Study,
        data: str,
        *,
        devices: int | None = None,
        one_person: bool = False,
        method: str = "semipfl",
        seed: int = 0,
    ) -> None:
        servers = DATA_SETS[data].server_subjects[:1] if one_person else ()
        runner = study.runner(Case(data, 0, servers=servers))
        benchmark = runner.benchmark()
        self.task = benchmark.task
        self.method = make_method(method, self.task)
        self._seed = seed
        self.reference = benchmark.reference
        self._state = study.pretrained(runner, Start(method=method, seed=seed)).state
        self.names = list(benchmark.devices)[:devices]
        self.training = {name: benchmark.devices[name][0] for name in self.names}
        self.evaluation = {name: benchmark.devices[name][1] for name in self.names}

    def rng(self, *words: str) -> np.random.Generator:
        return np.random.default_rng(derive_seed(self._seed, *words))

    def unlabelled(self, names: Iterable[str] | None = None) -> dict[str, Windows]:
        return {name: keep_labels(self.training[name], 0, 0) for name in names or self.names}

    def fleet(
        self,
        training: Mapping[str, Windows],
        options: Callable[[], DeviceOptions] = DeviceOptions,
        reference: Mapping[str, Windows] | None = None,
    ) -> Federation:
        """Ready to run. With its own `reference` the coordinator is pre-trained anew."""
        state = None if reference else unpack(self._state, "the start")
        federation = Federation(self.method, reference or self.reference, self._seed, state)
        for name, windows in training.items():
            usable = without_flagged(windows, self.task)
            federation.add_device(name, self.method.examples(usable), options())
        return federation

    def trained(self, training: Mapping[str, Windows], rounds: int | None = None) -> Federation:
        federation = self.fleet(training)
        federation.run(rounds)
        return federation

    def f1(self, federation: Federation, evaluation: Mapping[str, Windows] | None = None) -> float:
        """The mean over devices, in percent, with each window predicted on its own."""
        evaluation = evaluation or {name: self.evaluation[name] for name in federation.devices}
        return 100 * fmean(
            score(own.labels, model_of(federation, name).probabilities(own.values())).macro_f1
            for name, own in evaluation.items()
            if len(own)
        )


def model_of(federation: Federation, name: str) -> Model:
    return federation.method.load_model(federation.model(name))


def with_samples(windows: Windows, change: Callable[[np.ndarray], np.ndarray]) -> Windows:
    """The same windows, after `change` has had all their recordings' samples as one array."""
    changed = change(np.concatenate([recording.samples for recording in windows.recordings]))
    ends = np.cumsum([len(recording.samples) for recording in windows.recordings])[:-1]
    pairs = zip(windows.recordings, np.split(changed.astype(np.float32), ends), strict=True)
    return replace(windows, recordings=tuple(replace(r, samples=own) for r, own in pairs))


def of_classes(windows: Windows, classes: Iterable[int]) -> Windows:
    return windows.select(np.isin(windows.labels, list(classes)))


def print_by_set(title: str, columns: Mapping[str, Figures]) -> None:
    """A row for each figure, a column for each data set, and their mean."""
    heading(title, *(DATA_SETS[data].title for data in columns), "Mean")
    for name in dict.fromkeys(name for column in columns.values() for name in column):
        values = [column.get(name) for column in columns.values()]
        mean = fmean(value for value in values if value is not None)
        row(name, *("" if value is None else f"{value:.1f}" for value in values), f"{mean:.1f}")
