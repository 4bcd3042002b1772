"""An index of a device's recordings, which keeps their cached features up to date."""

import hashlib
import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from semipfl.core.errors import DataError, StateError
from semipfl.core.method import AnyMethod
from semipfl.core.recording import Dataset
from semipfl.loading.for_task import read_for_task
from semipfl.loading.source import Part, source_parts
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.reference_task import usable_windows
from semipfl_client.data.archive import Archive, Segment
from semipfl_client.data.feature_cache import CachedFeatures, FeatureCache
from semipfl_client.data.growth import appendable_file, bookmark, clock_of, read_growth
from semipfl_client.settings import ClientSettings
from semipfl_client.store import LocalStore

log = logging.getLogger(__name__)

_LARGE_BYTES = 2**23


@dataclass(frozen=True)
class IndexEntry:
    """Files that are read together: a part of a source, or a segment of the live recording."""

    name: str
    places: tuple[str, ...]  # its files, and its live stream, as label intervals name them
    fingerprint: str  # changes when they do
    read: Callable[[], Dataset]
    evaluation: bool = False
    size: int = 0  # bytes
    table: Path | None = None  # if it is one file that a logger may append to


class RecordingIndex:
    def __init__(
        self, settings: ClientSettings, options: ReadOptions, method: AnyMethod, store: LocalStore
    ) -> None:
        self._settings = settings
        self._options = options
        self._task = method.task
        self._archive = Archive(store.folder, method.task)
        self._cache = FeatureCache(store.cache_folder, method)
        self.row = self._cache.row
        self._features: dict[str, CachedFeatures] = {}
        self._failed: dict[str, DataError] = {}
        self._empty: set[str] = set()
        self._fingerprints_read: dict[str, str] = {}

    def items(self) -> list[IndexEntry]:
        """The files and live segments that exist now. None of them is read."""
        settings = self._settings
        return [
            *(self._parts(settings.data, False) if settings.data else ()),
            *map(self._live, self._archive.segments()),
            *(self._parts(settings.evaluation, True) if settings.evaluation else ()),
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
        for item in items:
            self._update(item, strict, make_room)
            if starting and item.name in self._failed:
                self._features.pop(item.name, None)
        names = {item.name for item in items}
        self._features = {
            name: features for name, features in self._features.items() if name in names
        }
        self._failed = {name: why for name, why in self._failed.items() if name in names}
        self._fingerprints_read = {
            name: at for name, at in self._fingerprints_read.items() if name in names
        }
        self._empty &= names
        self._cache.keep_only(self._features.values())
        if starting and not self._settings.takes_live_samples:
            self._require_windows(items, False)
        if starting and self._settings.evaluation:
            self._require_windows(items, True)
        for item in items:
            if item.name in self._failed and item.name not in failed_before:
                log.warning("warning: skipped %s: %s", item.places[0], self._failed[item.name])

    def entries(self, items: Sequence[IndexEntry]) -> list[tuple[IndexEntry, CachedFeatures]]:
        """Those of `items` that have been read, each with its cached features."""
        return [(item, self._features[item.name]) for item in items if item.name in self._features]

    def _require_windows(self, items: Iterable[IndexEntry], evaluation: bool) -> None:
        names = [item.name for item in items if item.evaluation == evaluation]
        if not any(name in self._features for name in names):
            source = self._settings.evaluation if evaluation else self._settings.data
            # Read whole, the source gives the same message here as to every other command.
            usable_windows(read_for_task(source or "", self._options, self._task), self._task)
            failures = (self._failed[name] for name in names if name in self._failed)
            raise next(failures, DataError(f"no usable windows in {source}"))

    def _update(self, item: IndexEntry, strict: bool, make_room: Callable[[], None]) -> None:
        features = self._features.pop(item.name, None)
        if features is None or not features.path.exists():
            features = self._cache.load(item.name)
        if features is not None:
            self._features[item.name] = features  # kept if the read below fails
        fruitless = item.name in self._failed or item.name in self._empty
        if item.fingerprint == (
            self._fingerprints_read.get(item.name)
            if fruitless
            else features and features.fingerprint
        ):
            return
        was_read = False
        try:
            place = bookmark(item.table) if item.table else {}
            if not (features and self._extend(item, features, place)):
                if item.size > _LARGE_BYTES:
                    make_room()
                dataset = item.read()
                was_read = True
                self._store(item, dataset, place)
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
            del self._features[item.name]  # its file is about to change in place
            place = features.bookmark | place
            self._features[item.name] = self._cache.extend(
                features, item.fingerprint, *growth, place
            )
        return bool(growth)

    def _store(self, item: IndexEntry, dataset: Dataset, place: dict[str, Any]) -> None:
        for warning in dataset.warnings if item.name not in self._fingerprints_read else ():
            log.warning("warning: %s", warning)
        self._empty.discard(item.name)
        if not dataset.recordings:  # as when --subjects selects nothing here
            self._empty.add(item.name)
            return
        windows = usable_windows(dataset, self._task)
        place = {**place, "clock": clock_of(dataset)}
        self._features.pop(item.name, None)
        self._features[item.name] = self._cache.store(item.name, item.fingerprint, windows, place)

    def _parts(self, source: str, evaluation: bool) -> list[IndexEntry]:
        options = self._options
        place = Path(source).resolve()
        how = options.model_dump_json()
        return [
            IndexEntry(
                ascii((evaluation, str(place), part.name, how)),
                file_keys(part) or (source,),
                fingerprint(part.files),
                partial(read_for_task, part, options, self._task),
                evaluation,
                sum(map(_size, part.files)),
                appendable_file(part),
            )
            for part in source_parts(source, options)
        ]

    def _live(self, segment: Segment) -> IndexEntry:
        def read() -> Dataset:
            task = self._task
            return Dataset(
                (self._archive.read(segment),), task.channels, task.rate_hz, task.classes
            )

        return IndexEntry(
            segment.path.name,
            (str(segment.path), segment.stream),
            fingerprint([segment.path]),
            read,
        )


def file_keys(part: Part) -> tuple[str, ...]:
    """How label intervals name a part's files."""
    return tuple(str(file.resolve()) for file in part.files)


def _size(file: Path) -> int:
    try:
        return file.stat().st_size
    except OSError:
        return 0


def fingerprint(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for file in files:
        try:
            status = file.stat()
            digest.update(ascii((file.name, status.st_size, status.st_mtime_ns)).encode())
        except OSError:
            digest.update(b"gone")
    return digest.hexdigest()[:32]
