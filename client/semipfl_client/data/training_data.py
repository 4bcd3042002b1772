"""From a device's recordings to the examples that it trains on and scores itself on."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from semipfl.core.method import Examples
from semipfl.core.task import TaskSpec
from semipfl.preprocessing.quality import count_flags
from semipfl.utils.subsampling import evenly
from semipfl_client.data import sampling
from semipfl_client.data.holdout import can_score, hold_out
from semipfl_client.data.index_entry import IndexEntry
from semipfl_client.data.label_book import LabelInterval, apply_intervals, set_aside
from semipfl_client.data.recording_index import EntryChangedError, RecordingIndex
from semipfl_client.data.sampling import BLOCK
from semipfl_client.data.window_table import WindowTable
from semipfl_client.settings import ClientSettings

_HELD_OUT_SHARE_OF_MEMORY = 0.25
_SET_ASIDE = 255  # in place of a flag: the wearer has said that it shows no class


@dataclass(frozen=True)
class TrainingData:
    training: Examples
    held_out: Examples | None
    left_out: int = 0  # usable windows for which there is no room
    windows: int = 0  # all that were recorded, the flagged ones included
    flagged: Mapping[str, int] = field(default_factory=dict)  # by reason
    flagged_with_labels: int = 0


def choose_training_data(
    index: RecordingIndex,
    items: Sequence[IndexEntry],
    intervals: Sequence[LabelInterval],
    settings: ClientSettings,
    task: TaskSpec,
) -> TrainingData:
    """Label the windows, drop the flagged ones, hold some out, and thin the rest to fit."""
    for _ in items:
        try:
            return _choose(index, index.entries(items), intervals, settings, task)
        except EntryChangedError:  # the index has caught up with that entry, or has dropped it
            continue
    return _choose(index, index.entries(items), intervals, settings, task)


def _choose(
    index: RecordingIndex,
    items: Sequence[IndexEntry],
    intervals: Sequence[LabelInterval],
    settings: ClientSettings,
    task: TaskSpec,
) -> TrainingData:
    own = _Candidates(index, [item for item in items if not item.evaluation], intervals, task)
    if settings.evaluation:
        scored = _Candidates(index, [item for item in items if item.evaluation], (), task)
        training = np.ones(len(own.labels), dtype=bool)
        held = scored.labels >= 0
    else:
        scored = own
        training, held = hold_out(own.labels, own.follows, settings.holdout)

    rows = _fit_in(index.room, training, own.labels)
    held_rows = evenly(np.flatnonzero(held), int(index.room * _HELD_OUT_SHARE_OF_MEMORY))
    held_out = scored.examples(held_rows) if can_score(scored.labels[held_rows]) else None
    left_out = own.usable - int((~training).sum()) - len(rows)
    return TrainingData(
        own.examples(rows), held_out, left_out, own.windows, own.flagged, own.flagged_with_labels
    )


class _Candidates:
    """The windows that `sampling` picks from several index entries, with the owner's labels.

    Entries are loaded one at a time, and what is kept of them does not grow with their number.
    """

    def __init__(
        self,
        index: RecordingIndex,
        items: Sequence[IndexEntry],
        intervals: Sequence[LabelInterval],
        task: TaskSpec,
    ) -> None:
        self._index = index
        self.windows = 0
        self.usable = 0
        self.flagged: Counter[str] = Counter()
        self.flagged_with_labels = 0

        def labelled(item: IndexEntry) -> tuple[WindowTable, np.ndarray]:
            table = index.table(item)
            own = [interval for interval in intervals if interval.place in (None, *item.places)]
            aside = set_aside(own, task, table.starts, table.dates)
            table = replace(table, flags=np.where(aside, np.uint8(_SET_ASIDE), table.flags))
            return table, apply_intervals(own, task, table.labels, table.starts, table.dates)

        counts = np.zeros(len(task.classes) + 1, np.int64)
        for table, labels in map(labelled, items):
            counts += sampling.class_counts(labels, table.flags, len(task.classes))
            self.windows += len(table)
            self.usable += int((table.flags == 0).sum())
            self.flagged.update(count_flags(table.flags))
            self.flagged_with_labels += int((labels[table.flags != 0] >= 0).sum())
        shares = sampling.shares(counts, index.room)
        self._rows: list[tuple[IndexEntry, np.ndarray]] = []
        kept_labels = [np.empty(0, np.int64)]
        follows = [np.empty(0, bool)]
        for item in items:
            table, labels = labelled(item)
            chosen = sampling.candidates(item.name, labels, table.flags, shares)
            if item is items[-1]:
                newest = sampling.newest(len(table))
                chosen[newest] = table.flags[newest] == 0
            rows = np.flatnonzero(chosen)
            self._rows.append((item, rows))
            index.trim(item, rows)
            kept_labels.append(labels[rows])
            follows.append(table.follows[rows] & (np.diff(rows, prepend=-2) == 1))
        self.labels = np.concatenate(kept_labels)
        self.follows = np.concatenate(follows)

    def examples(self, rows: np.ndarray) -> Examples:
        inputs = np.empty(len(rows), self._index.row)
        first = 0
        for item, own in self._rows:
            low, high = np.searchsorted(rows, [first, first + len(own)])
            if high > low:
                self._index.read_into(inputs[low:high], item, own[rows[low:high] - first])
            first += len(own)
        follows = self.follows[rows] & (np.diff(rows, prepend=-2) == 1)
        return Examples(inputs, self.labels[rows], follows)


def _fit_in(room: int, wanted: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """At most `room` rows: the labelled ones first, then the rest evenly through time."""
    if wanted.sum() <= room:
        return np.flatnonzero(wanted)
    labelled = _rare_classes_first(np.flatnonzero(wanted & (labels >= 0)), labels, room * 3 // 4)
    others = np.flatnonzero(wanted & (labels < 0))
    blocks = np.arange(len(others)) // BLOCK
    # From the end, so that what was just recorded is always among them.
    kept = evenly(np.unique(blocks)[::-1], (room - len(labelled)) // BLOCK)
    return np.union1d(labelled, others[np.isin(blocks, kept)])


def _rare_classes_first(rows: np.ndarray, labels: np.ndarray, room: int) -> np.ndarray:
    """Hours of one activity must not crowd out the few labels of another."""
    classes = sorted((rows[labels[rows] == label] for label in np.unique(labels[rows])), key=len)
    kept = [rows[:0]]
    for done, members in enumerate(classes):
        kept.append(evenly(members, room // (len(classes) - done)))
        room -= len(kept[-1])
    return np.concatenate(kept)
