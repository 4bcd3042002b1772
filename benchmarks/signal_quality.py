"""The share of windows that are flagged: of real recordings, and of synthetic faults put into them.

python -m benchmarks.signal_quality --data FOLDER [--sets A,B] [--minutes 3] [--uncalibrated]

Each cell gives the percentage in a file, then live. The task comes from the reference people and
the recordings from everyone else. Sleep is synthetic too, and should not be flagged.
"""

from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from benchmarks.support import faults, tables
from benchmarks.support.data_sets import DATA_SETS, data_option, suite_option
from semipfl.core.recording import UNLABELLED, Dataset, Recording
from semipfl.core.task import TaskSpec
from semipfl.core.windows import Windows
from semipfl.preprocessing.quality import LiveJudge, flag_windows
from semipfl.preprocessing.quality.sensors import Sensors
from semipfl.preprocessing.reference_task import make_task
from semipfl.preprocessing.windows import cut_windows
from semipfl.utils.threads import limit_threads

TRIALS = 20
SLEEP_MINUTES = 5
KINDS = [*faults.REPLACEMENTS, *faults.DAMAGES, "sleep"]
_INERTIAL_ONLY = ("table", "white noise", "dead gyroscope", "sleep")
_CALIBRATION = {"constant_seconds", "still_seconds", "normal_symptoms"}


def flagged(windows: Windows, task: TaskSpec) -> np.ndarray:
    """(2, window): whether each window is flagged in a file, and live."""
    judge = LiveJudge(task)
    follows = windows.follows
    batches = [slice(first, first + 256) for first in range(0, len(windows), 256)]
    live = [judge.judge(windows.select(rows).values(), follows[rows])[0] for rows in batches]
    return np.stack([flag_windows(windows, task), np.concatenate(live)]) != 0


def with_fault(
    kind: str, worn: np.ndarray, task: TaskSpec, minutes: float, rng: np.random.Generator
) -> np.ndarray:
    """`flagged` for the windows within a fault, which has real samples before and after it."""
    length = round((SLEEP_MINUTES if kind == "sleep" else minutes) * 60 * task.rate_hz)
    lead = 5 * task.window + rng.integers(task.window)
    rows = (rng.integers(len(worn)) + np.arange(length + 2 * lead)) % len(worn)
    samples = worn[rows]
    inner = slice(lead, lead + length)
    if kind in faults.DAMAGES:
        samples[inner] = faults.DAMAGES[kind](task, rng, samples[inner])
    else:
        samples[inner] = faults.REPLACEMENTS.get(kind, faults.sleep)(task, rng, length)
    labels = np.full(len(samples), UNLABELLED, np.int16)
    labels[inner] = 0
    windows = cut_windows([Recording("", samples, labels)], task.window)
    return flagged(windows, task)[:, windows.labels == 0]


def measure(dataset: Dataset, task: TaskSpec, minutes: float) -> list[str]:
    rng = np.random.default_rng(0)
    people = [
        np.concatenate([recording.samples for recording in dataset.of_subject(subject)])
        for subject in dataset.subjects
    ]
    cells = [_percentages(flagged(cut_windows(dataset.recordings, task.window), task))]
    for kind in KINDS:
        if kind in _INERTIAL_ONLY and not Sensors(task).inertial:
            cells.append("")
            continue
        trials = [
            with_fault(kind, people[trial % len(people)], task, minutes, rng)
            for trial in range(TRIALS)
        ]
        cells.append(_percentages(np.concatenate(trials, axis=1)))
    return cells


def _percentages(flags: np.ndarray) -> str:
    return " / ".join(f"{100 * share:.1f}" for share in flags.mean(axis=1))


@click.command(help=__doc__)
@data_option
@suite_option
@click.option("--minutes", default=3.0, help="How long each fault lasts.")
@click.option("--uncalibrated", is_flag=True, help="As for a task that the first release stored.")
def main(data: Path | None, sets: list[str], minutes: float, uncalibrated: bool) -> None:
    limit_threads(1)
    tables.heading("Set", "real", *KINDS)
    for name in sets:
        data_set = DATA_SETS[name]
        dataset = data_set.read(data)
        server = [r for r in dataset.recordings if r.subject in data_set.server_subjects]
        others = [r for r in dataset.recordings if r.subject not in data_set.server_subjects]
        task = make_task(replace(dataset, recordings=tuple(server)), data_set.window)
        if uncalibrated:
            task = TaskSpec(**task.model_dump(exclude=_CALIBRATION))
        tables.row(name, *measure(replace(dataset, recordings=tuple(others)), task, minutes))


if __name__ == "__main__":
    main()
