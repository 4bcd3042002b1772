"""Runs and remembers the trials behind the accuracy tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.support.data_sets import DATA_SETS
from benchmarks.support.memo import Memo
from benchmarks.support.perturbations import (
    HOSTILE,
    PERTURBATIONS,
    Parts,
    hostile_tamper,
    unquantised,
    without_triads,
)
from semipfl.core.method import Examples
from semipfl.core.recording import Dataset
from semipfl.methods import make_method
from semipfl.utils.scoring import score
from semipfl.utils.seeds import derive_seed
from semipfl.wire.codec import unpack
from semipfl_simulation.federation import Federation
from semipfl_simulation.protocol import keep_labels
from semipfl_simulation.trial import Pretrained, Runner, Start, Trial

Scores = dict[str, Any]


@dataclass(frozen=True)
class Case:
    """One cell of a table. Anything without a perturbation is what `semipfl simulate` runs."""

    data: str
    labels: int
    method: str = "semipfl"
    settings: Mapping[str, Any] = field(default_factory=dict)
    trial: Mapping[str, Any] = field(default_factory=dict)
    servers: tuple[str, ...] = ()
    perturbation: str = ""


class Study:
    def __init__(self, folder: Path | None, split: str, log: Path | None) -> None:
        self._folder = folder
        self._split = split
        self._memo = Memo(log)
        self._datasets: dict[str, Dataset] = {}
        self._runners: dict[tuple[Any, ...], Runner] = {}
        self._pretrained: dict[tuple[Any, ...], Pretrained] = {}

    def run(self, case: Case, seed: int) -> dict[str, Scores]:
        """Each device's scores."""
        return self.remembered((case, seed), lambda: self._measure(case, seed))

    def runner(self, case: Case) -> Runner:
        no_triads = case.perturbation == "no triads"
        continuous = case.perturbation == "continuous"
        key = (case.data, case.servers, no_triads, continuous)
        known = DATA_SETS[case.data]
        if key not in self._runners:
            if case.data not in self._datasets:
                self._datasets[case.data] = known.read(self._folder)
            protocol = known.protocol(
                server_subjects=case.servers or known.server_subjects,
                split=self._split,
                keep_unlabelled=continuous or known.continuous,
            )
            dataset = self._datasets[case.data]
            self._runners[key] = Runner(without_triads(dataset) if no_triads else dataset, protocol)
        return self._runners[key]

    def pretrained(self, runner: Runner, start: Start) -> Pretrained:
        key = (id(runner), start.model_dump_json())
        if key not in self._pretrained:
            self._pretrained[key] = runner.pretrain(start)
        return self._pretrained[key]

    def remembered(self, name: object, measure: Callable[[], Any]) -> Any:
        """`measure()`, or what the log has under this name."""
        return self._memo.once(repr((self._split, name)), measure)

    def _measure(self, case: Case, seed: int) -> dict[str, Scores]:
        runner = self.runner(case)
        start = Start(method=case.method, settings=dict(case.settings), seed=seed)
        if case.perturbation == "float32":
            with unquantised():
                return runner.run(Trial(start=start, labels_per_class=case.labels))["per_user"]
        pretrained = self.pretrained(runner, start)
        if case.perturbation in PERTURBATIONS or case.perturbation in HOSTILE:
            return _perturbed(runner, case, seed, pretrained)
        trial = Trial(start=start, labels_per_class=case.labels, **case.trial)
        return runner.run(trial, pretrained)["per_user"]


def _perturbed(runner: Runner, case: Case, seed: int, start: Pretrained) -> dict[str, Scores]:
    benchmark = runner.benchmark()
    method = make_method(case.method, benchmark.task, case.settings)
    benchmark.share_feature_cache(method)
    federation = Federation(method, benchmark.reference, seed, unpack(start.state, "the start"))
    held_out = {}
    for name in benchmark.devices:
        parts = Parts(*benchmark.parts(method, name, seed))
        # The word is part of the seed: another would change the published tables.
        rng = np.random.default_rng(derive_seed(seed, "hardship", name))
        if case.perturbation in PERTURBATIONS:
            parts = PERTURBATIONS[case.perturbation](parts, method, rng)
        shown = keep_labels(parts.training.windows, case.labels, derive_seed(seed, "labels", name))
        labels = np.where(np.isin(shown.labels, parts.never_labelled), -1, shown.labels)
        federation.add_device(name, Examples(parts.training.inputs, labels, shown.follows))
        held_out[name] = parts.evaluation
    if case.perturbation in HOSTILE:
        hostile = list(held_out)[::-10]  # the last to take a turn is among them
        federation.tamper = hostile_tamper(case.perturbation, hostile, seed)
        held_out = {name: part for name, part in held_out.items() if name not in hostile}
    federation.run(case.trial.get("rounds"))
    results = {}
    for name, part in held_out.items():
        model = method.load_model(federation.model(name))
        scores = score(part.windows.labels, model.probabilities(part.inputs))
        results[name] = {"macro_f1": scores.macro_f1}
    return results
