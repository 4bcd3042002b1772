"""What ordinary wear costs the default method: real recordings, with synthetic mishaps.

python -m benchmarks.wear --data FOLDER [--tables turned,answers] [--log FILE]

The first DEVICES wearers of each set have no labels, all have the mishap, and do the usual rounds.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean

import click
import numpy as np

from benchmarks import signal_quality
from benchmarks.support import faults
from benchmarks.support.data_sets import data_option, split_option, suite_option
from benchmarks.support.perturbations import random_rotation
from benchmarks.support.scenario import (
    Figures,
    Scenario,
    model_of,
    of_classes,
    print_by_set,
    with_samples,
)
from benchmarks.support.study import Study
from semipfl.core.recording import UNLABELLED, Recording
from semipfl.core.windows import Windows
from semipfl.features.rotation import find_sensors
from semipfl.methods.classification import classify_recording
from semipfl.preprocessing.windows import cut_windows
from semipfl.utils.scoring import score
from semipfl_cli.flag_types import CommaList
from semipfl_simulation.federation import Federation
from semipfl_simulation.protocol import keep_labels

DEVICES = 6
SETTLING_SECONDS = 120  # of movement, that a sensor is given after it is strapped on anew
LONG_STRETCH_SECONDS = 3600
SHORT_STRETCH_SECONDS = 180


def off_body(scenario: Scenario) -> Figures:
    if not scenario.method.spec.sensors:
        return {}
    figures = {"Always worn": scenario.f1(scenario.trained(scenario.unlabelled()))}
    for title, share, seconds in (
        ("A third on a table, 3 minutes at a time", 1 / 3, SHORT_STRETCH_SECONDS),
        ("95% on a table, up to an hour at a time", 0.95, LONG_STRETCH_SECONDS),
    ):
        training = {
            name: _with_table(scenario, own, share, seconds, scenario.rng("table", name))
            for name, own in scenario.unlabelled().items()
        }
        figures[title] = scenario.f1(scenario.trained(training))
    return figures


def turned(scenario: Scenario) -> Figures:
    """Scored as `predict` does it, by a tracker."""
    sensors = find_sensors(scenario.task.channels, scenario.task.deviation)
    if not sensors:
        return {}
    same = np.eye(len(scenario.task.channels))

    def turns(rotation: Callable[[str], np.ndarray], signs: tuple[int, int]) -> dict:
        return {n: sensors[0].turned(same, rotation(n), signs) for n in scenario.names}

    def changed(parts: Mapping[str, Windows], by: Mapping[str, np.ndarray], share: float) -> dict:
        return {n: with_samples(own, partial(_turn_last, by[n], share)) for n, own in parts.items()}

    anyhow = turns(lambda name: random_rotation(scenario.rng("turn", name)), (1, 1))
    upright = scenario.trained(scenario.unlabelled())
    figures = {"Worn as the reference's": _tracked_f1(upright, scenario.evaluation)}
    for title, by, share in (
        ("At any angle throughout", anyhow, 1.0),
        ("Strapped on anew halfway", anyhow, 0.5),
        ("Acceleration of the opposite sign", turns(lambda _: np.eye(3), (-1, 1)), 1.0),
        ("Every sign opposite", turns(lambda _: np.eye(3), (-1, -1)), 1.0),
    ):
        federation = scenario.trained(changed(scenario.unlabelled(), by, share))
        figures[title] = _tracked_f1(federation, changed(scenario.evaluation, by, 1.0))
    lead_ins = {}
    for name, own in changed(scenario.training, anyhow, 1.0).items():
        values = own.values()
        seconds = np.cumsum(sensors[0].moving(values)) * scenario.task.hop / scenario.task.rate_hz
        lead_ins[name] = values[seconds <= SETTLING_SECONDS]
    figures["Strapped on anew after training, from 2 minutes of movement on"] = _tracked_f1(
        upright, changed(scenario.evaluation, anyhow, 1.0), lead_ins
    )
    return figures


def unknown(scenario: Scenario) -> Figures:
    """A third of the classes is taken out of the reference, and the devices still perform it."""
    order = scenario.rng("unknown").permutation(len(scenario.task.classes))
    foreign, known = np.split(order, [len(order) // 3])
    reference = {name: of_classes(own, known) for name, own in scenario.reference.items()}
    reference = {name: own for name, own in reference.items() if len(own)}
    evaluation = {name: of_classes(own, known) for name, own in scenario.evaluation.items()}
    figures = {}
    for title, classes in (("Only known classes", known), ("A third of them unknown", order)):
        kept = {n: of_classes(own, [*classes, UNLABELLED]) for n, own in scenario.training.items()}
        training = {name: keep_labels(own, 0, 0) for name, own in kept.items()}
        federation = scenario.fleet(training, reference=reference)
        federation.run()
        figures[title] = scenario.f1(federation, evaluation)
    flagged = []
    labels = []
    for name, own in scenario.evaluation.items():
        flagged.append(classify_recording(scenario.method, model_of(federation, name), own).unknown)
        labels.append(own.labels)
    is_foreign = np.isin(np.concatenate(labels), foreign)
    figures["Unknown windows flagged, %"] = 100 * np.concatenate(flagged)[is_foreign].mean()
    figures["Known windows flagged, %"] = 100 * np.concatenate(flagged)[~is_foreign].mean()
    return figures


def answers(scenario: Scenario) -> Figures:
    """For up to 6 classes a device: one window gets the second likeliest class as its label. And
    a class that the device mostly gets wrong, in training too, is given five right labels.
    """
    federation = scenario.trained(scenario.unlabelled())
    wrong = []
    repaired = []
    for name, own in scenario.training.items():
        recall = partial(_recall_after, scenario, federation, name)
        rng = scenario.rng("answers", name)
        model = model_of(federation, name)
        named = model.probabilities(own.values()).argmax(axis=1)
        before = recall({})
        for label in rng.permutation(list(before))[:6].tolist():
            rows = rng.permutation(np.flatnonzero(own.labels == label))
            if before[label] >= 0.8 and len(rows):
                probabilities = model.probabilities(own.select(rows[:1]).values())[0]
                probabilities[label] = -1
                wrong.append((before[label], recall({rows[0]: probabilities.argmax()})[label]))
            elif before[label] < 0.3 and len(rows) >= 5 and np.mean(named[rows] == label) < 0.3:
                repaired.append((before[label], recall(dict.fromkeys(rows[:5], label))[label]))
    figures = {
        "Recall of a class": 100 * fmean(pair[0] for pair in wrong),
        "After one wrong answer": 100 * fmean(pair[1] for pair in wrong),
        "The largest fall": 100 * max(before - after for before, after in wrong),
    }
    if repaired:
        figures["Recall of a misnamed class"] = 100 * fmean(pair[0] for pair in repaired)
        figures["After five right labels"] = 100 * fmean(pair[1] for pair in repaired)
    return figures


def _recall_after(
    scenario: Scenario, federation: Federation, name: str, given: Mapping[int, int]
) -> dict[int, float]:
    """Each class's recall, once the device has refitted with these labels, by training window."""
    own = scenario.training[name]
    labels = np.full(len(own), UNLABELLED)
    labels[list(given)] = list(given.values())
    federation.devices[name].set_examples(scenario.method.examples(replace(own, labels=labels)))
    federation.devices[name].refit()
    truth = scenario.evaluation[name].labels
    probabilities = model_of(federation, name).probabilities(scenario.evaluation[name].values())
    right = probabilities.argmax(axis=1) == truth
    return {label: float(right[truth == label].mean()) for label in np.unique(truth).tolist()}


def _with_table(
    scenario: Scenario, own: Windows, share: float, seconds: float, rng: np.random.Generator
) -> Windows:
    """The sensor is put down at the end of some recordings, with no gap."""
    task = scenario.task
    total = sum(len(recording.samples) for recording in own.recordings) * share / (1 - share)
    stretches = max(1, round(total / (seconds * task.rate_hz)))
    after = rng.integers(len(own.recordings), size=stretches)
    recordings = []
    for index, recording in enumerate(own.recordings):
        tables = [faults.table(task, rng, int(total / stretches)) for _ in after[after == index]]
        samples = np.concatenate([recording.samples, *tables])
        recordings.append(Recording("", samples, np.full(len(samples), UNLABELLED, np.int16)))
    return cut_windows(recordings, task.window)


def _turn_last(turn: np.ndarray, share: float, samples: np.ndarray) -> np.ndarray:
    first = round(len(samples) * (1 - share))
    return np.concatenate([samples[:first], samples[first:] @ turn.T])


def _tracked_f1(
    federation: Federation,
    evaluation: Mapping[str, Windows],
    lead_ins: Mapping[str, np.ndarray] | None = None,
) -> float:
    scores = []
    for name, own in evaluation.items():
        tracker = model_of(federation, name).tracker()
        if lead_ins:
            tracker.classify(lead_ins[name], np.ones(len(lead_ins[name]), bool))
        answer = tracker.classify(own.values(), np.ones(len(own), bool))
        scores.append(score(own.labels, answer.probabilities).macro_f1)
    return 100 * fmean(scores)


TABLES = {"off-body": off_body, "turned": turned, "unknown": unknown, "answers": answers}


@click.command(help=__doc__)
@data_option
@click.option(
    "--tables",
    default=",".join([*TABLES, "flags"]),
    type=CommaList(click.Choice([*TABLES, "flags"]), "A,B"),
)
@suite_option
@split_option
@click.option("--log", type=Path, help="Keeps finished figures. Delete it when the code changes.")
@click.pass_context
def main(
    context: click.Context,
    data: Path | None,
    tables: Sequence[str],
    sets: Sequence[str],
    split: str,
    log: Path | None,
) -> None:
    study = Study(data, split, log)

    def measure(table: str, name: str) -> Figures:
        return TABLES[table](Scenario(study, name, devices=DEVICES))

    for table in tables:
        if table == "flags":
            context.invoke(signal_quality.main, data=data, sets=sets)
        else:
            figures = {n: study.remembered((table, n), partial(measure, table, n)) for n in sets}
            print_by_set(table, {name: own for name, own in figures.items() if own})


if __name__ == "__main__":
    main()
