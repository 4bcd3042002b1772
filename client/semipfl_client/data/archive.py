"""The recording of live samples, in the task's channels and rate, in files of a few minutes."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np
from pydantic import ValidationError

from semipfl.core.errors import DataError
from semipfl.core.recording import UNLABELLED, Recording
from semipfl.core.settings import Settings
from semipfl.core.task import TaskSpec
from semipfl.utils.files import sync
from semipfl_client.data.label_book import LabelBook, LabelInterval
from semipfl_client.data.live_window import LiveWindow

_HEADER_BYTES = 256
_WINDOWS_IN_A_SEGMENT = 256
_LATE_SECONDS = 30.0  # samples this late by a segment's date begin another


class _Header(Settings):
    format: Literal[1] = 1
    stream: str
    start: float
    date: float


@dataclass(frozen=True)
class Segment:
    """Samples with no gap. Neighbours overlap, so that every window lies whole in one of them."""

    path: Path
    stream: str
    start: float  # seconds from the stream's first sample
    date: float  # the same moment in Unix time
    seconds: float
    size: int
    written: float  # by this device's clock

    def touches(self, interval: LabelInterval) -> bool:
        start = self.start if interval.place else self.date
        overlaps = interval.start < start + self.seconds and interval.end > start
        return overlaps and interval.place in (None, self.stream)


class Archive:
    """Any process may read it. Only the daemon writes, through a `Recorder`."""

    def __init__(self, state_folder: Path, task: TaskSpec) -> None:
        self.folder = state_folder / "live"
        self.task = task
        self.row = np.dtype([("values", "<f4", (len(task.channels),)), ("label", "<i2")])
        self._headers: dict[Path, _Header] = {}

    def files(self) -> list[Path]:
        """The oldest first."""
        return sorted(self.folder.glob("[0-9]" * 10 + ".samples"))

    def segments(self) -> list[Segment]:
        """The recorded segments, oldest first, except any too short for a window."""
        segments = []
        headers = {}
        for path in self.files():
            try:
                status = path.stat()
                header = headers[path] = self._headers.get(path) or _read_header(path)
            except (FileNotFoundError, ValidationError):
                continue
            rows = (status.st_size - _HEADER_BYTES) // self.row.itemsize
            if rows >= self.task.window:
                times = (header.start, header.date, rows / self.task.rate_hz)
                segments.append(
                    Segment(path, header.stream, *times, status.st_size, status.st_mtime)
                )
        self._headers = headers
        return segments

    def read(self, segment: Segment) -> Recording:
        content = segment.path.read_bytes()[_HEADER_BYTES:]
        rows = np.frombuffer(content, self.row, len(content) // self.row.itemsize)
        labels = rows["label"] - 1  # so that the zeros which a power cut leaves are no label
        known = (labels >= UNLABELLED) & (labels < len(self.task.classes))
        if not (known.all() and np.isfinite(rows["values"]).all()):
            raise DataError(f"{segment.path} is damaged")
        clock = segment.date - segment.start
        return Recording("live", rows["values"].copy(), labels, segment.start, clock=clock)

    def make_durable(self, interval: LabelInterval) -> None:
        """Sync to disk the samples that this interval labels."""
        for segment in self.segments():
            if segment.touches(interval):
                sync(segment.path)
                sync(self.folder)


class Recorder:
    """Appends live windows to the archive. Past `megabytes`, the oldest unlabelled ones go."""

    def __init__(self, archive: Archive, book: LabelBook, megabytes: float) -> None:
        self._archive = archive
        self._book = book
        self._room = megabytes * 2**20
        self._file: BinaryIO | None = None
        self._windows = 0
        self._clock = 0.0
        self._has_labels: dict[Path, bool] = {}

    def add(self, window: LiveWindow) -> None:
        rows = np.empty(len(window.values), self._archive.row)
        rows["values"] = window.values
        rows["label"] = window.labels + 1
        late = window.date - window.start > self._clock + _LATE_SECONDS
        full = self._windows >= _WINDOWS_IN_A_SEGMENT
        try:
            if self._file is None or full or late or not window.follows:
                self._file = self._begin(window)
            else:
                rows = rows[-self._archive.task.hop :]
            self._file.write(rows.tobytes())
            self._file.flush()
        except OSError:
            self.close()  # rows that are missing would shift all later ones in time
            raise
        self._windows += 1

    def close(self) -> None:
        file = self._file
        self._file = None
        if file is not None:
            with file:
                os.fsync(file.fileno())

    def _begin(self, window: LiveWindow) -> BinaryIO:
        self.close()
        self._archive.folder.mkdir(mode=0o700, exist_ok=True)
        self._drop_the_oldest()
        last = self._archive.files()[-1:]
        path = self._archive.folder / f"{int(last[0].stem) + 1 if last else 0:010d}.samples"
        header = _Header(stream=window.stream, start=window.start, date=window.date)
        file = path.open("xb")
        file.write(header.model_dump_json().encode().ljust(_HEADER_BYTES))
        self._windows = 0
        self._clock = window.date - window.start
        return file

    def _drop_the_oldest(self) -> None:
        segments = self._archive.segments()
        if sum(map(_size_on_disk, segments)) <= self._room:
            return
        with self._book.locked():
            intervals = [
                interval
                for interval in self._book.intervals()
                if interval.label and interval.file is None
            ]
            used = 0
            for newer, segment in enumerate(reversed(segments)):
                if not self._is_labelled(segment, intervals):
                    used += _size_on_disk(segment)
                    if used > self._room and newer:  # a question about the last may be open
                        segment.path.unlink(missing_ok=True)
                        del self._has_labels[segment.path]

    def _is_labelled(self, segment: Segment, intervals: Sequence[LabelInterval]) -> bool:
        if segment.path not in self._has_labels:
            try:
                labels = self._archive.read(segment).labels
                self._has_labels[segment.path] = bool((labels != UNLABELLED).any())
            except DataError:
                self._has_labels[segment.path] = False
        return self._has_labels[segment.path] or any(map(segment.touches, intervals))


def _size_on_disk(segment: Segment) -> int:
    return max(segment.size, 2**14)  # which also bounds the number of files


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        return _Header.model_validate_json(file.read(_HEADER_BYTES))
