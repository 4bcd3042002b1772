"""The files and live segments that a device has, found without reading them."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from semipfl.core.recording import Dataset
from semipfl.core.task import TaskSpec
from semipfl.loading.in_pieces import read_paged
from semipfl.loading.source import Part, source_parts
from semipfl.preprocessing.options import ReadOptions
from semipfl_client.data.archive import Archive, Segment
from semipfl_client.data.growth import appendable_file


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
    live: bool = False


def source_entries(
    source: str, options: ReadOptions, task: TaskSpec, *, evaluation: bool
) -> list[IndexEntry]:
    place = Path(source).resolve()
    how = options.model_dump_json(exclude_defaults=True)  # the same when a release adds options
    return [
        IndexEntry(
            ascii((evaluation, str(place), part.name, how)),
            file_keys(part) or (source,),
            fingerprint(part.files),
            partial(read_paged, part, options, task),
            evaluation,
            sum(map(_size, part.files)),
            appendable_file(part),
        )
        for part in source_parts(source, options)
    ]


def live_entry(archive: Archive, segment: Segment) -> IndexEntry:
    def read() -> Dataset:
        task = archive.task
        return Dataset((archive.read(segment),), task.channels, task.rate_hz, task.classes)

    path = segment.path
    places = (str(path), segment.stream)
    return IndexEntry(path.name, places, fingerprint([path]), read, size=segment.size, live=True)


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
