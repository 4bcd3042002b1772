"""Runs and remembers the trials behind the accuracy tables."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from accuracy_hardships import (
    HARDSHIPS,
    HOSTILE,
    Parts,
    hostile_tamper,
    unquantised,
    without_triads,
)
from methods_data import DATA_SETS

from semipfl.data.recording import Dataset
from semipfl.data.source import read_source
from semipfl.methods import make_method
from semipfl.methods.seam import Examples
from semipfl.scoring import score
from semipfl.seeds import derive_seed
from semipfl.wire.codec import unpack
from semipfl_cli.simulation.benchmark import Protocol
from semipfl_cli.simulation.federation import Federation
from semipfl_cli.simulation.protocol import keep_labels
from semipfl_cli.simulation.trial import Pretrained, Runner, Start, Trial

Scores = dict[str, Any]
_DEMO = ("1", "4", "7")


@dataclass(frozen=True)
class Case:
    """One cell of a table. Anything without a hardship is what `semipfl simulate` runs."""

    data: str
    labels: int
    method: str = "semipfl"
    settings: Mapping[str, Any] = field(default_factory=dict)
    trial: Mapping[str, Any] = field(default_factory=dict)
    servers: tuple[str, ...] = ()
    hardship: str = ""


class Study:
    def __init__(self, read: Callable[[str], Dataset], split: str, log: Path | None) -> None:
        self._read, self._split, self._log = read, split, log
        self._datasets: dict[str, Dataset] = {}
        self._runners: dict[tuple[Any, ...], Runner] = {}
        self._pretrained: dict[tuple[Any, ...], Pretrained] = {}

    def run(self, case: Case, seed: int) -> dict[str, Scores]:
        """Each device's scores."""
        key = repr((self._split, case, seed))
        if key not in self._done:
            self._done[key] = {
                name: {k: v for k, v in scores.items() if k != "confusion"}
                for name, scores in self._measure(case, seed).items()
            }
            if self._log:
                with self._log.open("a") as log:
                    log.write(json.dumps([key, self._done[key]]) + "\n")
        return self._done[key]

    @cached_property
    def _done(self) -> dict[str, dict[str, Scores]]:
        lines = self._log.read_text().splitlines() if self._log and self._log.exists() else []
        return dict(json.loads(line) for line in lines)

    def runner(self, case: Case) -> Runner:
        key = (case.data, case.servers, case.hardship == "no triads", case.hardship == "continuous")
        if key not in self._runners:
            if case.data not in self._datasets:
                self._datasets[case.data] = self._read(case.data)
            dataset, known = self._datasets[case.data], DATA_SETS.get(case.data)
            servers, window = (known.server_subjects, known.window) if known else (_DEMO, 2.56)
            protocol = Protocol.model_validate(
                {"server_subjects": case.servers or servers, "window": window, "split": self._split}
            )
            if case.hardship == "continuous":
                protocol = protocol.model_copy(update={"keep_unlabelled": True})
            self._runners[key] = Runner(without_triads(dataset) if key[2] else dataset, protocol)
        return self._runners[key]

    def _measure(self, case: Case, seed: int) -> dict[str, Scores]:
        runner = self.runner(case)
        start = Start(method=case.method, settings=dict(case.settings), seed=seed)
        if case.hardship == "float32":
            with unquantised():
                return runner.run(Trial(start=start, labels_per_class=case.labels))["per_user"]
        key = (id(runner), start.model_dump_json())
        if key not in self._pretrained:
            self._pretrained[key] = runner.pretrain(start)
        if case.hardship in HARDSHIPS or case.hardship in HOSTILE:
            return _under_hardship(runner, case, seed, self._pretrained[key])
        trial = Trial(start=start, labels_per_class=case.labels, **case.trial)
        return runner.run(trial, self._pretrained[key])["per_user"]


def _under_hardship(runner: Runner, case: Case, seed: int, start: Pretrained) -> dict[str, Scores]:
    benchmark = runner.benchmark()
    method = make_method(case.method, benchmark.task, case.settings)
    benchmark.lend_views(method)
    federation = Federation(method, benchmark.reference, seed, unpack(start.state, "the start"))
    held_out = {}
    for name in benchmark.devices:
        parts = Parts(*benchmark.parts(method, name, seed))
        rng = np.random.default_rng(derive_seed(seed, "hardship", name))
        if case.hardship in HARDSHIPS:
            parts = HARDSHIPS[case.hardship](parts, method, rng)
        shown = keep_labels(parts.training.windows, case.labels, derive_seed(seed, "labels", name))
        labels = np.where(np.isin(shown.labels, parts.never_labelled), -1, shown.labels)
        federation.add_device(name, Examples(parts.training.inputs, labels, shown.follows))
        held_out[name] = parts.evaluation
    if case.hardship in HOSTILE:
        hostile = list(held_out)[::-10]  # the last to take a turn is among them
        federation.tamper = hostile_tamper(case.hardship, hostile, seed)
        held_out = {name: part for name, part in held_out.items() if name not in hostile}
    federation.run(case.trial.get("rounds"))
    results = {}
    for name, part in held_out.items():
        model = method.load_model(federation.model(name))
        scores = score(part.windows.labels, model.probabilities(part.inputs))
        results[name] = {"macro_f1": scores.macro_f1}
    return results


def read_set(folder: Path, name: str) -> Dataset:
    return read_source("demo") if name == "demo" else DATA_SETS[name].read(folder)
