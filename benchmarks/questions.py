"""Labels that a device asks for, against as many at random, on the standard protocol.

python -m benchmarks.questions --data FOLDER [--sets hapt,wisdm,demo] [--budgets 20] [--seeds 3]

A fleet trains with no labels. Each device's training windows then pass in time order, as one day
of live samples, through the daemon's own picker. The data set's label is the answer, and the model
is refitted after each one.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from benchmarks.support.data_sets import DATA_SETS, data_option, sets_option, split_option
from benchmarks.support.tables import heading, mean_and_deviation, row
from semipfl.core.message import Message
from semipfl.core.method import AnyMethod, DeviceOptions, Examples
from semipfl.core.model import Model
from semipfl.core.recording import UNLABELLED
from semipfl.methods.active_learning import QuestionPolicy
from semipfl.utils.scoring import score
from semipfl.utils.seeds import derive_seed
from semipfl_cli.flag_types import CommaList
from semipfl_client.labels.question_picker import POLICY_STEP, QuestionPicker
from semipfl_simulation.trial import Runner, Start, Trial


class Device:
    """A trained device that is shown some of its labels."""

    def __init__(self, method: AnyMethod, state: Message, truth: Examples) -> None:
        self._method = method
        self._truth = truth
        self._algorithm = method.device(DeviceOptions())
        self._algorithm.restore(state)

    def taught(self, rows: list[int]) -> Model:
        labels = np.full(len(self._truth.labels), UNLABELLED)
        labels[rows] = self._truth.labels[rows]
        self._algorithm.set_examples(replace(self._truth, labels=labels))
        self._algorithm.refit()
        model = self._algorithm.model()
        assert model is not None
        return self._method.load_model(model)

    def ask(self, budget: int) -> list[int]:
        """The answered windows. A question during a change of activity is spent unanswered."""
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
                    probabilities = self.taught(answered).probabilities(inputs)
        return answered


def one_seed(runner: Runner, start: Start, budgets: Sequence[int]) -> dict[tuple[int, str], float]:
    """Means over the devices."""
    federation = runner.train(Trial(start=start, labels_per_class=0))
    method = federation.method
    figures = defaultdict(list)
    for name, algorithm in federation.devices.items():
        training, evaluation = runner.benchmark().parts(method, name, start.seed)
        truth = Examples(training.inputs, training.windows.labels, training.windows.follows)
        rng = np.random.default_rng(derive_seed(start.seed, "questions", name))
        shuffled = rng.permutation(np.flatnonzero(truth.labels != UNLABELLED)).tolist()
        for budget in budgets:
            asked = Device(method, algorithm.state(), truth).ask(budget)
            figures[budget, "labels"].append(len(asked))
            for arm, rows in (("none", []), ("random", shuffled[: len(asked)]), ("asked", asked)):
                model = Device(method, algorithm.state(), truth).taught(rows)
                scores = score(evaluation.windows.labels, model.probabilities(evaluation.inputs))
                figures[budget, arm].append(100 * scores.macro_f1)
    return {key: float(np.mean(values)) for key, values in figures.items()}


@click.command(help=__doc__)
@data_option
@sets_option
@click.option("--budgets", default="20", type=CommaList(click.IntRange(1), "N,M"))
@click.option("--seeds", default=3, type=click.IntRange(1))
@click.option("--method", default="semipfl")
@split_option
def main(
    data: Path | None,
    sets: Sequence[str],
    budgets: Sequence[int],
    seeds: int,
    method: str,
    split: str,
) -> None:
    heading("Set", "Budget", "Labels a device", "No labels", "Random", "Asked")
    for known in map(DATA_SETS.__getitem__, sets):
        runner = Runner(known.read(data), known.protocol(split=split))
        runs = [one_seed(runner, Start(method=method, seed=seed), budgets) for seed in range(seeds)]
        for budget in budgets:
            labels, *arms = (
                [figures[budget, key] for figures in runs]
                for key in ("labels", "none", "random", "asked")
            )
            row(known.title, budget, f"{np.mean(labels):.1f}", *map(mean_and_deviation, arms))


if __name__ == "__main__":
    main()
