"""What the fleet teaches, and what can spoil it. Devices have no labels unless a row says so.

python -m benchmarks.fleet --data FOLDER [--tables growth,hostile] [--log FILE] [--plots DIR]
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean

import click
import numpy as np

from benchmarks.accuracy import plot
from benchmarks.suite import WITHOUT_ONE_PERSON
from benchmarks.support.attacks import ATTACKS, tamper_with
from benchmarks.support.data_sets import data_option, split_option, suite_option
from benchmarks.support.scenario import (
    Figures,
    Scenario,
    model_of,
    of_classes,
    print_by_set,
    with_samples,
)
from benchmarks.support.study import Study
from semipfl.core.bundle import part
from semipfl.core.method import DeviceOptions
from semipfl.core.windows import Windows
from semipfl.methods import make_method
from semipfl.methods.semipfl.hypernetwork import CODE_SIZE
from semipfl.methods.semipfl.prior import Prior
from semipfl.nn.dense import softmax
from semipfl.privacy import GaussianMechanism
from semipfl.utils.scoring import score
from semipfl_cli.flag_types import CommaList
from semipfl_simulation.federation import Federation
from semipfl_simulation.protocol import keep_labels

SCORED = 4  # devices whose score is followed as the fleet grows
SIZES = (4, 7, 12, 17, 22)
PLOTTED = ("wisdm", "demo", "emg")


def growth(study: Study, data: str) -> Figures:
    """One reference person. The same devices are scored in ever larger fleets."""
    if data in WITHOUT_ONE_PERSON:
        return {}
    scenario = Scenario(study, data, one_person=True)
    scored = {name: scenario.evaluation[name] for name in scenario.names[:SCORED]}
    figures = {"1": scenario.f1(scenario.trained(scenario.unlabelled(scored), 0), scored)}
    for size in (size for size in SIZES if size <= len(scenario.names)):
        federation = scenario.trained(scenario.unlabelled(scenario.names[:size]))
        figures[str(size)] = scenario.f1(federation, scored)
    if len(scenario.names) >= 2 * SCORED - 1:
        federation = scenario.trained(scenario.unlabelled(scenario.names[SCORED:][: max(SIZES)]))
        for name, own in scenario.unlabelled(scored).items():
            federation.add_device(name, scenario.method.examples(own))
        federation.deliver_models()
        figures["Joining the others late, with no round"] = scenario.f1(federation, scored)
    return figures


def long_run(study: Study, data: str) -> Figures:
    scenario = Scenario(study, data, devices=10)
    federation = scenario.fleet(scenario.unlabelled())
    figures = {}
    for each in (0, 5, 20, 100):
        federation.run(each * len(scenario.names) - federation.rounds_completed)
        figures[f"{each} rounds a device"] = scenario.f1(federation)
    return figures


def hostile(study: Study, data: str) -> Figures:
    """Three devices in ten, rounded down. The others are scored."""
    scenario = Scenario(study, data, devices=10)
    bad = scenario.names[1::3][: len(scenario.names) * 3 // 10]
    others = {name: own for name, own in scenario.evaluation.items() if name not in bad}
    figures = {"honest": scenario.f1(scenario.trained(scenario.unlabelled()), others)}
    figures["absent"] = scenario.f1(scenario.trained(scenario.unlabelled(others)), others)
    for title, attack in ATTACKS.items():
        federation = scenario.fleet(scenario.unlabelled())
        federation.tamper = tamper_with(attack, bad)
        federation.run()
        figures[title] = scenario.f1(federation, others)
    return figures


def sharing(study: Study, data: str) -> Figures:
    """One reference person. Every second device is scored, and makes the choice of the row."""
    if data in WITHOUT_ONE_PERSON:
        return {}
    scenario = Scenario(study, data, devices=12, one_person=True)
    scored = {name: scenario.evaluation[name] for name in scenario.names[::2]}
    choices = {
        "receive only": lambda: DeviceOptions(receive_only=True),
        "secure sums": lambda: DeviceOptions(class_means="secure"),
        "privacy, epsilon 8": lambda: DeviceOptions(GaussianMechanism(8)),
    }
    figures = {
        "Everybody: no rounds": scenario.f1(scenario.trained(scenario.unlabelled(), 0), scored)
    }
    figures["Everybody: send"] = scenario.f1(scenario.trained(scenario.unlabelled()), scored)
    for title, options in choices.items():
        for who in ("These", "Everybody") if title != "receive only" else ("These",):
            choosers = scored if who == "These" else scenario.names
            federation = scenario.fleet(scenario.unlabelled(choosers), options)
            for name in (name for name in scenario.names if name not in choosers):
                federation.add_device(name, scenario.method.examples(scenario.unlabelled()[name]))
            federation.run()
            figures[f"{who}: {title}"] = scenario.f1(federation, scored)
    return figures


def embedding(study: Study, data: str) -> Figures:
    """Every third device has performed a third of its classes, and is scored on all of them."""
    scenario = Scenario(study, data, devices=12)
    training = scenario.unlabelled()
    scored = {name: scenario.evaluation[name] for name in scenario.names[::3]}
    for name in scored:
        performed = scenario.rng("seen", name).permutation(np.unique(scored[name].labels))
        seen = of_classes(scenario.training[name], performed[: max(1, round(len(performed) / 3))])
        training[name] = keep_labels(seen, 0, 0)
    federation = scenario.trained(training)
    figures = {"The fleet's means": 0.0, "Means from the embedding": 0.0}
    for name, own in scored.items():
        # A name that has done no round has no style, and so gets the fleet's means.
        for title, asker in zip(figures, ("a newcomer", name), strict=True):
            figures[title] += _nearest_mean_f1(federation, name, asker, own) / len(scored)
    return figures


def _nearest_mean_f1(federation: Federation, name: str, asker: str, own: Windows) -> float:
    """The score of the generated class model as it is, before the device adapts it."""
    work = federation.coordinator.deliver(asker, 0)
    prior = Prior.read(federation.method.spec, part(work, "prior"))
    if "fleet" in work.meta:
        prior = prior.with_fleet(part(work, "fleet"))
    model = model_of(federation, name)
    scaled = model.search.scaled(own.values(), model.orientations[0])
    distances = prior.with_means(work.arrays["means"]).model.distances(scaled)
    return 100 * score(own.labels, softmax(-distances)).macro_f1


def alike(study: Study, data: str) -> Figures:
    """Each wearer's early and late windows are two devices. How often are they each other's
    nearest on the dashboard's map of two principal components, and in the whole embedding?
    """
    scenario = Scenario(study, data, devices=8)
    late = {f"{n} late": keep_labels(own, 0, 0) for n, own in scenario.evaluation.items()}
    federation = scenario.trained(scenario.unlabelled() | late)
    states = map(federation.coordinator.device_state, federation.devices)
    points = np.stack([state.arrays["embedding"] for state in states])
    points -= points.mean(axis=0)
    count = len(scenario.names)
    figures = {"By chance, %": 100 / (2 * count - 1)}
    mapped = points @ np.linalg.svd(points, full_matrices=False)[2][:2].T
    for title, own in (("On the map, %", mapped), ("In the embedding, %", points[:, CODE_SIZE:])):
        distances = ((own[:, None] - own) ** 2).sum(axis=2) + np.diag(np.full(len(own), np.inf))
        figures[title] = 100 * np.mean(
            distances.argmin(axis=1) % count == np.arange(len(own)) % count
        )
    return figures


def new_class(study: Study, data: str) -> Figures:
    """In turn, up to four classes are left out of the reference. Three wearers label 5 windows of
    it, and its F1 is taken on the others.
    """
    scenario = Scenario(study, data, devices=12)
    classes = len(scenario.task.classes)
    scores = []
    for new in scenario.rng("new").permutation(classes)[: min(4, classes // 3)].tolist():
        old = [label for label in range(classes) if label != new]
        reference = {name: of_classes(own, old) for name, own in scenario.reference.items()}
        able = [name for name, own in scenario.training.items() if (own.labels == new).sum() >= 5]
        training = scenario.unlabelled()
        for name in able[:3]:
            shown = keep_labels(scenario.training[name], 5, 0)
            training[name] = replace(shown, labels=np.where(shown.labels == new, new, -1))
        federation = scenario.fleet(
            training, reference={n: r for n, r in reference.items() if len(r)}
        )
        federation.run()
        for name in able[3:]:
            own = scenario.evaluation[name]
            said = model_of(federation, name).probabilities(own.values()).argmax(axis=1) == new
            if (own.labels == new).any():
                scores.append(
                    2 * said[own.labels == new].sum() / (said.sum() + (own.labels == new).sum())
                )
    return {"F1 of the new class": 100 * fmean(scores)} if scores else {}


def no_gyroscope(study: Study, data: str) -> Figures:
    """Every third device lacks it, and is scored."""
    scenario = Scenario(study, data, devices=12)
    task = scenario.task
    kept = np.array(["gyro" not in name for name in task.channels])
    if kept.all():
        return {}
    missing = tuple(np.array(task.channels)[~kept].tolist())
    lacking = scenario.names[::3]
    federation = scenario.fleet(
        {n: w for n, w in scenario.unlabelled().items() if n not in lacking}
    )
    for name, own in scenario.unlabelled(lacking).items():
        zeroed = with_samples(own, lambda samples: samples * kept)
        federation.add_device(
            name, scenario.method.examples(zeroed), DeviceOptions(missing_channels=missing)
        )
    federation.run()
    scored = {n: with_samples(scenario.evaluation[n], lambda s: s * kept) for n in lacking}
    figures = {"In a run with the gyroscope": scenario.f1(federation, scored)}

    def cut(windows: Windows) -> Windows:
        return with_samples(windows, lambda samples: samples[:, kept])

    fields = ("channels", "mean", "deviation", "units", "gravity")
    fewer = {f: tuple(v for v, k in zip(getattr(task, f), kept, strict=True) if k) for f in fields}
    method = make_method("semipfl", task.model_copy(update=fewer))
    federation = Federation(method, {n: cut(own) for n, own in scenario.reference.items()}, 0)
    for name, own in scenario.unlabelled().items():
        federation.add_device(name, method.examples(cut(own)))
    federation.run()
    scored = {name: cut(scenario.evaluation[name]) for name in lacking}
    return figures | {"In a run with none": scenario.f1(federation, scored)}


TABLES = {
    "growth": growth,
    "long-run": long_run,
    "hostile": hostile,
    "sharing": sharing,
    "embedding": embedding,
    "alike": alike,
    "new-class": new_class,
    "no-gyroscope": no_gyroscope,
}


@click.command(help=__doc__)
@data_option
@click.option(
    "--tables", default=",".join(TABLES), type=CommaList(click.Choice(list(TABLES)), "A,B")
)
@suite_option
@split_option
@click.option("--log", type=Path, help="Keeps finished figures. Delete it when the code changes.")
@click.option("--plots", type=Path, help="A folder for the plot of growth.")
def main(
    data: Path | None,
    tables: Sequence[str],
    sets: Sequence[str],
    split: str,
    log: Path | None,
    plots: Path | None,
) -> None:
    study = Study(data, split, log)
    for table in tables:
        figures = {n: study.remembered((table, n), partial(TABLES[table], study, n)) for n in sets}
        figures = {name: own for name, own in figures.items() if own}
        print_by_set(table, figures)
        if table == "growth" and plots:
            curves = {
                name: {
                    f"the same {SCORED} devices": {int(k): v for k, v in own.items() if k.isdigit()}
                }
                for name, own in figures.items()
                if name in PLOTTED
            }
            plot(plots / "growth.png", "Devices in the fleet", curves)


if __name__ == "__main__":
    main()
