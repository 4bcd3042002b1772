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
from semipfl.preprocessing.missing_sensors import in_channels
from semipfl.utils.files import sync
from semipfl_client.data.label_book import LabelBook, LabelInterval
from semipfl_client.data.layouts import Layout, Layouts
from semipfl_client.data.live_window import LiveWindow

_HEADER_BYTES = 256
_WINDOWS_IN_A_SEGMENT = 256
_LATE_SECONDS = 30.0  # samples this late by a segment's date begin another


class _Header(Settings):
    format: Literal[1] = 1
    stream: str
    start: float
    date: float
    dated: bool | None = None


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
    layout: Layout
    dated: bool | None = None  # whether `date` is the samples' own; None if that was not stored

    def touches(self, interval: LabelInterval) -> bool:
        start = self.start if interval.place else self.date
        overlaps = interval.start < start + self.seconds and interval.end > start
        return overlaps and interval.place in (None, self.stream)


class Archive:
    """Any process may read it. Only the daemon writes, through a `Recorder`."""

    def __init__(self, state_folder: Path, task: TaskSpec) -> None:
        self.folder = state_folder / "live"
        self.task = task
        self._layout = Layout.of(task)
        self.row = self._layout.row
        self._headers: dict[Path, _Header] = {}

    def files(self) -> list[Path]:
        """The oldest first."""
        return sorted(self.folder.glob("[0-9]" * 10 + ".samples"))

    def segments(self) -> list[Segment]:
        """Those of `all_segments` that have the task's channels."""
        return [segment for segment in self.all_segments() if segment.layout.serves(self.task)]

    def all_segments(self) -> list[Segment]:
        """The recorded segments, oldest first, except any too short for a window."""
        segments = []
        headers = {}
        files = self.files()
        layouts = Layouts.read(self.folder)  # second, since a layout is stored before its segment
        for path in files:
            try:
                status = path.stat()
                header = headers[path] = self._headers.get(path) or _read_header(path)
            except (FileNotFoundError, ValidationError):
                continue
            layout = layouts.at(int(path.stem)) or self._layout
            rows = (status.st_size - _HEADER_BYTES) // layout.row.itemsize
            if rows >= self.task.window:
                times = (header.start, header.date, rows / self.task.rate_hz)
                file = (status.st_size, status.st_mtime)
                segments.append(Segment(path, header.stream, *times, *file, layout, header.dated))
        self._headers = headers
        return segments

    def read(self, segment: Segment) -> Recording:
        """In the task's channels and classes, whichever it was recorded in."""
        values, labels = _read_rows(segment)
        samples = in_channels(values, segment.layout.channels, self.task)
        if samples is None:
            raise DataError(f"{segment.path} lacks some of the task's channels")
        codes = {name: code for code, name in enumerate(self.task.classes)}
        recoded = [*(codes.get(name, UNLABELLED) for name in segment.layout.classes), UNLABELLED]
        labels = np.array(recoded, np.int16)[labels]
        return Recording("live", samples, labels, segment.start, clock=segment.date - segment.start)

    def prepare_for(self, task: TaskSpec) -> None:
        """Call it before the device's task is replaced by `task`."""
        layouts = Layouts.read(self.folder)
        if Layout.of(task) != self._layout and not layouts.from_segment:
            self.folder.mkdir(mode=0o700, exist_ok=True)
            layouts.note(self.folder, 0, self._layout)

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
        self._task = archive.task
        self._has_labels: dict[Path, bool] = {}

    def add(self, window: LiveWindow) -> None:
        if window.task not in (None, self._task):
            self.close()
            self._task = window.task or self._task
        rows = np.empty(len(window.values), Layout.of(self._task).row)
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
        number = int(last[0].stem) + 1 if last else 0
        layouts = Layouts.read(self._archive.folder)
        layout = Layout.of(self._task)
        if layouts.from_segment or layout != Layout.of(self._archive.task):
            layouts.note(self._archive.folder, number, layout)
        path = self._archive.folder / f"{number:010d}.samples"
        header = _Header(
            stream=window.stream, start=window.start, date=window.date, dated=window.dated
        )
        file = path.open("xb")
        file.write(header.model_dump_json().encode().ljust(_HEADER_BYTES))
        self._windows = 0
        self._clock = window.date - window.start
        return file

    def _drop_the_oldest(self) -> None:
        segments = self._archive.all_segments()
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
                labels = _read_rows(segment)[1]
                self._has_labels[segment.path] = bool((labels != UNLABELLED).any())
            except DataError:
                self._has_labels[segment.path] = False
        return self._has_labels[segment.path] or any(map(segment.touches, intervals))


def _read_rows(segment: Segment) -> tuple[np.ndarray, np.ndarray]:
    """The values and labels as they were recorded."""
    content = segment.path.read_bytes()[_HEADER_BYTES:]
    row = segment.layout.row
    rows = np.frombuffer(content, row, len(content) // row.itemsize)
    labels = rows["label"] - 1  # so that the zeros which a power cut leaves are no label
    known = (labels >= UNLABELLED) & (labels < len(segment.layout.classes))
    if not (known.all() and np.isfinite(rows["values"]).all()):
        raise DataError(f"{segment.path} is damaged")
    return rows["values"].copy(), labels


def _size_on_disk(segment: Segment) -> int:
    return max(segment.size, 2**14)  # which also bounds the number of files


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        return _Header.model_validate_json(file.read(_HEADER_BYTES))
