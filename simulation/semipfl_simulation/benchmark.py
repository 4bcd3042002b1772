"""A data set dealt out to a server and its devices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from semipfl.core.errors import DataError, SettingsError
from semipfl.core.method import AnyMethod
from semipfl.core.recording import UNLABELLED, Dataset, Recording
from semipfl.core.settings import Settings
from semipfl.core.windows import Windows
from semipfl.preprocessing.quality import without_flagged
from semipfl.preprocessing.reference_task import make_task, reference_windows
from semipfl.preprocessing.windows import cut_windows
from semipfl.utils.seeds import derive_seed
from semipfl_simulation.protocol import labelled_stretches, split_in_time, split_shuffled


class Protocol(Settings):
    """What all runs of a grid have in common."""

    server_subjects: tuple[str, ...] = ()
    window: float | None = None
    split: Literal["time", "validation", "shuffled"] = "time"
    keep_unlabelled: bool = False
    leave_one_out: bool = False

    @property
    def leaky(self) -> bool:
        return self.split == "shuffled"


@dataclass(frozen=True)
class Split:
    """Some of a subject's windows, and a method's transform of them."""

    windows: Windows
    inputs: np.ndarray

    def select(self, which: np.ndarray) -> "Split":
        inputs = self.inputs[which]
        inputs.flags.writeable = False
        return Split(self.windows.select(which), inputs)


class Benchmark:
    """The task, the server's windows and each device's, with every transform computed once."""

    def __init__(self, dataset: Dataset, protocol: Protocol) -> None:
        self.protocol = protocol
        dataset = _with_server_classes(dataset, protocol.server_subjects)
        own = [r for r in dataset.recordings if r.subject in protocol.server_subjects]
        server_data = replace(dataset, recordings=tuple(own))
        self.task = make_task(server_data, protocol.window)
        self.reference = reference_windows(server_data, self.task)
        self.devices: dict[str, tuple[Windows, Windows]] = {}  # training, evaluation
        for subject in dataset.subjects:
            if subject not in protocol.server_subjects:
                self._add_device(subject, dataset.of_subject(subject))
        self._features: dict[tuple[str, str, int], np.ndarray] = {}

    def parts(self, method: AnyMethod, subject: str, seed: int) -> tuple[Split, Split]:
        """A device's training windows with all their labels, and its evaluation windows."""
        training, evaluation = self.devices[subject]
        first = Split(training, self._transform(method, subject, training))
        if not self.protocol.leaky:
            return first, Split(evaluation, self._transform(method, subject, evaluation))
        drawn = split_shuffled(training, derive_seed(seed, "split", subject))
        return first.select(drawn), first.select(~drawn & (training.labels != UNLABELLED))

    def share_feature_cache(self, method: AnyMethod) -> None:
        """Make `method` take the features of the server's subjects from the cache."""
        subjects = {id(windows.offsets): name for name, windows in self.reference.items()}

        def transform_all(windows: Windows) -> np.ndarray:
            subject = subjects.get(id(windows.offsets))
            if subject is None:
                return type(method).transform_all(method, windows)
            return self._transform(method, subject, windows).copy()

        method.transform_all = transform_all  # type: ignore[method-assign]

    def _transform(self, method: AnyMethod, subject: str, windows: Windows) -> np.ndarray:
        # Hiding labels reuses `offsets`, which lives as long as we do, so its id is a safe key.
        key = (method.transform_name, subject, id(windows.offsets))
        if key not in self._features:
            self._features[key] = type(method).transform_all(method, windows)
            self._features[key].flags.writeable = False
        return self._features[key]

    def _add_device(self, subject: str, recordings: list[Recording]) -> None:
        keep = self.protocol.keep_unlabelled
        length = self.task.window
        if self.protocol.leaky:
            training = cut_windows(recordings if keep else labelled_stretches(recordings), length)
            evaluation = training.select(~split_shuffled(training, 0))  # as many for any seed
        else:
            early, late = split_in_time(recordings, keep_unlabelled=keep)
            if self.protocol.split == "validation":
                early, late = split_in_time(early, keep_unlabelled=keep)
            training = cut_windows(early, length)
            evaluation = cut_windows(late, length)
        if not self.protocol.leaky:
            training = without_flagged(training, self.task)
        evaluation = evaluation.select(evaluation.labels != UNLABELLED)
        if len(training) and len(evaluation):
            self.devices[subject] = (training, evaluation)


def _with_server_classes(dataset: Dataset, server_subjects: Sequence[str]) -> Dataset:
    """Drop the classes that no recording has, and refuse those that only devices have."""
    for subject in server_subjects:
        if subject not in dataset.subjects:
            raise SettingsError(
                f"the data has no server subject '{subject}' "
                f"(its subjects: {', '.join(dataset.subjects):.400})"
            )
    known = classes_of(dataset, server_subjects)
    foreign = [dataset.classes[i] for i in classes_of(dataset, dataset.subjects) if i not in known]
    if foreign:
        raise DataError(
            f"no server subject has the class {', '.join(foreign):.400}. "
            "Choose other --server-subjects, or select classes with --classes"
        )
    if len(known) == len(dataset.classes):
        return dataset
    new_index = np.full(len(dataset.classes) + 1, UNLABELLED, dtype=np.int16)  # last: UNLABELLED
    new_index[known] = np.arange(len(known))
    return replace(
        dataset,
        classes=tuple(dataset.classes[index] for index in known),
        recordings=tuple(replace(r, labels=new_index[r.labels]) for r in dataset.recordings),
    )


def classes_of(dataset: Dataset, subjects: Sequence[str]) -> list[int]:
    recordings = [r for r in dataset.recordings if r.subject in subjects]
    present = {int(label) for recording in recordings for label in np.unique(recording.labels)}
    return sorted(present - {UNLABELLED})
