"""From a device's recordings to the examples that it trains on and scores itself on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from semipfl.core.method import Examples
from semipfl.core.task import TaskSpec
from semipfl.utils.subsampling import evenly
from semipfl_client.data.feature_cache import CachedFeatures
from semipfl_client.data.holdout import can_score, hold_out
from semipfl_client.data.label_book import LabelInterval, apply_intervals
from semipfl_client.data.recording_index import IndexEntry
from semipfl_client.settings import ClientSettings

_BLOCK = 32  # unlabelled windows are thinned in blocks, so that neighbours stay neighbours
_HELD_OUT_SHARE_OF_MEMORY = 0.25


@dataclass(frozen=True)
class TrainingData:
    training: Examples
    held_out: Examples | None
    left_out: int = 0  # windows for which there is no room


def choose_training_data(
    entries: Sequence[tuple[IndexEntry, CachedFeatures]],
    intervals: Sequence[LabelInterval],
    settings: ClientSettings,
    task: TaskSpec,
    row: np.dtype,
) -> TrainingData:
    """Label the cached windows, hold some out, and thin the rest to fit `max_training_mb`."""
    own = _Joined([pair for pair in entries if not pair[0].evaluation], intervals, task, row)
    if settings.evaluation:
        scored = _Joined([pair for pair in entries if pair[0].evaluation], (), task, row)
        training = np.ones(len(own.labels), dtype=bool)
        held = scored.labels >= 0
    else:
        scored = own
        training, held = hold_out(own.labels, own.follows, settings.holdout)

    room = max(_BLOCK, int(settings.max_training_mb * 2**20) // row.itemsize)
    rows = _fit_in(room, training, own.labels)
    held_rows = evenly(np.flatnonzero(held), int(room * _HELD_OUT_SHARE_OF_MEMORY))
    held_out = scored.examples(held_rows) if can_score(scored.labels[held_rows]) else None
    return TrainingData(own.examples(rows), held_out, int(training.sum()) - len(rows))


class _Joined:
    """The windows of several index entries as one array, with the owner's labels applied."""

    def __init__(
        self,
        entries: Sequence[tuple[IndexEntry, CachedFeatures]],
        intervals: Sequence[LabelInterval],
        task: TaskSpec,
        row: np.dtype,
    ) -> None:
        self._features = [features for _, features in entries]
        self._row = row
        labels = [np.empty(0, np.int64)]
        for item, features in entries:
            own = [interval for interval in intervals if interval.place in (None, *item.places)]
            labels.append(
                apply_intervals(own, task, features.labels, features.starts, features.dates)
            )
        self.labels = np.concatenate(labels)
        self.follows = np.concatenate([np.empty(0, bool), *(v.follows for v in self._features)])

    def examples(self, rows: np.ndarray) -> Examples:
        inputs = np.empty(len(rows), self._row)
        first = 0
        for features in self._features:
            low, high = np.searchsorted(rows, [first, first + len(features.labels)])
            if high > low:
                features.read_into(inputs[low:high], rows[low:high] - first)
            first += len(features.labels)
        follows = self.follows[rows] & (np.diff(rows, prepend=-2) == 1)
        return Examples(inputs, self.labels[rows], follows)


def _fit_in(room: int, wanted: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """At most `room` rows: the labelled ones first, then the rest evenly through time."""
    if wanted.sum() <= room:
        return np.flatnonzero(wanted)
    labelled = _rare_classes_first(np.flatnonzero(wanted & (labels >= 0)), labels, room * 3 // 4)
    others = np.flatnonzero(wanted & (labels < 0))
    blocks = np.arange(len(others)) // _BLOCK
    # From the end, so that what was just recorded is always among them.
    kept = evenly(np.unique(blocks)[::-1], (room - len(labelled)) // _BLOCK)
    return np.union1d(labelled, others[np.isin(blocks, kept)])


def _rare_classes_first(rows: np.ndarray, labels: np.ndarray, room: int) -> np.ndarray:
    """Hours of one activity must not crowd out the few labels of another."""
    classes = sorted((rows[labels[rows] == label] for label in np.unique(labels[rows])), key=len)
    kept = [rows[:0]]
    for done, members in enumerate(classes):
        kept.append(evenly(members, room // (len(classes) - done)))
        room -= len(kept[-1])
    return np.concatenate(kept)
