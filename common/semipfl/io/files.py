"""Files, folders and archives as one list of entries. Archives are read, never unpacked."""

import gzip
import io
import lzma
import os
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

from semipfl.core.errors import DataError
from semipfl.preprocessing import limits
from semipfl.preprocessing.names import natural_order, tidy

_DAMAGE = (
    zipfile.BadZipFile,
    tarfile.TarError,
    gzip.BadGzipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
)
_ZIP_REFUSALS = (*_DAMAGE, NotImplementedError, RuntimeError, ValueError, OSError, OverflowError)

Opener = Callable[[], IO[bytes]]


@dataclass(frozen=True)
class Entry:
    path: PurePosixPath  # within the source, without a .gz ending
    shown: str  # for messages
    on_disk: Path  # the file itself, or the archive that holds it
    size: int
    opener: Opener
    depth: int = 0  # archives around it

    @property
    def name(self) -> str:
        return self.path.name.lower()

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The content, decompressed. Damage met while reading it becomes a DataError."""
        if self.size > limits.FILE_BYTES:
            raise DataError(f"{self.shown} is over the limit of {limits.FILE_BYTES >> 30} GiB")
        try:
            with self.opener() as file:
                packed = file.read(2) == b"\x1f\x8b"
                file.seek(0)
                yield io.BufferedReader(_Unpacked(file, self)) if packed else file
        except _DAMAGE as error:
            raise DataError(f"{self.shown} is damaged or cut short: {error}") from None
        except OSError as error:
            raise DataError(f"cannot read {self.shown}: {error.strerror or error}") from None

    def read(self, size: int = -1) -> bytes:
        with self.open() as file:
            return file.read(size)


class _Unpacked(io.RawIOBase):
    """A gzip stream does not declare its size, so the limits are checked as it is read."""

    def __init__(self, file: IO[bytes], entry: Entry) -> None:
        self.packed = file
        self._entry = entry
        self._stream = gzip.GzipFile(fileobj=file)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(min(len(buffer), 2**20))
        buffer[: len(data)] = data
        _check_expansion(
            self._entry.shown, self._stream.tell(), self.packed.tell(), limits.FILE_BYTES
        )
        return len(data)


def share_read(file: IO[bytes], entry: Entry) -> float:
    """How far a file from `Entry.open` has been read, from 0 to 1."""
    raw = getattr(file, "raw", None)
    return min(1.0, (raw.packed if isinstance(raw, _Unpacked) else file).tell() / (entry.size or 1))


def _check_expansion(shown: str, size: int, packed: int, most: int) -> None:
    if size > most:
        raise DataError(f"{shown} unpacks to more than the limit of {most >> 30} GiB")
    if size > max(limits.EXPANSION_FLOOR_BYTES, limits.EXPANSION * packed):
        raise DataError(
            f"{shown} expands to over {limits.EXPANSION} times its size, which is the limit "
            "for archives; if you trust it, unpack it yourself"
        )


def _is_clutter(name: str) -> bool:
    return name.startswith((".", "~$")) or name == "__MACOSX"


def _without_gz(path: PurePosixPath) -> PurePosixPath:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def disk_entry(path: Path, within: str | None = None) -> Entry:
    if not path.is_file():
        problem = "is not an ordinary file" if path.exists() else "does not exist"
        raise DataError(f"{path} {problem}")
    inner = _without_gz(PurePosixPath(within or path.name))
    return Entry(inner, str(path), path, path.stat().st_size, lambda: path.open("rb"))


def folder_entries(folder: Path) -> list[Entry]:
    def refuse(error: OSError) -> None:
        raise DataError(f"cannot read {error.filename}: {error.strerror}")

    entries = []
    visited = set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        visited.add(os.path.realpath(parent))
        folders[:] = [
            name
            for name in folders
            if not _is_clutter(name) and os.path.realpath(Path(parent, name)) not in visited
        ]
        for name in names:
            path = Path(parent, name)
            if not _is_clutter(name) and path.is_file():
                entries.append(disk_entry(path, path.relative_to(folder).as_posix()))
        if len(entries) > limits.FILES:
            raise DataError(f"{folder} holds more than the limit of {limits.FILES:,} files")
    return sorted(entries, key=lambda entry: natural_order(str(entry.path)))


@contextmanager
def seekable(entry: Entry) -> Iterator[IO[bytes]]:
    """For formats that jump about, which a compressed stream can only do by starting again."""
    with entry.open() as file:
        if entry.depth == 0 and file.seekable():
            yield file
        else:
            with tempfile.TemporaryFile() as copy:
                shutil.copyfileobj(file, copy)
                copy.seek(0)
                yield copy


def checked_zip(file: IO[bytes], entry: Entry) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(file)
    except _ZIP_REFUSALS as error:
        raise DataError(f"{entry.shown} is damaged or cut short: {error}") from None
    members = archive.infolist()
    if len(members) > limits.FILES:
        raise DataError(f"{entry.shown} holds more than the limit of {limits.FILES:,} files")
    total = sum(member.file_size for member in members)
    packed = min(entry.size, entry.on_disk.stat().st_size)
    _check_expansion(entry.shown, total, packed, limits.ARCHIVE_BYTES)
    return archive


def is_archive(entry: Entry) -> bool:
    return entry.suffix in (".zip", ".tar", ".tgz")


@contextmanager
def archive_entries(entry: Entry) -> Iterator[list[Entry]]:
    """The files in an archive, which can be opened until the context ends."""
    if entry.depth >= limits.ARCHIVE_DEPTH:
        raise DataError(
            f"{entry.shown}: the limit for archives in archives is {limits.ARCHIVE_DEPTH}"
        )
    with seekable(entry) as file:
        entries = []
        members = _zip_members(file, entry) if entry.suffix == ".zip" else _tar_members(file, entry)
        for name, size, opener in members:
            path = PurePosixPath(name.replace("\\", "/"))
            if path.is_absolute() or ".." in path.parts:
                raise DataError(
                    f"{entry.shown}: its member '{tidy(name[:200])}' points outside the archive"
                )
            if path.name and not any(map(_is_clutter, path.parts)):
                shown = f"{entry.shown}/{tidy(str(path))}"
                entries.append(
                    Entry(_without_gz(path), shown, entry.on_disk, size, opener, entry.depth + 1)
                )
        yield sorted(entries, key=lambda member: natural_order(str(member.path)))


def _zip_members(file: IO[bytes], entry: Entry) -> Iterator[tuple[str, int, Opener]]:
    archive = checked_zip(file, entry)
    for member in archive.infolist():
        if not member.filename.endswith(("/", "\\")):
            shown = f"{entry.shown}/{tidy(member.filename)}"
            yield member.filename, member.file_size, partial(_open_member, archive, member, shown)


def _tar_members(file: IO[bytes], entry: Entry) -> Iterator[tuple[str, int, Opener]]:
    """Ordinary files only: links are never followed."""
    archive = tarfile.TarFile(fileobj=file)
    for count, member in enumerate(archive):
        if count > limits.FILES:
            raise DataError(f"{entry.shown} holds more than the limit of {limits.FILES:,} files")
        if member.isfile() and not member.issparse():
            yield member.name, member.size, cast(Opener, partial(archive.extractfile, member))


def _open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, shown: str) -> IO[bytes]:
    if member.flag_bits & 1:
        raise DataError(f"{shown} is protected by a password; unpack it first")
    try:
        return archive.open(member)
    except _ZIP_REFUSALS as error:
        raise DataError(f"cannot unpack {shown}: {error}") from None
