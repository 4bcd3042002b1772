"""The task of a revision. It keeps all that it can of the one before, which devices hold."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from semipfl.core.errors import SettingsError
from semipfl.core.recording import UNLABELLED, Dataset
from semipfl.core.task import TaskSpec
from semipfl.core.windows import Windows
from semipfl.preprocessing.names import listing, name_key, standard_name, tidy
from semipfl.preprocessing.quality import STATUSES
from semipfl.preprocessing.reference_task import measure_task

log = logging.getLogger(__name__)

FEW_WINDOWS = 10
_LONGEST_NAME = 64
_OUTGROWN = 2.0  # times a channel's deviation: beyond it, the old scaling is given up


def checked_class_names(names: Iterable[str]) -> tuple[str, ...]:
    for name in names:
        if not 0 < len(tidy(name)) <= _LONGEST_NAME:
            raise SettingsError(f"--add-class needs a name of 1 to {_LONGEST_NAME} characters")
        if name_key(name) in STATUSES:
            raise SettingsError(f"--add-class {tidy(name)}: that is the name of a status")
    return tuple(map(tidy, names))


def joined(*groups: Sequence[str]) -> tuple[str, ...]:
    """Each class once, in the place and the spelling that it has first."""
    names: dict[str, str] = {}
    for group in groups:
        for name in group:
            names.setdefault(name_key(name), name)
    return tuple(names.values())


def spelt_as(known: Sequence[str], names: Sequence[str]) -> tuple[str, ...]:
    spelling = {name_key(name): name for name in known}
    return tuple(spelling.get(name_key(name), name) for name in names)


def channels_as_in(task: TaskSpec, channels: Sequence[str]) -> tuple[str, ...]:
    spelling = {standard_name(name): name for name in task.channels}
    return tuple(
        name if name in task.channels else spelling.get(standard_name(name), name)
        for name in channels
    )


def in_order(dataset: Dataset, channels: Sequence[str], classes: Sequence[str]) -> Dataset:
    """With its columns in this order, and its labels as codes of these classes."""
    columns = [dataset.channels.index(name) for name in channels]
    known = {name: code for code, name in enumerate(classes)}
    codes = np.array([*(known.get(c, UNLABELLED) for c in dataset.classes), UNLABELLED], np.int16)
    same = tuple(channels) == dataset.channels
    recordings = tuple(
        replace(
            own,
            samples=own.samples if same else own.samples.take(columns, axis=1),
            labels=codes[own.labels],
        )
        for own in dataset.recordings
    )
    units = tuple(dataset.units[column] for column in columns) if dataset.units else ()
    return Dataset(recordings, tuple(channels), dataset.rate_hz, tuple(classes), units=units)


def labelled_classes(dataset: Dataset) -> tuple[str, ...]:
    codes = {code for own in dataset.recordings for code in np.unique(own.labels).tolist()}
    return tuple(name for code, name in enumerate(dataset.classes) if code in codes)


def revised_task(old: TaskSpec, dataset: Dataset) -> TaskSpec:
    """For a reference that has the new task's channels and classes.

    The scaling stays while it still suits, so that a first-release client can go on.
    """
    task = measure_task(dataset, old.window)
    if set(task.channels) <= set(old.channels):
        before = old.with_channels(task.channels)
        deviation = np.array(before.deviation)
        moved = np.abs(np.subtract(task.mean, before.mean)) / deviation
        grown = task.deviation / deviation
        if np.max([moved, grown, 1 / grown]) <= _OUTGROWN:
            kept = ("mean", "deviation", "units", "gravity")
            task = task.model_copy(update={field: getattr(before, field) for field in kept})
    return succeeding(old, task)


def succeeding(old: TaskSpec, task: TaskSpec) -> TaskSpec:
    """`task`, with the classes that it drops marked as retired."""
    every = joined(task.classes, task.retired_classes, old.retired_classes, old.classes)
    return task.model_copy(update={"retired_classes": every[len(task.classes) :]})


def warn_of_thin_classes(
    task: TaskSpec, reference: Mapping[str, Windows], named: Sequence[str]
) -> None:
    labels = np.concatenate([own.labels for own in reference.values()])
    counts = np.bincount(labels[labels != UNLABELLED], minlength=len(task.classes)).tolist()
    thin = {name: n for name, n in zip(task.classes, counts, strict=True) if n < FEW_WINDOWS}
    if taught := [name for name in named if thin.get(name) == 0]:
        log.info("The reference has no %s: wearers teach that with their labels", listing(taught))
    for name, count in thin.items():
        if name not in taught:
            log.warning(
                "warning: the reference class %s has too few whole windows of %g s to be learnt "
                "well: %d, where %d or more are needed. Label more or longer stretches of it",
                *(name, task.window_seconds, count, FEW_WINDOWS),
            )
