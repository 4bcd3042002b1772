"""Viewed windows (features, for most methods), computed once and kept on disk."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from semipfl import __version__
from semipfl.data.windows import Windows
from semipfl.errors import StateError
from semipfl.files import atomic_file, write_atomically
from semipfl.message import Message
from semipfl.methods.seam import AnyMethod
from semipfl.wire.codec import pack, unpack


@dataclass(frozen=True)
class CachedViews:
    path: Path
    row: np.dtype  # of one viewed window, shape included
    labels: np.ndarray
    follows: np.ndarray

    def read(self, rows: np.ndarray) -> np.ndarray:
        """The rows with these rising indices. The rest of the file never enters memory."""
        inputs = np.empty(len(rows), self.row)
        filled = 0
        with self.path.open("rb") as file:
            for run in np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1) if len(rows) else ():
                file.seek(int(run[0]) * self.row.itemsize)
                file.readinto(inputs[filled : filled + len(run)].data)
                filled += len(run)
        return inputs


class ViewCache:
    def __init__(self, folder: Path, method: AnyMethod) -> None:
        folder.mkdir(exist_ok=True)
        self._folder, self._method = folder, method
        self._used: set[str] = set()

    def get(self, files: Sequence[Path], how: str, read: Callable[[], Windows]) -> CachedViews:
        """The views of `files`, read in the way that `how` describes."""
        stamps = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
        made_by = (__version__, self._method.view_name, self._method.task.model_dump_json())
        key = hashlib.sha256(repr((made_by, how, stamps)).encode()).hexdigest()[:32]
        self._used.add(key)
        try:
            return self._load(key)
        except (OSError, StateError):
            self._compute(key, read())
            return self._load(key)

    def drop_unused(self) -> None:
        for path in self._folder.iterdir():
            if path.stem not in self._used:
                path.unlink(missing_ok=True)

    def _load(self, key: str) -> CachedViews:
        path = self._folder / f"{key}.views"
        index = unpack(path.with_suffix(".index").read_bytes(), "the cache")
        sample, labels = index.arrays["sample"], index.arrays["labels"]
        row = np.dtype((sample.dtype, sample.shape[1:]))
        if path.stat().st_size != len(labels) * row.itemsize:
            raise StateError(f"{path} is cut short")
        return CachedViews(path, row, labels, index.arrays["follows"])

    def _compute(self, key: str, windows: Windows) -> None:
        path = self._folder / f"{key}.views"
        with atomic_file(path) as file:
            for batch in windows.batches():
                file.write(self._method.view(batch).tobytes())
        sample = self._method.view_all(windows.select(slice(0)))
        arrays = {"sample": sample, "labels": windows.labels, "follows": windows.follows}
        write_atomically(path.with_suffix(".index"), pack(Message("views", arrays)))
