"""Deals one data set out to the coordinator and the devices, as files that each could own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from semipfl.core.errors import SettingsError
from semipfl.core.recording import UNLABELLED, Dataset, Recording
from semipfl.io.table_writer import write_table
from semipfl.preprocessing.windows import cut_windows
from semipfl.utils.seeds import derive_seed
from semipfl_simulation.protocol import keep_labels, split_in_time

DEFAULT_CLIENTS = 7
_MAX_SERVER_SUBJECTS = 6


@dataclass(frozen=True)
class DeviceFiles:
    name: str
    training: Path
    evaluation: Path | None


def choose_subjects(
    dataset: Dataset, server_subjects: Sequence[str], clients: int | None
) -> tuple[list[str], list[str]]:
    """The coordinator's subjects (by default about 3 in 10, evenly spaced) and the devices'."""
    subjects = dataset.subjects
    if unknown := [name for name in server_subjects if name not in subjects]:
        raise SettingsError(f"--server-subjects names {', '.join(unknown)}, which the data lacks")
    count = min(_MAX_SERVER_SUBJECTS, max(1, round(0.3 * len(subjects))))
    server = list(server_subjects or subjects[:: len(subjects) // count][:count])
    others = [name for name in subjects if name not in server]
    if len(others) < (clients or 1):
        raise SettingsError(
            f"the data has {len(subjects)} subject(s) and the coordinator takes {len(server)}, "
            f"which leaves {len(others)} for {clients or 1} client(s)"
        )
    return server, others[: clients or DEFAULT_CLIENTS]


def write_reference(dataset: Dataset, subjects: Sequence[str], folder: Path) -> Path:
    recordings = [recording for name in subjects for recording in dataset.of_subject(name)]
    return _write(folder / "reference.csv", dataset, recordings)


def write_device(
    dataset: Dataset, subject: str, window: int, labels_per_class: int, folder: Path
) -> DeviceFiles:
    """The first 70% of each class with a few labels, and the rest to score on."""
    own = dataset.of_subject(subject)
    training, evaluation = split_in_time(own, rate_hz=dataset.rate_hz)
    seed = derive_seed(0, "labels", subject)
    kept = keep_labels(cut_windows(training, window), labels_per_class, seed)
    labels = [np.full_like(recording.labels, UNLABELLED) for recording in training]
    for row in np.flatnonzero(kept.labels != UNLABELLED):
        first = kept.offsets[row]
        labels[kept.recording_index[row]][first : first + window] = kept.labels[row]
    sparse = [replace(whole, labels=few) for whole, few in zip(training, labels, strict=True)]
    scorable = any(len(recording.samples) >= window for recording in evaluation)
    return DeviceFiles(
        f"subject-{subject}"[:64].strip(),
        _write(folder / "training.csv", dataset, sparse or own),
        _write(folder / "evaluation.csv", dataset, evaluation) if scorable else None,
    )


def _write(path: Path, dataset: Dataset, recordings: Sequence[Recording]) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_table(path, replace(dataset, recordings=tuple(recordings)))
    return path
