"""The default method beside a random forest and MiniRocket: F1, CPU time and memory.

python -m benchmarks.peers --data FOLDER [--sets A,B] [--devices N] [--log FILE]

It needs Linux and `pip install aeon`, which the project does not depend on. The default method
trains its whole fleet, as in the suite. All three are scored on the same devices, with the same
labels.
"""

import pickle
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path
from statistics import fmean

import click
import numpy as np

from benchmarks.support import peer_learners
from benchmarks.support.data_sets import DATA_SETS, data_option, split_option, suite_option
from benchmarks.support.peer_learners import DefaultMethod, Forest, Learner, MiniRocket
from benchmarks.support.scenario import Scenario, print_by_set
from benchmarks.support.study import Case, Study
from benchmarks.support.tables import heading, row
from semipfl.core.method import Examples
from semipfl.utils.scoring import score
from semipfl.utils.seeds import derive_seed
from semipfl.utils.subsampling import evenly
from semipfl.utils.threads import limit_threads
from semipfl_simulation.benchmark import Benchmark
from semipfl_simulation.protocol import keep_labels

LABELS = 5
ROCKET_WINDOWS = 3000  # of the reference, since every device's ridge fit costs their square


def make_peers(benchmark: Benchmark) -> dict[str, Learner]:
    people = benchmark.reference.values()
    labels = np.concatenate([windows.labels for windows in people])
    inputs = np.concatenate([windows.values() for windows in people])
    labelled = np.flatnonzero(labels >= 0)
    whole, thinned = (
        Examples(inputs[rows], labels[rows], np.zeros(len(rows), bool))
        for rows in (labelled, evenly(labelled, ROCKET_WINDOWS))
    )
    own_share = 1 / len(people)  # the wearer counts as one more person
    return {
        "Forest": Forest(benchmark.task, whole, own_share),
        "MiniRocket": MiniRocket(benchmark.task, thinned, own_share),
    }


def shown(benchmark: Benchmark, name: str, labels: int) -> Examples:
    """A device's training windows, with the labels that the suite's seed 0 gives it."""
    windows = keep_labels(benchmark.devices[name][0], labels, derive_seed(0, "labels", name))
    return Examples(windows.values(), windows.labels, windows.follows)


def scores(study: Study, data: str, devices: int | None) -> dict[str, float]:
    benchmark = study.runner(Case(data, 0)).benchmark()
    names = list(benchmark.devices)[:devices]
    peers = make_peers(benchmark)
    figures = defaultdict(list)
    for labels, name in product((0, LABELS), names):
        default = study.run(Case(data, labels), 0)[name]
        figures[f"Default, {labels} labels"].append(default["macro_f1"])
        held_out = benchmark.devices[name][1]
        for title, peer in peers.items():
            if labels or name == names[0]:  # with no labels, one model serves every device
                peer.fit(shown(benchmark, name, labels))
            chosen = np.eye(len(benchmark.task.classes))[peer.predict(held_out.values())]
            figures[f"{title}, {labels} labels"].append(score(held_out.labels, chosen).macro_f1)
    return {key: 100 * fmean(values) for key, values in figures.items()}


def print_costs(study: Study, data: str) -> None:
    """Of the set's first device, with its labels."""
    benchmark = study.runner(Case(data, 0)).benchmark()
    scenario = Scenario(study, data, devices=1)
    name = scenario.names[0]
    state = scenario.trained(scenario.unlabelled()).devices[name].state()
    own = shown(benchmark, name, LABELS)
    heading(f"A device of {data}", "Fit, CPU s", "Predict, CPU ms a window", "Peak memory, MB")
    learners = {"Default": DefaultMethod(benchmark.task, state), **make_peers(benchmark)}
    for title, learner in learners.items():
        megabytes = _peak_megabytes(learner, own)
        began = time.process_time()
        learner.fit(own)
        fitted = time.process_time()
        learner.predict(own.inputs)
        each = (time.process_time() - fitted) / len(own.inputs)
        row(title, f"{fitted - began:.2f}", f"{1000 * each:.2f}", f"{megabytes:.0f}")


def _peak_megabytes(learner: Learner, own: Examples) -> float:
    with tempfile.NamedTemporaryFile() as job:
        pickle.dump((learner, own), job)
        job.flush()
        command = [sys.executable, "-m", peer_learners.__name__, job.name]
        return float(subprocess.check_output(command))


@click.command(help=__doc__)
@data_option
@suite_option
@click.option("--devices", type=click.IntRange(1), help="Score only the first of each set.")
@click.option("--costs-on", default="demo", type=click.Choice(list(DATA_SETS)))
@split_option
@click.option("--log", type=Path, help="The suite's log, which has the default method's scores.")
def main(
    data: Path | None,
    sets: Sequence[str],
    devices: int | None,
    costs_on: str,
    split: str,
    log: Path | None,
) -> None:
    limit_threads(1)
    study = Study(data, split, log)
    columns = {
        name: study.remembered(("peers", name, devices), partial(scores, study, name, devices))
        for name in sets
    }
    print_by_set("Macro-F1", columns)
    print_costs(study, costs_on)


if __name__ == "__main__":
    main()
