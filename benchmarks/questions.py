"""Labels that a device asks for, against as many at random, on the standard protocol.

python -m benchmarks.questions --data FOLDER [--sets A,B] [--devices 4] [--budgets 20]

A fleet of each set's first devices trains with no labels. Each device's training windows then pass
in time order, as one day of live samples, through the daemon's own picker. The data set's label is
the answer, and the model is refitted after every `--refit-after` answers.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import click
import numpy as np

from benchmarks.support.data_sets import data_option, split_option, suite_option
from benchmarks.support.scenario import Scenario, print_by_set
from benchmarks.support.study import Study
from semipfl.core.message import Message
from semipfl.core.method import AnyMethod, DeviceOptions, Examples
from semipfl.core.model import Model
from semipfl.core.recording import UNLABELLED
from semipfl.methods.active_learning import QuestionPolicy
from semipfl.utils.scoring import score
from semipfl.utils.threads import limit_threads
from semipfl_cli.flag_types import CommaList
from semipfl_client.labels.question_picker import POLICY_STEP, QuestionPicker


class Device:
    """A trained device that is shown some of its labels."""

    def __init__(self, method: AnyMethod, state: Message, truth: Examples) -> None:
        self._method = method
        self._state = state
        self._truth = truth

    def taught(self, rows: list[int]) -> Model:
        algorithm = self._method.device(DeviceOptions())
        algorithm.restore(self._state)
        if rows:
            labels = np.full(len(self._truth.labels), UNLABELLED)
            labels[rows] = self._truth.labels[rows]
            algorithm.set_examples(replace(self._truth, labels=labels))
            algorithm.refit()
        model = algorithm.model()
        assert model is not None
        return self._method.load_model(model)

    def ask(self, budget: int, refit_after: int) -> list[int]:
        """The answered windows. A question about a window with no one label is spent unanswered."""
        inputs = self._truth.inputs
        labels = self._truth.labels
        picker = QuestionPicker(len(labels) / budget)
        policy = QuestionPolicy(POLICY_STEP)
        answered: list[int] = []
        probabilities = self.taught(answered).probabilities(inputs)
        for index, label in enumerate(labels.tolist()):
            if budget and picker.wants(probabilities[index], policy):
                picker.note_question()
                budget -= 1
                if label != UNLABELLED:
                    policy.record_answer(int(probabilities[index].argmax()), label)
                    answered.append(index)
                    if len(answered) % refit_after == 0:
                        probabilities[index:] = self.taught(answered).probabilities(inputs[index:])
        return answered


def compare(scenario: Scenario, budget: int, refit_after: int, draws: int) -> dict[str, float]:
    """Means over the devices."""
    figures = defaultdict(list)
    for name, algorithm in scenario.trained(scenario.unlabelled()).devices.items():
        truth = scenario.method.examples(scenario.training[name])
        held_out = scenario.evaluation[name]
        device = Device(scenario.method, algorithm.state(), truth)
        asked = device.ask(budget, refit_after)
        figures["Answers a device"].append(float(len(asked)))
        rng = scenario.rng("questions", name)
        labelled = np.flatnonzero(truth.labels != UNLABELLED)
        drawn = [("Random", rng.permutation(labelled)[: len(asked)].tolist()) for _ in range(draws)]
        for arm, rows in (("No labels", []), *drawn, ("Asked", asked)):
            probabilities = device.taught(rows).probabilities(held_out.values())
            figures[arm].append(100 * score(held_out.labels, probabilities).macro_f1)
    return {arm: fmean(values) for arm, values in figures.items()}


@click.command(help=__doc__)
@data_option
@suite_option
@click.option("--devices", default=4, type=click.IntRange(1))
@click.option("--budgets", default="20", type=CommaList(click.IntRange(1), "N,M"))
@click.option("--seeds", default=1, type=click.IntRange(1))
@click.option("--method", default="semipfl")
@click.option("--refit-after", default=1, type=click.IntRange(1))
@click.option("--draws", default=2, type=click.IntRange(1), help="Of random labels, for a device.")
@split_option
def main(
    data: Path | None,
    sets: Sequence[str],
    devices: int,
    budgets: Sequence[int],
    seeds: int,
    method: str,
    refit_after: int,
    draws: int,
    split: str,
) -> None:
    limit_threads(1)
    for budget in budgets:
        columns = {}
        for name in sets:
            study = Study(data, split, None)
            scenarios = (
                Scenario(study, name, devices=devices, method=method, seed=seed)
                for seed in range(seeds)
            )
            runs = [compare(scenario, budget, refit_after, draws) for scenario in scenarios]
            columns[name] = {arm: fmean(run[arm] for run in runs) for arm in runs[0]}
        print_by_set(f"Macro-F1, a budget of {budget}", columns)


if __name__ == "__main__":
    main()
