"""Viewed windows (features, for most methods), computed once and kept on disk."""

import hashlib
import os
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from semipfl import __version__
from semipfl.data.windows import Windows
from semipfl.errors import DataError, StateError
from semipfl.files import write_atomically
from semipfl.message import Message
from semipfl.methods.seam import AnyMethod
from semipfl.wire.codec import pack, unpack

DATED_FROM = 1e8  # seconds: a larger time is a date, a smaller one counts from a start


@dataclass(frozen=True)
class CachedViews:
    """The windows of files that are read together."""

    path: Path
    row: np.dtype  # of one viewed window, shape included
    stamp: str  # of the files when they were read
    labels: np.ndarray
    follows: np.ndarray
    starts: np.ndarray  # seconds from the first sample of the file
    dates: np.ndarray  # Unix time, or NaN where the file does not tell it
    checksums: np.ndarray  # of each batch of raw windows

    def read_into(self, inputs: np.ndarray, rows: np.ndarray) -> None:
        """The rows with these rising indices. The rest of the file never enters memory."""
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


class ViewCache:
    def __init__(self, folder: Path, method: AnyMethod) -> None:
        self._folder, self._method = folder, method
        task = method.task
        blank = method.view(np.zeros((1, task.window, len(task.channels)), np.float32))
        self.row = np.dtype((blank.dtype, blank.shape[1:]))

    def load(self, name: str) -> CachedViews | None:
        path = self._path(name)
        try:
            index = unpack(path.with_suffix(".index").read_bytes(), "the cache")
            views = CachedViews(path, self.row, index.meta["stamp"], **index.arrays)
            return views if path.stat().st_size == len(views.labels) * self.row.itemsize else None
        except (OSError, StateError):
            return None

    def store(self, name: str, stamp: str, windows: Windows, dates: np.ndarray) -> CachedViews:
        """Of a file that has grown, only the new windows are viewed and written."""
        path, before = self._path(name), self.load(name)
        known = before.checksums.tolist() if before else []
        checksums, size = [], 0
        try:
            self._folder.mkdir(exist_ok=True)
            path.with_suffix(".index").unlink(missing_ok=True)  # a crash must leave no stale index
            with path.open("r+b" if before else "wb") as file:
                for number, batch in enumerate(windows.batches()):
                    checksums.append(len(batch) << 32 | zlib.crc32(batch.data))
                    if known[number : number + 1] != checksums[-1:]:
                        file.seek(size)
                        file.write(self._view(batch).tobytes())
                    size += len(batch) * self.row.itemsize
                file.truncate(size)
                os.fsync(file.fileno())
        except OSError as error:
            raise StateError(f"cannot write {path}: {error.strerror or error}") from None
        arrays = {
            "labels": windows.labels.astype(np.int16),
            "follows": windows.follows,
            "starts": windows.starts(self._method.task.rate_hz),
            "dates": dates,
            "checksums": np.array(checksums, np.int64),
        }
        write_atomically(
            path.with_suffix(".index"), pack(Message("views", arrays, {"stamp": stamp}))
        )
        return CachedViews(path, self.row, stamp, **arrays)

    def keep_only(self, kept: Iterable[CachedViews]) -> None:
        stems = {views.path.stem for views in kept}
        for path in self._folder.glob("*"):
            if path.stem not in stems:
                path.unlink(missing_ok=True)

    def _view(self, batch: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            inputs = self._method.view(batch)
        if not np.isfinite(inputs).all():  # one such window would spoil every round
            raise DataError("some samples are too large to compute with")
        return inputs

    def _path(self, name: str) -> Path:
        made_by = (2, __version__, self._method.view_name, self._method.task.model_dump_json())
        key = hashlib.sha256(ascii((made_by, name)).encode()).hexdigest()[:32]
        return self._folder / f"{key}.views"


def window_dates(windows: Windows, rate_hz: float) -> np.ndarray:
    clocks = np.array([recording.clock or 0.0 for recording in windows.recordings])
    clocks[clocks < DATED_FROM] = np.nan
    return clocks[windows.recording_index] + windows.starts(rate_hz)
