"""Which samples a device trains on, which it is scored on, and which labels it sees."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from semipfl.core.recording import UNLABELLED, Recording
from semipfl.core.windows import Windows

TRAINING_FRACTION = 0.7


def split_in_time(
    recordings: Sequence[Recording],
    fraction: float = TRAINING_FRACTION,
    *,
    keep_unlabelled: bool = False,
    rate_hz: float | None = None,
) -> tuple[list[Recording], list[Recording]]:
    """The first `fraction` of each subject's samples of each class, and the rest.

    A stretch is cut only where it leaves its part, never at a change of label, so that its bounds
    tell a method no more than they must. With `rate_hz`, each stretch gets its own `start`.
    """
    training: list[Recording] = []
    evaluation: list[Recording] = []
    for subject in dict.fromkeys(recording.subject for recording in recordings):
        own = [recording for recording in recordings if recording.subject == subject]
        labels = np.concatenate([recording.labels for recording in own])
        early = _first_of_each_class(labels, np.arange(len(labels)), _share(fraction))
        bounds = np.cumsum([len(recording.labels) for recording in own])[:-1]
        for recording, is_early in zip(own, np.split(early, bounds), strict=True):
            labelled = recording.labels != UNLABELLED
            training += _stretches(recording, is_early & (labelled | keep_unlabelled), rate_hz)
            evaluation += _stretches(recording, ~is_early & labelled, rate_hz)
    return training, evaluation


def labelled_stretches(recordings: Sequence[Recording]) -> list[Recording]:
    return split_in_time(recordings, 1.0)[0]


def split_shuffled(windows: Windows, seed: int) -> np.ndarray:
    """A random mask of training windows. Leaky: they overlap the windows that are left."""
    return _draw(windows.labels, _share(TRAINING_FRACTION), seed)


def keep_labels(windows: Windows, per_class: int, seed: int) -> Windows:
    """Hide all labels but `per_class` of each class. With one seed, more labels include fewer."""
    return _hide_others(windows, _draw(windows.labels, lambda _: per_class, seed))


def keep_label_fraction(windows: Windows, fraction: float, seed: int) -> Windows:
    """Hide all labels but a fraction of each class: at least one, unless the fraction is 0."""
    kept = _draw(windows.labels, lambda count: share_of(count, fraction), seed)
    return _hide_others(windows, kept)


def share_of(count: int, fraction: float) -> int:
    return max(1, round(count * fraction)) if fraction > 0 else 0


def _share(fraction: float) -> Callable[[int], int]:
    return lambda count: round(count * fraction)


def _draw(labels: np.ndarray, quota: Callable[[int], int], seed: int) -> np.ndarray:
    return _first_of_each_class(labels, np.random.default_rng(seed).permutation(len(labels)), quota)


def _first_of_each_class(
    labels: np.ndarray, order: np.ndarray, quota: Callable[[int], int]
) -> np.ndarray:
    chosen = np.zeros(len(labels), dtype=bool)
    ordered = labels[order]
    for label in np.unique(labels):
        members = order[ordered == label]
        chosen[members[: quota(len(members))]] = True
    return chosen


def _hide_others(windows: Windows, kept: np.ndarray) -> Windows:
    # The samples' own labels go too, or a method could read the hidden ones from there.
    blanked = tuple(
        replace(recording, labels=np.broadcast_to(np.int16(UNLABELLED), recording.labels.shape))
        for recording in windows.recordings
    )
    return replace(windows, recordings=blanked, labels=np.where(kept, windows.labels, UNLABELLED))


def _stretches(recording: Recording, wanted: np.ndarray, rate_hz: float | None) -> list[Recording]:
    edges = np.flatnonzero(np.diff(wanted, prepend=False, append=False))
    return [
        replace(
            recording,
            samples=recording.samples[first:end],
            labels=recording.labels[first:end],
            start=recording.start + (first / rate_hz if rate_hz else 0.0),
        )
        for first, end in edges.reshape(-1, 2).tolist()
    ]
