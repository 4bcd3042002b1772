"""A fall alert on people whom the model has never seen, through the daemon's live path.

python -m benchmarks.falls --data FOLDER [--split validation] [--method NAME] [--window SECONDS]
                           [--rule TEXT ...]

Half of the people are the reference, and the other half are scored. `--split validation` stays
within the first half: each of two groups is the reference for the other. A person's trials arrive
as the lines of one stream, with no labels. A trial counts if the rule fires on one of its windows.
"""

import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, cast

import click
import numpy as np

from benchmarks.support.data_sets import DATA_SETS, data_option, split_option
from benchmarks.support.tables import heading, row
from semipfl.core.message import Message
from semipfl.core.recording import Dataset, Recording
from semipfl.methods import make_method
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.quality import OK, without_flagged
from semipfl.preprocessing.reference_task import make_task, reference_windows
from semipfl.preprocessing.windows import cut_windows
from semipfl.utils.threads import limit_threads
from semipfl_client.live.monitor import Monitor
from semipfl_client.live.rules import Rule, watch
from semipfl_client.live.stream import SampleStream
from semipfl_client.live.webhook import Webhook
from semipfl_client.settings import ClientSettings
from semipfl_client.store import Assignment, LocalStore
from semipfl_simulation.federation import Federation
from semipfl_simulation.protocol import keep_labels

FALL = "fall"
GROUPS = (("1", "4", "8", "11"), ("2", "6", "13"))
SCORED = ("3", "5", "7", "9", "10", "12", "14")
WEARERS = ("New device", "After everyday wear")
_TRIAL_SPACING_SECONDS = 100  # longer than any trial, so that a gap follows each


@dataclass(frozen=True)
class Outcome:
    activity: str
    fired: set[str]  # the rules
    withheld: set[str]  # the statuses of windows whose likeliest class was a fall, other than ok
    due: set[str]  # the rules that would fire if no alert waited for the signal to settle


class Inbox(list[dict[str, Any]]):
    """Takes the webhook's place."""

    send = list.append


def activity_of(trial: Recording, dataset: Dataset) -> str:
    return dataset.classes[trial.labels.max()]


def everyday_wear(trials: Sequence[Recording], dataset: Dataset) -> list[Recording]:
    """The first trial of each activity but falling, which a wearer does not rehearse."""
    first = {activity_of(trial, dataset): trial for trial in reversed(trials)}
    return [
        trial
        for trial in trials
        if trial is first[activity_of(trial, dataset)] and activity_of(trial, dataset) != FALL
    ]


def stream(
    trials: Sequence[Recording],
    dataset: Dataset,
    assignment: Assignment,
    model: Message,
    rules: Sequence[str],
) -> list[Outcome]:
    task = assignment.task
    outcomes = [Outcome(activity_of(trial, dataset), set(), set(), set()) for trial in trials]
    inbox = Inbox()
    watches = {rule: watch(Rule.parse(rule, task)) for rule in rules}
    with tempfile.TemporaryDirectory() as folder:
        store = LocalStore(Path(folder))
        store.save_model(assignment, model)
        settings = ClientSettings.model_construct(rule=tuple(rules))
        monitor = Monitor(settings, store, task, "wearer", cast(Webhook, inbox))
        samples = SampleStream("trials", ReadOptions(), task)
        for windows in samples.feed(list(_lines(trials, dataset)), final=True):
            for window, (prediction, _) in zip(windows, monitor.take(windows), strict=True):
                outcome = outcomes[int(prediction.end // _TRIAL_SPACING_SECONDS)]
                outcome.due.update(r for r in rules if watches[r].see(prediction, window.follows))
                if prediction.label == FALL and prediction.status != OK:
                    outcome.withheld.add(prediction.reason or prediction.status)
        monitor.close()
    for alert in inbox:
        outcomes[int(alert["end"] // _TRIAL_SPACING_SECONDS)].fired.add(alert["rule"])
    return outcomes


def _lines(trials: Sequence[Recording], dataset: Dataset) -> Iterator[str]:
    yield ",".join(["time (s)", *dataset.channels]) + "\n"
    for number, trial in enumerate(trials):
        times = number * _TRIAL_SPACING_SECONDS + np.arange(len(trial.samples)) / dataset.rate_hz
        for values in np.column_stack([times, trial.samples]).tolist():
            yield ",".join(f"{value:.3f}" for value in values) + "\n"


def try_on(
    dataset: Dataset,
    reference: Sequence[str],
    people: Sequence[str],
    name: str,
    window: float,
    rules: Sequence[str],
) -> dict[str, list[Outcome]]:
    """The outcomes for each of `WEARERS`. No device teaches the fleet, and no wear is scored."""
    known = replace(
        dataset, recordings=tuple(r for r in dataset.recordings if r.subject in reference)
    )
    task = make_task(known, window)
    method = make_method(name, task)
    assignment = Assignment(
        run_id="falls", method=name, settings=method.settings.model_dump(mode="json"), task=task
    )
    federation = Federation(method, reference_windows(known, task), seed=0)
    outcomes: dict[str, list[Outcome]] = {wearer: [] for wearer in WEARERS}
    for person, wearer in product(people, WEARERS):
        trials = dataset.of_subject(person)
        worn = everyday_wear(trials, dataset)
        windows = without_flagged(keep_labels(cut_windows(worn, task.window), 0, 0), task)
        if wearer == WEARERS[0]:
            windows = windows.select(slice(0))
        else:
            trials = [trial for trial in trials if not any(trial is each for each in worn)]
        device = f"{person}, {wearer}"
        federation.add_device(device, method.examples(windows))
        federation.deliver_models()
        outcomes[wearer] += stream(trials, dataset, assignment, federation.model(device), rules)
    return outcomes


def report(wearer: str, rule: str, outcomes: Sequence[Outcome]) -> None:
    falls = [outcome for outcome in outcomes if outcome.activity == FALL]
    others = [outcome for outcome in outcomes if outcome.activity != FALL]
    withheld = Counter(why for fall in falls if rule not in fall.fired for why in fall.withheld)
    withheld += Counter("held back" for fall in falls if rule in fall.due - fall.fired)
    mistaken = Counter(other.activity for other in others if rule in other.fired)
    row(
        wearer,
        f"`{rule}`",
        _share(falls, rule),
        _share(others, rule),
        *map(_listing, (withheld, mistaken)),
    )


def _share(outcomes: Sequence[Outcome], rule: str) -> str:
    count = sum(rule in outcome.fired for outcome in outcomes)
    return f"{count / len(outcomes):.1%} ({count} of {len(outcomes)})"


def _listing(counts: Counter[str]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.most_common())


@click.command(help=__doc__)
@data_option
@split_option
@click.option("--method", default="semipfl")
@click.option("--window", default=1.5)
@click.option("--rule", "rules", multiple=True, default=["fall above 0.6"])
def main(data: Path | None, split: str, method: str, window: float, rules: Sequence[str]) -> None:
    limit_threads(1)
    dataset = DATA_SETS["falls"].read(data)
    first, second = GROUPS
    folds: list[tuple[Sequence[str], Sequence[str]]] = [(first + second, SCORED)]
    if split == "validation":
        folds = [(first, second), (second, first)]
    results = [try_on(dataset, *fold, method, window, rules) for fold in folds]
    heading(
        "Wearer",
        "Rule",
        "Falls alerted",
        "Other trials alerted",
        "Falls lost to a status",
        "False alerts",
    )
    for wearer, rule in product(WEARERS, rules):
        report(wearer, rule, [outcome for result in results for outcome in result[wearer]])


if __name__ == "__main__":
    main()
