"""An index of a device's recordings, which keeps their cached features up to date.

Memory holds a few numbers for each entry. Its windows' table is loaded when it is needed.
"""

import logging
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from semipfl.core.errors import DataError, StateError
from semipfl.core.method import AnyMethod
from semipfl.core.recording import Dataset
from semipfl.loading.in_pieces import read_paged
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.reference_task import usable_windows
from semipfl_client.data import sampling
from semipfl_client.data.archive import Archive
from semipfl_client.data.feature_cache import CachedFeatures, FeatureCache
from semipfl_client.data.growth import bookmark, clock_of, read_growth
from semipfl_client.data.index_entry import IndexEntry, live_entry, source_entries
from semipfl_client.data.sampling import BLOCK
from semipfl_client.data.window_table import WindowTable
from semipfl_client.settings import ClientSettings
from semipfl_client.store import LocalStore

log = logging.getLogger(__name__)

_LARGE_BYTES = 2**23
_SPARE = 1.25  # times the candidates are cached, so that a few deleted files cost no reading


class EntryChangedError(DataError):
    """An entry has changed or gone since its table was read."""


@dataclass(frozen=True)
class _Summary:
    fingerprint: str
    counts: np.ndarray  # `sampling.class_counts`, by the files' own labels


class RecordingIndex:
    """`room` is the number of windows that `max_training_mb` holds, and the method can use."""

    def __init__(
        self, settings: ClientSettings, options: ReadOptions, method: AnyMethod, store: LocalStore
    ) -> None:
        self._settings = settings
        self._options = options
        self._task = method.task
        self._archive = Archive(store.folder, method.task)
        self._cache = FeatureCache(store.cache_folder, method)
        self.row = self._cache.row
        self.room = max(BLOCK, int(settings.max_training_mb * 2**20) // self.row.itemsize)
        self.room = min(self.room, method.most_windows or self.room)
        self.limited_by_method = self.room == method.most_windows
        self._summaries: dict[str, _Summary] = {}
        self._totals = np.zeros((2, len(self._task.classes) + 1), np.int64)  # training, evaluation
        self._failed: dict[str, DataError] = {}
        self._empty: set[str] = set()
        self._fingerprints_read: dict[str, str] = {}

    def items(self) -> list[IndexEntry]:
        """The files and live segments that exist now. None of them is read."""

        def parts(source: str | None, evaluation: bool) -> list[IndexEntry]:
            if not source:
                return []
            return source_entries(source, self._options, self._task, evaluation=evaluation)

        return [
            *parts(self._settings.data, False),
            *(live_entry(self._archive, segment) for segment in self._archive.segments()),
            *parts(self._settings.evaluation, True),
        ]

    def read(
        self,
        items: Sequence[IndexEntry],
        make_room: Callable[[], None],
        *,
        strict: bool = False,
        starting: bool = False,
    ) -> None:
        """Reads only what has changed. Unless `strict`, a bad file is reported and skipped.

        `make_room` is called before a large file is read whole.
        """
        failed_before = dict(self._failed)
        names = {item.name for item in items}
        for known in (self._summaries, self._failed, self._fingerprints_read):
            for name in known.keys() - names:
                del known[name]
        self._empty &= names
        self._totals[:] = 0
        for item in self.entries(items):
            self._totals[int(item.evaluation)] += self._summaries[item.name].counts
        for item in items:
            self._update(item, strict, make_room)
            if starting and item.name in self._failed:
                self._note(item, None)
        self._cache.keep_only(self._summaries)
        if starting and not self._settings.takes_live_samples:
            self._require_windows(items, False)
        if starting and self._settings.evaluation:
            self._require_windows(items, True)
        for item in items:
            if item.name in self._failed and item.name not in failed_before:
                log.warning("warning: skipped %s: %s", item.places[0], self._failed[item.name])

    def entries(self, items: Sequence[IndexEntry]) -> list[IndexEntry]:
        """Those of `items` that have been read."""
        return [item for item in items if item.name in self._summaries]

    def table(self, item: IndexEntry) -> WindowTable:
        """Raises EntryChangedError, as does `read_into`, after which `entries` may be fewer."""
        return (self._cache.load(item.name) or self._read_again(item, ())).table

    def read_into(self, inputs: np.ndarray, item: IndexEntry, rows: np.ndarray) -> None:
        """Fill `inputs` with these windows, given in rising order, after `Method.transform`."""
        if item.live:  # the recording is as quick to read as a copy would be
            inputs[:] = self._live_inputs(item, rows)
            return
        blocks = sampling.blocks_of(rows)
        features = self._cache.load(item.name) or self._read_again(item, blocks)
        for block in sorted(blocks):
            content = features.read_block(block)
            if content is None:
                if block in features.slots:
                    log.warning("warning: %s is damaged, and is built again", features.path)
                before = features.table
                features = self._read_again(item, blocks)
                content = features.read_block(block)
                if content is None or not _begins_with(features.table, before):
                    raise EntryChangedError(f"{item.places[0]} changed while it was read")
            low, high = np.searchsorted(rows, [block * BLOCK, (block + 1) * BLOCK])
            inputs[low:high] = np.frombuffer(content, self.row)[rows[low:high] % BLOCK]

    def trim(self, item: IndexEntry, candidates: np.ndarray) -> None:
        """Free an entry's cached blocks, once a third of them are beyond these `candidates`."""
        features = None if item.live else self._cache.load(item.name)
        if features is not None and features.slots:
            wanted = sampling.blocks_of(candidates) | self._worth_holding(item, features.table)
            if len(features.slots) > 1.5 * len(wanted):
                self._cache.shrink(features, wanted)

    def _live_inputs(self, item: IndexEntry, rows: np.ndarray) -> np.ndarray:
        try:
            windows = usable_windows(item.read(), self._task)
            return self._cache.transform(windows.select(rows).values())
        except (DataError, OSError, IndexError) as error:
            raise self._lost(item, error) from None

    def _read_again(self, item: IndexEntry, blocks: Collection[int]) -> CachedFeatures:
        """Go back to the files, for blocks that are not cached or are damaged."""
        try:
            place = bookmark(item.table) if item.table else {}
            features = self._store(item, item.read(), place, blocks)
        except (DataError, OSError) as error:
            raise self._lost(item, error) from None
        if features is None:
            raise self._lost(item, DataError("it has no samples"))
        return features

    def _lost(self, item: IndexEntry, error: Exception) -> EntryChangedError:
        self._note(item, None)
        self._failed[item.name] = DataError(str(error))
        self._fingerprints_read[item.name] = item.fingerprint
        if not isinstance(error, FileNotFoundError):
            log.warning("warning: skipped %s: %s", item.places[0], error)
        return EntryChangedError(f"{item.places[0]}: {error}")

    def _require_windows(self, items: Iterable[IndexEntry], evaluation: bool) -> None:
        names = [item.name for item in items if item.evaluation == evaluation]
        if not any(name in self._summaries for name in names):
            source = self._settings.evaluation if evaluation else self._settings.data
            # Read whole, the source gives the same message here as to every other command.
            usable_windows(read_paged(source or "", self._options, self._task), self._task)
            failures = (self._failed[name] for name in names if name in self._failed)
            raise next(failures, DataError(f"no usable windows in {source}"))

    def _update(self, item: IndexEntry, strict: bool, make_room: Callable[[], None]) -> None:
        summary = self._summaries.get(item.name)
        if item.name in self._failed or item.name in self._empty:
            if item.fingerprint == self._fingerprints_read.get(item.name):
                return
        elif summary and summary.fingerprint == item.fingerprint:
            return
        features = self._cache.load(item.name)
        if features is not None and features.limits != self._cache.limits:
            features = None
        self._note(item, features)  # kept if the read below fails
        was_read = False
        try:
            if features is None or features.fingerprint != item.fingerprint:
                place = bookmark(item.table) if item.table else {}
                if not (features and self._extend(item, features, place)):
                    if item.size > _LARGE_BYTES:
                        make_room()
                    dataset = item.read()
                    was_read = True
                    for warning in () if item.name in self._fingerprints_read else dataset.warnings:
                        log.warning("warning: %s", warning)
                    self._store(item, dataset, place, ())
            self._failed.pop(item.name, None)
        except StateError:  # a full disk is not the file's fault
            raise
        except Exception as error:  # whatever a file provokes must not end a running daemon
            if strict and not was_read:
                raise
            known = isinstance(error, DataError | OSError)
            self._failed[item.name] = DataError(str(error) if known else repr(error))
        self._fingerprints_read[item.name] = item.fingerprint

    def _extend(self, item: IndexEntry, features: CachedFeatures, place: dict[str, Any]) -> bool:
        growth = item.table and read_growth(item.table, features, self._options, self._task)
        if growth:
            table, added = growth
            blocks = self._blocks_to_store(item, table)
            # What the owner's labels brought into the cache stays there.
            blocks |= features.slots.keys()
            place = features.bookmark | place
            grown = self._cache.extend(features, item.fingerprint, place, table, added, blocks)
            self._note(item, grown)
        return bool(growth)

    def _store(
        self, item: IndexEntry, dataset: Dataset, place: dict[str, Any], blocks: Collection[int]
    ) -> CachedFeatures | None:
        self._empty.discard(item.name)
        if not dataset.recordings:  # as when --subjects selects nothing here
            self._empty.add(item.name)
            self._note(item, None)
            return None
        windows = usable_windows(dataset, self._task)
        table = WindowTable.of(windows, self._task)
        blocks = self._blocks_to_store(item, table).union(blocks)
        blocks = {block for block in blocks if block * BLOCK < len(table) and not item.live}
        place = {**place, "clock": clock_of(dataset)}
        features = self._cache.store(item.name, item.fingerprint, place, table, windows, blocks)
        self._note(item, features)
        return features

    def _blocks_to_store(self, item: IndexEntry, table: WindowTable) -> set[int]:
        newest = np.arange(len(table))[sampling.newest(len(table))]
        return self._worth_holding(item, table) | sampling.blocks_of(newest)

    def _worth_holding(self, item: IndexEntry, table: WindowTable) -> set[int]:
        counts = self._totals[int(item.evaluation)] + self._counts(table)
        if item.name in self._summaries:
            counts -= self._summaries[item.name].counts
        shares = _SPARE * sampling.shares(counts, self.room)
        chosen = sampling.candidates(item.name, table.labels, table.flags, shares)
        return sampling.blocks_of(np.flatnonzero(chosen))

    def _note(self, item: IndexEntry, features: CachedFeatures | None) -> None:
        """Record what the cache has of this entry."""
        totals = self._totals[int(item.evaluation)]
        if before := self._summaries.pop(item.name, None):
            totals -= before.counts
        if features is not None:
            self._summaries[item.name] = _Summary(
                features.fingerprint, self._counts(features.table)
            )
            totals += self._summaries[item.name].counts

    def _counts(self, table: WindowTable) -> np.ndarray:
        return sampling.class_counts(table.labels, table.flags, len(self._task.classes))


def _begins_with(table: WindowTable, before: WindowTable) -> bool:
    head = table.select(slice(len(before)))
    return np.array_equal(head.labels, before.labels) and np.allclose(
        head.starts, before.starts, rtol=0, atol=0.1
    )
