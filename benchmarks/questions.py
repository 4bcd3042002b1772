"""Labels that a device asks for, against as many at random, on the standard protocol.

python benchmarks/questions.py --data FOLDER [--sets hapt,wisdm,demo] [--budgets 20] [--seeds 3]

A fleet trains with no labels. Each device's training windows then pass in time order, as one day
of live samples, through the daemon's own picker. The data set's label is the answer, and the model
is refitted after each one.
"""

import argparse
import os
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from semipfl.data.options import ReadOptions
from semipfl.data.recording import UNLABELLED
from semipfl.data.source import read_source
from semipfl.message import Message
from semipfl.methods.seam import AnyMethod, DeviceOptions, Examples, Model
from semipfl.questions import QuestionPolicy
from semipfl.scoring import score
from semipfl.seeds import derive_seed
from semipfl_cli.simulation.benchmark import Protocol
from semipfl_cli.simulation.trial import Runner, Start, Trial
from semipfl_client.question_picker import POLICY_STEP, QuestionPicker

HAPT_CLASSES = "WALKING WALKING_UPSTAIRS WALKING_DOWNSTAIRS SITTING STANDING LAYING"
SETS = {  # file, selection, server subjects, window
    "hapt": ("hapt.zip", {"classes": HAPT_CLASSES.split()}, "1 6 11 16 21 26", 2.56),
    "wisdm": ("wisdm2019.zip", {"channels": ["watch_*"]}, "1600 1604 1608 1612 1616 1620", 5.0),
    "demo": (None, {}, "1 4 7", 2.56),
}


class Device:
    """A trained device that is shown some of its labels."""

    def __init__(self, method: AnyMethod, state: Message, truth: Examples) -> None:
        self._method, self._truth = method, truth
        self._half = method.device(DeviceOptions())
        self._half.restore(state)

    def taught(self, rows: list[int]) -> Model:
        labels = np.full(len(self._truth.labels), UNLABELLED)
        labels[rows] = self._truth.labels[rows]
        self._half.set_examples(replace(self._truth, labels=labels))
        self._half.refit()
        model = self._half.model()
        assert model is not None
        return self._method.load_model(model)

    def ask(self, budget: int) -> list[int]:
        """The answered windows. A question during a change of activity is spent unanswered."""
        inputs, labels = self._truth.inputs, self._truth.labels
        picker, policy = QuestionPicker(len(labels) / budget), QuestionPolicy(POLICY_STEP)
        answered: list[int] = []
        probabilities = self.taught(answered).probabilities(inputs)
        for row, label in enumerate(labels.tolist()):
            if budget and picker.wants(probabilities[row], policy):
                picker.note_question()
                budget -= 1
                if label != UNLABELLED:
                    policy.record_answer(int(probabilities[row].argmax()), label)
                    answered.append(row)
                    probabilities = self.taught(answered).probabilities(inputs)
        return answered


def one_seed(runner: Runner, start: Start, budgets: list[int]) -> dict[tuple[int, str], float]:
    """Means over the devices."""
    federation = runner.train(Trial(start=start, labels_per_class=0))
    method, figures = federation.method, defaultdict(list)
    for name, half in federation.devices.items():
        training, evaluation = runner.benchmark().parts(method, name, start.seed)
        truth = Examples(training.inputs, training.windows.labels, training.windows.follows)
        rng = np.random.default_rng(derive_seed(start.seed, "questions", name))
        shuffled = rng.permutation(np.flatnonzero(truth.labels != UNLABELLED)).tolist()
        for budget in budgets:
            asked = Device(method, half.state(), truth).ask(budget)
            figures[budget, "labels"].append(len(asked))
            for arm, rows in (("none", []), ("random", shuffled[: len(asked)]), ("asked", asked)):
                model = Device(method, half.state(), truth).taught(rows)
                scores = score(evaluation.windows.labels, model.probabilities(evaluation.inputs))
                figures[budget, arm].append(100 * scores.macro_f1)
    return {key: float(np.mean(values)) for key, values in figures.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("SEMIPFL_TEST_DATA"))
    parser.add_argument("--sets", default=",".join(SETS))
    parser.add_argument("--budgets", default="20")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--method", default="semipfl")
    parser.add_argument("--split", choices=("time", "validation"), default="time")
    arguments = parser.parse_args()
    if arguments.data is None and arguments.sets != "demo":
        parser.error("give --data, or set SEMIPFL_TEST_DATA")
    budgets = [int(budget) for budget in arguments.budgets.split(",")]
    print("| Set | Budget | Labels a device | No labels | Random | Asked |\n" + "| --- " * 6 + "|")
    for name in arguments.sets.split(","):
        file, selection, servers, window = SETS[name]
        dataset = read_source(arguments.data / file if file else name, ReadOptions(**selection))
        protocol = Protocol(server_subjects=servers.split(), window=window, split=arguments.split)
        runner = Runner(dataset, protocol)
        starts = [Start(method=arguments.method, seed=seed) for seed in range(arguments.seeds)]
        seeds = [one_seed(runner, start, budgets) for start in starts]
        for budget in budgets:
            cells = [name, str(budget), f"{np.mean([s[budget, 'labels'] for s in seeds]):.1f}"]
            for arm in ("none", "random", "asked"):
                values = [figures[budget, arm] for figures in seeds]
                cells.append(f"{np.mean(values):.1f} ± {np.std(values):.1f}")
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
