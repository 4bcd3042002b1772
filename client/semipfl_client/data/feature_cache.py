"""The output of `Method.transform` for each window, computed once and kept on disk."""

import hashlib
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from semipfl import __version__
from semipfl.core.errors import DataError, StateError
from semipfl.core.message import Message
from semipfl.core.method import AnyMethod
from semipfl.core.recording import DATED_FROM
from semipfl.core.windows import Windows
from semipfl.utils.files import write_atomically
from semipfl.wire.codec import pack, unpack


@dataclass(frozen=True)
class CachedFeatures:
    """The windows of files that are read together."""

    path: Path
    row: np.dtype  # of one transformed window, shape included
    fingerprint: str  # of the files when they were read
    bookmark: dict[str, Any]  # where to go on reading, if it is a table that grows
    labels: np.ndarray
    follows: np.ndarray
    starts: np.ndarray  # seconds from the first sample of the file
    dates: np.ndarray  # Unix time, or NaN where the file does not tell it
    checksums: np.ndarray  # of each batch of raw windows

    def read_into(self, inputs: np.ndarray, rows: np.ndarray) -> None:
        """Fill `inputs` with these rows, given in rising order, without loading the whole file."""
        filled = 0
        with self.path.open("rb") as file:
            for run in np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1) if len(rows) else ():
                file.seek(int(run[0]) * self.row.itemsize)
                if (
                    file.readinto(inputs[filled : filled + len(run)].data)
                    < len(run) * self.row.itemsize
                ):
                    raise StateError(f"{self.path} is cut short")
                filled += len(run)


class FeatureCache:
    def __init__(self, folder: Path, method: AnyMethod) -> None:
        self._folder = folder
        self._method = method
        self.row = method.input_dtype()

    def load(self, name: str) -> CachedFeatures | None:
        """What is stored under this name; None if it is missing or damaged."""
        path = self._path(name)
        try:
            index = unpack(path.with_suffix(".index").read_bytes(), "the cache")
            features = CachedFeatures(
                path, self.row, index.meta["stamp"], index.meta["bookmark"], **index.arrays
            )
            return (
                features
                if path.stat().st_size == len(features.labels) * self.row.itemsize
                else None
            )
        except (OSError, StateError):
            return None

    def store(
        self, name: str, fingerprint: str, windows: Windows, bookmark: dict[str, Any]
    ) -> CachedFeatures:
        """Cache these windows. Only batches whose samples have changed are transformed again."""
        path = self._path(name)
        before = self.load(name)
        known = before.checksums.tolist() if before else []
        checksums = []
        size = 0
        with _changing(path, "r+b" if before else "wb") as file:
            for number, batch in enumerate(windows.batches()):
                checksums.append(len(batch) << 32 | zlib.crc32(batch.data))
                if known[number : number + 1] != checksums[-1:]:
                    file.seek(size)
                    file.write(self._transform(batch).tobytes())
                size += len(batch) * self.row.itemsize
            file.truncate(size)
        arrays = {**self._describe(windows), "checksums": np.array(checksums, np.int64)}
        return self._index(path, fingerprint, bookmark, arrays)

    def extend(
        self,
        features: CachedFeatures,
        fingerprint: str,
        windows: Windows,
        follows: bool,
        bookmark: dict[str, Any],
    ) -> CachedFeatures:
        """Append windows. `follows` says whether the first comes with no gap after the last."""
        with _changing(features.path, "ab") as file:
            for batch in windows.batches():
                file.write(self._transform(batch).tobytes())
        new = self._describe(windows)
        new["follows"][:1] = follows
        arrays = {
            key: np.concatenate([getattr(features, key), array]) for key, array in new.items()
        }
        return self._index(
            features.path, fingerprint, bookmark, {**arrays, "checksums": features.checksums}
        )

    def keep_only(self, kept: Iterable[CachedFeatures]) -> None:
        stems = {features.path.stem for features in kept}
        for path in self._folder.glob("*"):
            if path.stem not in stems:
                path.unlink(missing_ok=True)

    def _describe(self, windows: Windows) -> dict[str, np.ndarray]:
        rate = self._method.task.rate_hz
        return {
            "labels": windows.labels.astype(np.int16),
            "follows": windows.follows,
            "starts": windows.starts(rate),
            "dates": window_dates(windows, rate),
        }

    def _index(
        self, path: Path, fingerprint: str, bookmark: dict[str, Any], arrays: dict[str, np.ndarray]
    ) -> CachedFeatures:
        index = Message("views", arrays, {"stamp": fingerprint, "bookmark": bookmark})
        write_atomically(path.with_suffix(".index"), pack(index))
        return CachedFeatures(path, self.row, fingerprint, bookmark, **arrays)

    def _transform(self, batch: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            inputs = self._method.transform(batch)
        if not np.isfinite(inputs).all():  # one such window would spoil every round
            raise DataError("some samples are too large to compute with")
        return inputs

    def _path(self, name: str) -> Path:
        made_by = (3, __version__, self._method.transform_name, self._method.task.model_dump_json())
        key = hashlib.sha256(ascii((made_by, name)).encode()).hexdigest()[:32]
        return self._folder / f"{key}.views"


@contextmanager
def _changing(path: Path, mode: str) -> Iterator[IO[bytes]]:
    """Open for writing in place, which spares a flash card.

    The index is deleted first, so that a crash cannot leave one that describes other content.
    """
    try:
        path.parent.mkdir(exist_ok=True)
        path.with_suffix(".index").unlink(missing_ok=True)
        with path.open(mode) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise StateError(f"cannot write {path}: {error.strerror or error}") from None


def window_dates(windows: Windows, rate_hz: float) -> np.ndarray:
    clocks = np.array([recording.clock or 0.0 for recording in windows.recordings])
    clocks[clocks < DATED_FROM] = np.nan
    return clocks[windows.recording_index] + windows.starts(rate_hz)
