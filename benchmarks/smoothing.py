"""What `--smooth` gains on whole continuous recordings, in macro-F1 over devices.

python -m benchmarks.smoothing --data FOLDER [--sets A,B] [--labels 0,5] [--split validation]

Each device trains as in the standard protocol. It then classifies its whole recordings in time
order, with their transitions and unlabelled stretches, so that no label decides where a chain
starts or ends. Only the windows that lie in its evaluation part are scored.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import click
import numpy as np

from benchmarks.support import tables
from benchmarks.support.data_sets import DATA_SETS, data_option, split_option
from semipfl.core.method import AnyMethod
from semipfl.core.model import Model
from semipfl.core.recording import UNLABELLED, Dataset, Recording
from semipfl.methods import make_method
from semipfl.methods.classification import LiveSmoother, classify_recording, smoothed_verdicts
from semipfl.preprocessing.quality import without_flagged
from semipfl.preprocessing.windows import cut_windows
from semipfl.utils.scoring import score
from semipfl.utils.threads import limit_threads
from semipfl_cli.flag_types import CommaList
from semipfl_simulation.benchmark import Benchmark, Protocol
from semipfl_simulation.federation import Federation
from semipfl_simulation.protocol import TRAINING_FRACTION, keep_labels

CONTINUOUS = "hapt,swim,terrain,stand-up,falls"


def evaluation_only(recordings: Sequence[Recording], split: str) -> list[Recording]:
    """One subject's recordings whole, with labels only in the part that is scored."""
    labels = np.concatenate([recording.labels for recording in recordings])
    kept = np.full_like(labels, UNLABELLED)
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        if split == "validation":
            rows = rows[: round(len(rows) * TRAINING_FRACTION)]
        kept[rows[round(len(rows) * TRAINING_FRACTION) :]] = label
    parts = np.split(kept, np.cumsum([len(recording.labels) for recording in recordings])[:-1])
    return [replace(r, labels=own) for r, own in zip(recordings, parts, strict=True)]


def device_scores(method: AnyMethod, model: Model, recordings: Sequence[Recording]) -> list[float]:
    """Macro-F1 of single windows, of live smoothing, and of smoothing in a file."""
    truth = []
    answers = []
    for _, file in groupby(recordings, lambda recording: recording.source):
        windows = cut_windows(list(file), method.task.window)
        scored = windows.labels != UNLABELLED
        if scored.any():
            single = classify_recording(method, model, windows)
            # A preset cuts a file where it drops a class, which would give the changes away.
            follows = np.ones(len(windows), bool)
            live = LiveSmoother(len(method.task.classes)).push(single, follows, model)
            whole = smoothed_verdicts(single, follows, model)
            truth.append(windows.labels[scored])
            answers.append([own.probabilities[scored] for own in (single, live, whole)])
    labels = np.concatenate(truth)
    return [100 * score(labels, np.concatenate(own)).macro_f1 for own in zip(*answers, strict=True)]


def trained_models(bench: Benchmark, method: AnyMethod, labels: int) -> dict[str, Model]:
    federation = Federation(method, bench.reference, 0)
    algorithms = {}
    for name, (training, _) in bench.devices.items():
        windows = keep_labels(without_flagged(training, bench.task), labels, 0)
        algorithms[name] = federation.add_device(name, method.examples(windows))
    federation.run()
    states = {name: algorithm.model() for name, algorithm in algorithms.items()}
    return {name: method.load_model(state) for name, state in states.items() if state}


def measure(dataset: Dataset, protocol: Protocol, labels: int) -> np.ndarray:
    bench = Benchmark(dataset, protocol)
    method = make_method("semipfl", bench.task)
    codes = [
        bench.task.classes.index(c) if c in bench.task.classes else -1 for c in dataset.classes
    ]
    recode = np.array([*codes, UNLABELLED], np.int16)
    scores = []
    for name, model in trained_models(bench, method, labels).items():
        own = [replace(r, labels=recode[r.labels]) for r in dataset.of_subject(name)]
        scores.append(device_scores(method, model, evaluation_only(own, protocol.split)))
    return np.mean(scores, axis=0)


@click.command(help=__doc__)
@data_option
@click.option("--sets", default=CONTINUOUS, type=CommaList(click.Choice(list(DATA_SETS)), "A,B"))
@click.option("--labels", "counts", default="0,5", type=CommaList(click.INT, "N,M"))
@split_option
def main(data: Path | None, sets: Sequence[str], counts: Sequence[int], split: str) -> None:
    limit_threads(1)
    tables.heading("Set", "Labels a class", "Single windows", "Live", "File")
    for name in sets:
        dataset = DATA_SETS[name].read(data)
        for labels in counts:
            scores = measure(dataset, DATA_SETS[name].protocol(split=split), labels)
            tables.row(name, labels, *(f"{value:.1f}" for value in scores))


if __name__ == "__main__":
    main()
