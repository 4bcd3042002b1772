"""Measures the headline results of the FedSCN, CapMatch and VAE papers, each near its own protocol.

python -m benchmarks.papers --data FOLDER [fedscn] [capmatch] [ssvae] [ssvae-few]
"""

import tempfile
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import click
import numpy as np

from benchmarks.support.data_sets import DATA_SETS, data_option, public_file
from benchmarks.support.tables import heading, mean_and_deviation, row
from semipfl.core.recording import UNLABELLED, Dataset
from semipfl.core.task import TaskSpec
from semipfl.core.windows import Windows
from semipfl.features.statistics import WindowFeatures
from semipfl.loading.source import read_source
from semipfl.methods import make_method
from semipfl.methods.fedscn.probe import fit_probe
from semipfl.nn.deep.method import DeepMethod
from semipfl.nn.deep.network import DeepNetwork
from semipfl.nn.deep.trainer import DeepTrainer
from semipfl.nn.deep.training import Data
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.reference_task import make_task
from semipfl.preprocessing.windows import cut_windows
from semipfl.utils.scoring import score
from semipfl.utils.threads import limit_threads
from semipfl_simulation.federation import Federation
from semipfl_simulation.protocol import (
    keep_label_fraction,
    keep_labels,
    labelled_stretches,
    split_shuffled,
)

# About 30% of the people; for HAPT, its publishers' own test set.
TEST_SUBJECTS = {
    "hapt": ("2", "4", "9", "10", "12", "13", "18", "20", "24"),
    "wisdm": tuple(str(subject) for subject in range(1617, 1624)),
}
UNSUPERVISED_OFF = {"pseudo_label_weight": 0, "contrastive_weight": 0, "distillation_weight": 0}


@dataclass(frozen=True)
class Split:
    task: TaskSpec
    training: Windows
    test: Data

    def trainer(self, name: str, **settings: Any) -> DeepTrainer[Any, Any]:
        method = make_method(name, self.task, {"mode": "central", **settings})
        assert isinstance(method, DeepMethod)
        return method.trainer()

    def train(self, name: str, windows: Windows, seed: int = 0, **settings: Any) -> Any:
        trainer = self.trainer(name, **settings)
        network = trainer.network()
        network.initialise(seed)
        inputs = make_method(name, self.task, settings).transform_all(windows)
        trainer.pretrain(network, Data(inputs, windows.labels), seed)
        return network

    def f1(self, network: DeepNetwork) -> tuple[float, float]:
        """Macro-F1, and F1 weighted by the size of each class."""
        scores = score(self.test.labels, network.probabilities(self.test.windows))
        actual = scores.confusion.sum(axis=1)
        claimed = scores.confusion.sum(axis=0)
        each = 2 * scores.confusion.diagonal() / np.maximum(actual + claimed, 1)
        return 100 * scores.macro_f1, 100 * np.average(each, weights=actual)


def as_data(windows: Windows) -> Data:
    return Data(windows.values(), windows.labels)


def labelled(windows: Windows) -> Windows:
    return windows.select(windows.labels != UNLABELLED)


def subjects_of(windows: Windows) -> np.ndarray:
    return np.array([r.subject for r in windows.recordings])[windows.recording_index]


def all_windows(dataset: Dataset, seconds: float) -> Windows:
    length = round(seconds * dataset.rate_hz)
    return labelled(cut_windows(labelled_stretches(dataset.recordings), length))


def make_split(dataset: Dataset, training: Windows, test: Windows) -> Split:
    values = training.values()
    scale = {
        "mean": tuple(values.mean(axis=(0, 1)).tolist()),
        "deviation": tuple(values.std(axis=(0, 1)).tolist()),
    }
    task = make_task(dataset, training.length / dataset.rate_hz).model_copy(update=scale)
    return Split(task, training, as_data(test))


@cache
def split_by_subject(folder: Path | None, name: str) -> Split:
    dataset = DATA_SETS[name].read(folder)
    windows = all_windows(dataset, DATA_SETS[name].window)
    test = np.isin(subjects_of(windows), TEST_SUBJECTS[name])
    return make_split(dataset, windows.select(~test), windows.select(test))


def report(what: str, scores: list[tuple[float, float]]) -> None:
    row(what, *map(mean_and_deviation, zip(*scores, strict=True)), len(scores))


def fedscn(folder: Path | None, scale: float, seeds: int) -> None:
    steps = round(2000 * scale)
    with tempfile.TemporaryDirectory() as scratch:
        for name in TEST_SUBJECTS:
            split = split_by_subject(folder, name)
            saved = f"{scratch}/{name}"
            central = {"mode": "central", "steps": steps, "save_encoder": saved}
            unlabelled = {"all": keep_labels(split.training, 0, 0)}
            make_method("fedscn", split.task, central).coordinator(unlabelled, 0)
            for count in (5, 10):
                few_labels(split, f"fedscn, {name}, {count} labels a class", saved, count, seeds)
        split = split_by_subject(folder, "wisdm")
        for what, settings in {
            "random": {"pretraining": "random"},
            "autoencoder": {"pretraining": "autoencoder", "steps": steps},
            "supervised": {"pretraining": "supervised", "steps": steps},
            "contrastive": {"encoder": f"{scratch}/wisdm", "steps": 0},
            "contrastive on hapt": {"encoder": f"{scratch}/hapt", "steps": 0},
        }.items():
            network = split.train("fedscn", split.training, **settings)
            report(f"fedscn, wisdm, probe on central {what}", [split.f1(network)])
    for pretraining in ("autoencoder", "contrastive"):
        federated_probes(split, pretraining, round(40 * scale))


def few_labels(split: Split, what: str, encoder: str, count: int, seeds: int) -> None:
    trainer = split.trainer("fedscn")
    scratch = []
    tuned = []
    for seed in range(2 * seeds):
        few = labelled(keep_labels(split.training, count, seed))
        supervised = {"pretraining": "supervised", "steps": 150, "learning_rate": 0.003}
        scratch.append(split.f1(split.train("fedscn", few, seed, **supervised)))
        network = split.train("fedscn", few, seed, encoder=encoder, steps=0)
        trainer.personalise(network, as_data(few), seed)
        tuned.append(split.f1(network))
    report(f"{what}, from scratch", scratch)
    report(f"{what}, pre-trained and fine-tuned", tuned)


def federated_probes(split: Split, pretraining: str, rounds: int) -> None:
    """Each training subject is a device, and the coordinator trains on nothing."""
    settings = {"pretraining": pretraining, "probe": "federated", "steps": 0, "max_cohort": 5}
    settings["learning_rate"] = 0.003  # rounds take a third of it, which is the central rate
    method = make_method("fedscn", split.task, settings)
    federation = Federation(method, {"unused": split.training.select(slice(1))}, 0)
    subjects = subjects_of(split.training)
    for subject in map(str, np.unique(subjects)):
        federation.add_device(subject, method.examples(split.training.select(subjects == subject)))
    for _ in range(rounds):
        federation.cohort_round()
    network = split.trainer("fedscn", pretraining=pretraining).network()
    network.load_flat(federation.coordinator.parameters)
    report(f"fedscn, wisdm, federated probe on federated {pretraining}", [split.f1(network)])
    fit_probe(network, as_data(split.training), 0)
    report(f"fedscn, wisdm, probe on federated {pretraining}", [split.f1(network)])


def few_label_scores(
    split: Split, name: str, fraction: float, seeds: int, settings: dict[str, Any]
) -> list[tuple[float, float]]:
    """Each seed draws its own `fraction` of the labels, the same whatever the settings."""
    draws = (keep_label_fraction(split.training, fraction, seed) for seed in range(seeds))
    return [split.f1(split.train(name, some, seed, **settings)) for seed, some in enumerate(draws)]


def capmatch(folder: Path | None, scale: float, seeds: int) -> None:
    """All 12 classes, shuffled as in the paper, which lets test windows overlap training ones."""
    dataset = read_source(public_file(folder, "hapt.zip"), ReadOptions())
    windows = all_windows(dataset, 2.56)
    drawn = split_shuffled(windows, 0)
    # The readings of the paper's equations were chosen on the server subjects.
    test = ~drawn & ~np.isin(subjects_of(windows), DATA_SETS["hapt"].server_subjects)
    split = make_split(dataset, windows.select(drawn), windows.select(test))
    split = replace(
        split, test=Data(WindowFeatures(split.task)(split.test.windows), split.test.labels)
    )
    variants = {
        "all losses": {},
        "ramped up": {"ramp_up": 0.5},
        "margin loss alone": UNSUPERVISED_OFF,
    }
    for fraction in (0.1, 0.3):
        for what, variant in variants.items():
            settings = {"inputs": "features", "steps": round(600 * scale), **variant}
            scores = few_label_scores(split, "capmatch", fraction, seeds, settings)
            report(f"capmatch, hapt shuffled, {fraction:.0%} of labels, {what}", scores)


def ssvae(folder: Path | None, scale: float, seeds: int) -> None:
    for name in TEST_SUBJECTS:
        split = split_by_subject(folder, name)
        for what, generative in (("with the bounds", True), ("classifier alone", False)):
            settings = {"steps": round(1500 * scale), "generative": generative}
            scores = few_label_scores(split, "ssvae", 0.2, seeds, settings)
            report(f"ssvae, {name}, 20% of labels, {what}", scores)


def ssvae_few(folder: Path | None, scale: float, seeds: int) -> None:
    """With 1% of the labels, where the classifier alone leaves room to gain."""
    variants = {
        "with the bounds": {},
        "with one trunk": {"shared_trunk": True},
        "classifier alone": {"generative": False},
    }
    for name in TEST_SUBJECTS:
        split = split_by_subject(folder, name)
        for what, variant in variants.items():
            settings = {"steps": round(500 * scale), **variant}
            scores = few_label_scores(split, "ssvae", 0.01, seeds, settings)
            report(f"ssvae, {name}, 1% of labels, {what}", scores)


PAPERS = {"fedscn": fedscn, "capmatch": capmatch, "ssvae": ssvae, "ssvae-few": ssvae_few}


@click.command(help=__doc__)
@click.argument("papers", nargs=-1, type=click.Choice(list(PAPERS)))
@data_option
@click.option("--scale", default=1.0, help="Lengthen training by this factor.")
@click.option(
    "--seeds", default=3, help="Runs of each; FedSCN draws its few labels twice as often."
)
def main(papers: tuple[str, ...], data: Path | None, scale: float, seeds: int) -> None:
    limit_threads(1)
    heading("Run", "Macro-F1", "Weighted F1", "Runs")
    for paper in papers or PAPERS:
        PAPERS[paper](data, scale, seeds)


if __name__ == "__main__":
    main()
