"""Turns the results of trials into the runs of the JSON file, and sums those up over seeds."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, stdev
from typing import Any

import numpy as np

from semipfl_simulation.benchmark import Protocol
from semipfl_simulation.trial import Result, Trial

FORMAT_VERSION = 1
LEAKY_NOTICE = "LEAKY: evaluation windows overlap training windows, which inflates these scores."
CONDITIONS = (
    "method",
    "labels_per_class",
    "label_fraction",
    "server_label_fraction",
    "users",
    "epsilon",
)

Run = dict[str, Any]


def make_run(trial: Trial, folds: Sequence[Result], protocol: Protocol) -> Run:
    """A score is the mean over devices; a cost is the mean over the subjects left out, if any."""
    users = {name: scores for fold in folds for name, scores in fold["per_user"].items()}
    unlabelled = [scores["macro_f1"] for scores in users.values() if scores["unlabelled"]]
    return {
        "method": trial.start.method,
        "labels_per_class": trial.labels_per_class,
        "label_fraction": trial.label_fraction if trial.labels_per_class is None else None,
        "server_label_fraction": trial.start.server_label_fraction,
        "users": trial.users,
        "epsilon": trial.epsilon,
        "privacy_releases": None if trial.epsilon is None else trial.privacy_releases,
        "seed": trial.start.seed,
        "split": protocol.split,
        "leaky": protocol.leaky,
        "share_statistics": trial.share_statistics,
        "unlabelled_users": trial.unlabelled_users,
        "seconds": fmean(fold["seconds"] for fold in folds),
        **{
            key: round(fmean(fold[key] for fold in folds))
            for key in ("rounds", "bytes_down", "bytes_up")
        },
        **{
            key: fmean(scores[key] for scores in users.values())
            for key in ("macro_f1", "kappa", "calibration_error")
        },
        "worst_f1": min(scores["macro_f1"] for scores in users.values()),
        "unlabelled_f1": fmean(unlabelled) if unlabelled else None,
        "settings": trial.start.settings,
        "confusion": np.sum([scores["confusion"] for scores in users.values()], axis=0).tolist(),
        "per_user": {name: _without(scores, "confusion") for name, scores in users.items()},
        "embeddings": folds[0]["embeddings"],  # folds have models, and so spaces, of their own
    }


def document(runs: Sequence[Run], protocol: Protocol, classes: Sequence[str]) -> dict[str, Any]:
    return {
        "version": FORMAT_VERSION,
        "protocol": protocol.model_dump(mode="json"),
        "leaky": protocol.leaky,
        "classes": list(classes),
        "runs": [_without(run, "embeddings") for run in runs],
    }


def as_json(results: Mapping[str, Any]) -> str:
    return json.dumps(results, indent=1) + "\n"


@dataclass(frozen=True)
class Group:
    """Runs that differ only in their seed."""

    runs: Sequence[Run]

    def __getitem__(self, condition: str) -> Any:
        return self.runs[0][condition]

    def mean(self, key: str) -> float:
        return fmean(run[key] for run in self.runs)

    def deviation(self, key: str) -> float:
        return stdev(run[key] for run in self.runs) if len(self.runs) > 1 else 0.0


def over_seeds(runs: Sequence[Run]) -> list[Group]:
    groups: dict[tuple[Any, ...], list[Run]] = {}
    for run in runs:
        groups.setdefault(tuple(run[key] for key in CONDITIONS), []).append(run)
    return [Group(members) for members in groups.values()]


def describe(run: Run | Group, conditions: Sequence[str] = CONDITIONS) -> str:
    """Such as 'semipfl, 5 labels a class, 24 users'."""
    phrases = {
        "method": "{}",
        "labels_per_class": "{} labels a class",
        "label_fraction": "{:g} of the labels",
        "server_label_fraction": "{:g} of the server's labels",
        "users": "{} users",
        "epsilon": "epsilon {:g}",
    }
    return ", ".join(
        phrases[key].format(run[key])
        for key in conditions
        if run[key] is not None and (key, run[key]) != ("server_label_fraction", 1)
    )


def _without(mapping: Mapping[str, Any], unwanted: str) -> dict[str, Any]:
    return {key: value for key, value in mapping.items() if key != unwanted}
