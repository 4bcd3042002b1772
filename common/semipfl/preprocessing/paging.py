"""Arrays that may outgrow memory: beyond a budget, their pages are in one temporary file.

Code that may be handed one goes through it by `pieces`, and takes a long stretch with `view`.
It then does the same to a paged array as to an ordinary one.
"""

import bisect
import contextlib
import math
import os
import tempfile
from collections.abc import Iterator, Sequence
from typing import IO, Any, cast

import numpy as np

from semipfl.core.errors import DataError

PIECE = 32_768
MEMORY_BYTES = 8 * 2**20
_PAGE_BYTES = 2**16
_ON_DISK = "/var/tmp"  # /tmp is memory on many boards

Run = tuple[int, int]


def pieces(first: int, stop: int, size: int = PIECE) -> Iterator[Run]:
    """(first, stop) ranges of at most `size` rows that cover the given range."""
    return ((start, min(start + size, stop)) for start in range(first, stop, size))


class Scratch:
    """Numbered pages. Those that fit in `memory_bytes` never reach the file, which has no name."""

    def __init__(self, memory_bytes: int = MEMORY_BYTES) -> None:
        self._file: IO[bytes] | None = None
        self._memory = np.empty((memory_bytes // _PAGE_BYTES, _PAGE_BYTES), np.uint8)
        self._taken = 0
        self.free: list[int] = []

    def take(self) -> int:
        if self.free:
            return self.free.pop()
        self._taken += 1
        return self._taken - 1

    def copy(self, page: int, offset: int, data: np.ndarray, *, write: bool) -> None:
        """Write the bytes `data` to a page, or fill them from it."""
        if page < len(self._memory):
            held = self._memory[page, offset : offset + len(data)]
            np.copyto(*((held, data) if write else (data, held)))
            return
        folder = _folder() if self._file is None else ""
        try:
            self._file = self._file or tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            file = cast(Any, self._file)
            file.seek((page - len(self._memory)) * _PAGE_BYTES + offset)
            (file.write if write else file.readinto)(data.data)
        except OSError as error:
            raise DataError(
                f"a long recording needs temporary space in {_folder()}: {error.strerror}. "
                "Free some, or name another folder in TMPDIR"
            ) from None

    def __del__(self) -> None:
        if self._file is not None:
            with contextlib.suppress(OSError):  # what could not be written is no longer wanted
                self._file.close()


def _folder() -> str:
    chosen = any(name in os.environ for name in ("TMPDIR", "TEMP", "TMP"))
    return _ON_DISK if not chosen and os.access(_ON_DISK, os.W_OK) else tempfile.gettempdir()


class _Pages:
    """The bytes of one array. A page is taken when it is first written."""

    def __init__(self, scratch: Scratch) -> None:
        self.scratch = scratch
        self._numbers: dict[int, int] = {}

    def copy(self, position: int, array: np.ndarray, *, write: bool) -> None:
        data = array.reshape(-1).view(np.uint8)
        while len(data):
            place, offset = divmod(position, _PAGE_BYTES)
            size = min(len(data), _PAGE_BYTES - offset)
            if write and place not in self._numbers:
                self._numbers[place] = self.scratch.take()
            if place in self._numbers:
                self.scratch.copy(self._numbers[place], offset, data[:size], write=write)
            data = data[size:]
            position += size

    def release(self, first: int, stop: int) -> None:
        """Give back the pages that are no longer needed once `stop` bytes shrink to `first`."""
        for place in range(-(-first // _PAGE_BYTES), stop // _PAGE_BYTES + 1):
            if place in self._numbers:
                self.scratch.free.append(self._numbers.pop(place))

    def __del__(self) -> None:
        self.scratch.free.extend(self._numbers.values())


class PagedArray:
    """Indexed like an array, by rows and then columns. What indexing returns is a copy."""

    def __init__(self, pages: _Pages, shape: Sequence[int], dtype: Any, first: int = 0) -> None:
        self.pages = pages
        self.shape = tuple(shape)
        self.dtype = np.dtype(dtype)
        self.first = first
        self._row_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            return self[key[0]][:, key[1]]
        if isinstance(key, slice) and key.step is None:
            first, stop, _ = key.indices(len(self))
            rows = np.zeros((max(0, stop - first), *self.shape[1:]), self.dtype)
            self.pages.copy((self.first + first) * self._row_bytes, rows, write=False)
            return rows
        if isinstance(key, int | np.integer):
            row = range(len(self))[key]
            return self[row : row + 1][0]
        wanted = np.arange(*key.indices(len(self))) if isinstance(key, slice) else key
        found = np.empty((len(wanted), *self.shape[1:]), self.dtype)
        for piece in np.unique(wanted // PIECE):
            here = wanted // PIECE == piece
            low = wanted[here].min()
            found[here] = self[low : wanted[here].max() + 1][wanted[here] - low]
        return found

    def __setitem__(self, key: Any, value: Any) -> None:
        rows, columns = key if isinstance(key, tuple) else (key, None)
        first, stop, _ = rows.indices(len(self))
        for low, high in pieces(first, stop):
            given = value[low - first : high - first] if np.ndim(value) else value
            if columns is None:
                block = np.empty((high - low, *self.shape[1:]), self.dtype)
                block[:] = given
            else:
                block = self[low:high]
                block[:, columns] = given
            self.pages.copy((self.first + low) * self._row_bytes, block, write=True)

    def resize(self, shape: Sequence[int], refcheck: bool = True) -> None:
        """Change the number of rows of an array that is no view."""
        self.pages.release(shape[0] * self._row_bytes, len(self) * self._row_bytes)
        self.shape = tuple(shape)


def allocate(scratch: Scratch | None, shape: Sequence[int], dtype: Any) -> np.ndarray:
    """An array that is yet to be filled: paged, or without a scratch an ordinary one."""
    if scratch is None:
        return np.empty(shape, dtype)
    return cast(np.ndarray, PagedArray(_Pages(scratch), shape, dtype))


def scratch_of(array: object) -> Scratch | None:
    return array.pages.scratch if isinstance(array, PagedArray) else None


def view(array: Any, first: int, stop: int) -> np.ndarray:
    """Some rows, without reading them."""
    if not isinstance(array, PagedArray):
        return array[first:stop]
    shape = (stop - first, *array.shape[1:])
    return cast(np.ndarray, PagedArray(array.pages, shape, array.dtype, array.first + first))


def with_columns(array: np.ndarray, columns: Sequence[int]) -> np.ndarray:
    """A copy that has only these columns."""
    kept = allocate(scratch_of(array), (len(array), len(columns)), array.dtype)
    for first, stop in pieces(0, len(array)):
        kept[first:stop] = array[first:stop, list(columns)]
    return kept


def first_at(times: np.ndarray, run: Run, time: float) -> int:
    """The first row of a run of rising times that is at or after a time."""
    if scratch_of(times):
        return bisect.bisect_left(cast(Any, times), time, *run)
    return run[0] + int(np.searchsorted(times[slice(*run)], time))
