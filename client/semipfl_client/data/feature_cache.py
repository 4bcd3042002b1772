"""The output of `Method.transform` for some blocks of windows, computed once and kept on disk.

An entry is two files. NAME.index has the `WindowTable` and says which block lies in which slot of
NAME.views, with its checksum. Slots are written in place, which spares a flash card, and are not
synced: what a crash leaves behind fails its checksum, and is computed again.
"""

import hashlib
import itertools
import os
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from semipfl.core.errors import DataError, StateError
from semipfl.core.message import Message
from semipfl.core.method import AnyMethod
from semipfl.core.protocol import added_fields
from semipfl.core.task import TaskSpec
from semipfl.core.windows import Windows
from semipfl.utils.files import write_atomically
from semipfl.wire.codec import pack, unpack
from semipfl_client.data.sampling import BLOCK
from semipfl_client.data.window_table import WindowTable

_FORMAT = 4  # raise it when a release reads or flags the same files differently


class Slot(NamedTuple):
    place: int
    rows: int
    checksum: int  # of the stored bytes
    source_checksum: int  # of the raw windows; -1 if the block was completed later


@dataclass(frozen=True)
class CachedFeatures:
    """The windows of files that are read together."""

    path: Path
    row_bytes: int
    fingerprint: str  # of the files when they were read
    limits: str  # of signal quality, by which they were flagged
    bookmark: dict[str, Any]  # where to go on reading, if it is a table that grows
    table: WindowTable
    slots: dict[int, Slot]  # by block

    def read_block(self, block: int) -> bytes | None:
        """None if it is not held, or damaged."""
        if (slot := self.slots.get(block)) is None:
            return None
        try:
            with self.path.open("rb") as file:
                file.seek(slot.place * BLOCK * self.row_bytes)
                content = file.read(slot.rows * self.row_bytes)
        except OSError:
            return None
        return content if zlib.crc32(content) == slot.checksum else None


class FeatureCache:
    def __init__(self, folder: Path, method: AnyMethod) -> None:
        self._folder = folder
        self._method = method
        self.row = method.input_dtype()
        # Fields that later releases add to the task must not change the files' names.
        later = set(added_fields(TaskSpec))
        task = method.task.model_dump_json(exclude=later)
        self._made_by = (_FORMAT, method.transform_name, task)
        self.limits = method.task.model_dump_json(include=later, exclude_defaults=True)

    def load(self, name: str) -> CachedFeatures | None:
        """What is stored under this name; None if its index is missing or damaged."""
        features = read_index(self._path(name).with_suffix(".index"))
        return features if features and features.row_bytes == self.row.itemsize else None

    def store(
        self,
        name: str,
        fingerprint: str,
        bookmark: dict[str, Any],
        table: WindowTable,
        windows: Windows,
        blocks: Collection[int],
    ) -> CachedFeatures:
        """Index all `windows`, and hold these `blocks`. Unchanged ones are not written again."""
        before = self.load(name)
        features = CachedFeatures(
            self._path(name), self.row.itemsize, fingerprint, self.limits, bookmark, table, {}
        )
        known = {b: slot for b, slot in before.slots.items() if b in blocks} if before else {}
        free = _free_places(known)
        with _changing(features) as file:
            for block in sorted(blocks):
                values = windows.select(slice(block * BLOCK, (block + 1) * BLOCK)).values()
                checksum = zlib.crc32(values.data)
                slot = known.get(block)
                same = slot and (slot.rows, slot.source_checksum) == (len(values), checksum)
                if not (slot and same and before and before.read_block(block)):
                    place = slot.place if slot else next(free)
                    slot = self._write(file, place, self.transform(values).tobytes(), checksum)
                features.slots[block] = slot
        return features

    def extend(
        self,
        before: CachedFeatures,
        fingerprint: str,
        bookmark: dict[str, Any],
        table: WindowTable,
        added: Windows,
        blocks: Collection[int],
    ) -> CachedFeatures:
        """As `store`, for a `table` that has only gained the windows `added`."""
        slots = {block: slot for block, slot in before.slots.items() if block in blocks}
        features = replace(
            before, fingerprint=fingerprint, bookmark=bookmark, table=table, slots=slots
        )
        old = len(before.table)
        free = _free_places(slots)
        with _changing(features) as file:
            for block in sorted(blocks) if len(added) else ():
                first = block * BLOCK - old
                if first <= -BLOCK:
                    continue
                slot = slots.pop(block, None)
                head = before.read_block(block) if first < 0 else b""
                if head is not None:
                    values = added.select(slice(max(0, first), first + BLOCK)).values()
                    content = head + self.transform(values).tobytes()
                    slots[block] = self._write(
                        file, slot.place if slot else next(free), content, -1
                    )
        return features

    def shrink(self, before: CachedFeatures, blocks: Collection[int]) -> None:
        """Hold only these `blocks`, moved to the front of the file."""
        features = replace(before, slots={})
        with _changing(features) as file:
            for block, slot in sorted(before.slots.items(), key=lambda pair: pair[1].place):
                if block in blocks and (content := before.read_block(block)):
                    place = len(features.slots)
                    if place != slot.place:
                        self._write(file, place, content, slot.source_checksum)
                    features.slots[block] = slot._replace(place=place)

    def keep_only(self, names: Iterable[str]) -> None:
        stems = {self._path(name).stem for name in names}
        for path in self._folder.glob("*"):
            if path.stem not in stems:
                path.unlink(missing_ok=True)

    def transform(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            inputs = self._method.transform(values)
        if not np.isfinite(inputs).all():  # one such window would spoil every round
            raise DataError("some samples are too large to compute with")
        return inputs

    def _write(self, file: IO[bytes], place: int, content: bytes, source_checksum: int) -> Slot:
        file.seek(place * BLOCK * self.row.itemsize)
        file.write(content)
        return Slot(place, len(content) // self.row.itemsize, zlib.crc32(content), source_checksum)

    def _path(self, name: str) -> Path:
        key = hashlib.sha256(ascii((self._made_by, name)).encode()).hexdigest()[:32]
        return self._folder / f"{key}.views"


def read_index(path: Path) -> CachedFeatures | None:
    """The entry that an index file describes; None if that is damaged, or of another format."""
    try:
        index = unpack(path.read_bytes(), str(path))
    except (OSError, StateError):
        return None
    meta = index.meta
    if meta.get("format") != _FORMAT:
        return None
    return CachedFeatures(
        path.with_suffix(".views"),
        meta["row_bytes"],
        meta["stamp"],
        meta["limits"],
        meta["bookmark"],
        WindowTable.unpacked(index.arrays),
        {block: Slot(*slot) for block, *slot in index.arrays["slots"].tolist()},
    )


def damaged_files(folder: Path) -> list[Path]:
    """The files of a cache that fail their checksums."""
    damaged = []
    for path in sorted(folder.glob("*.index")):
        try:
            unpack(path.read_bytes(), str(path))
        except FileNotFoundError:
            continue
        except StateError:
            damaged.append(path)
        features = read_index(path)
        if features and not all(map(features.read_block, features.slots)):
            damaged.append(features.path)
    return damaged


def _free_places(slots: dict[int, Slot]) -> Iterator[int]:
    taken = {slot.place for slot in slots.values()}
    return (place for place in itertools.count() if place not in taken)


@contextmanager
def _changing(features: CachedFeatures) -> Iterator[IO[bytes]]:
    """Open an entry's slots for writing, and then index whatever `features.slots` holds."""
    path = features.path
    try:
        path.parent.mkdir(mode=0o700, exist_ok=True)
        with open(os.open(path, os.O_RDWR | os.O_CREAT, 0o600), "r+b") as file:
            yield file
            ends = (slot.place * BLOCK + slot.rows for slot in features.slots.values())
            file.truncate(max(ends, default=0) * features.row_bytes)
    except OSError as error:
        raise StateError(f"cannot write {path}: {error.strerror or error}") from None
    slots = np.array([(block, *slot) for block, slot in features.slots.items()], np.int64)
    meta = {
        "format": _FORMAT,
        "row_bytes": features.row_bytes,
        "stamp": features.fingerprint,
        "limits": features.limits,
        "bookmark": features.bookmark,
    }
    index = Message("views", {**features.table.packed(), "slots": slots}, meta)
    write_atomically(path.with_suffix(".index"), pack(index))
