"""The labels that a device's owner gives, in a file that any process may append to."""

import fcntl
import hashlib
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import ValidationError

from semipfl.core.errors import DataError, StateError
from semipfl.core.recording import UNLABELLED
from semipfl.core.settings import Settings
from semipfl.core.task import TaskSpec
from semipfl.preprocessing.names import listing, name_key
from semipfl.preprocessing.quality import NOT_WORN, UNKNOWN
from semipfl.utils.files import sync

log = logging.getLogger(__name__)

_ROUNDING_SECONDS = 1e-3  # times are printed to the millisecond
NOT_WORN_ANSWER = "not worn"
NONE_OF_THESE = "none of these"
_STATUSES = {
    name_key(NOT_WORN_ANSWER): NOT_WORN,
    name_key(NONE_OF_THESE): UNKNOWN,
    name_key(UNKNOWN): UNKNOWN,
}


class LabelInterval(Settings):
    """A label for an interval of a data file, of a live stream, or else of Unix time."""

    format: Literal[1, 2] = 1  # 2 with `status` or `undo`
    label: str | None  # None takes the labels of the interval away
    start: float
    end: float
    file: str | None = None
    stream: str | None = None
    asked: bool = False  # the answer to a question
    status: str | None = None  # in place of a label: "not_worn", or "unknown" for none of these
    undo: bool = False  # withdraws the latest line that is otherwise the same

    @property
    def activity(self) -> str | None:
        """What the wearer said. None if the interval only takes labels away."""
        return self.label or self.status

    @property
    def id(self) -> str:
        return hashlib.sha256(self.model_copy(update={"undo": False}).line()).hexdigest()[:16]

    def line(self) -> bytes:
        """As it is stored: in the first format, unless it needs the second."""
        if self.status is None and not self.undo:
            first = self.model_copy(update={"format": 1})
            return first.model_dump_json(exclude={"status", "undo"}).encode()
        return self.model_copy(update={"format": 2}).model_dump_json().encode()

    @property
    def place(self) -> str | None:
        """What the times count from."""
        return self.file or self.stream


class LabelBook:
    """One JSON line for each interval. Where intervals overlap, the later one counts."""

    def __init__(self, state_folder: Path) -> None:
        self.path = state_folder / "labels.jsonl"
        self._reported: set[int] = set()

    def add(self, interval: LabelInterval) -> None:
        """Returns once the interval would survive a power cut."""
        with self.locked() as descriptor:
            self.append(descriptor, interval)

    def append(self, descriptor: int, interval: LabelInterval) -> None:
        """`add`, for a caller that holds the lock."""
        size = os.fstat(descriptor).st_size
        torn = size > 0 and os.pread(descriptor, 1, size - 1) != b"\n"
        line = b"\n" * torn + interval.line() + b"\n"
        try:
            while line:
                line = line[os.write(descriptor, line) :]
            os.fsync(descriptor)
            sync(self.path.parent)
        except OSError as error:
            os.ftruncate(descriptor, size)
            raise StateError(f"cannot write {self.path}: {error.strerror}") from None

    def undo(self, interval_id: str | None = None) -> LabelInterval:
        """Withdraw an interval, by default the latest. What it had covered counts again."""
        with self.locked() as descriptor:
            for interval in reversed(self.intervals()):
                if interval_id in (None, interval.id):
                    self.append(descriptor, interval.model_copy(update={"undo": True}))
                    return interval
        raise DataError("there is no such label to undo" if interval_id else "there are no labels")

    def intervals(self) -> list[LabelInterval]:
        """Those that have not been undone, the oldest first."""
        standing: list[LabelInterval] = []
        for interval in self._lines():
            if not interval.undo:
                standing.append(interval)
                continue
            for index in reversed(range(len(standing))):
                if standing[index].start == interval.start and standing[index].id == interval.id:
                    del standing[index]
                    break
        return standing

    def _lines(self) -> list[LabelInterval]:
        try:
            lines = self.path.read_bytes().splitlines(keepends=True)
        except FileNotFoundError:
            return []
        intervals = []
        for number, line in enumerate(lines, 1):
            try:
                intervals.append(
                    LabelInterval.model_validate_json(line.removeprefix(b"\xef\xbb\xbf"))
                )
            except ValidationError:
                # A last line with no end is being written, or was never acknowledged.
                if line.endswith(b"\n") and line.strip() and number not in self._reported:
                    self._reported.add(number)
                    log.warning("warning: %s, line %d: damaged, and skipped", self.path, number)
        return intervals

    @contextmanager
    def locked(self) -> Iterator[int]:
        """Hold the lock that every writer takes. Yields the descriptor for `append`."""
        descriptor = open_shared(self.path, os.O_RDWR | os.O_APPEND)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield descriptor
        finally:
            os.close(descriptor)


def open_shared(path: Path, flags: int) -> int:
    """Open or make a file of the state folder, such that `sudo` does not lock the daemon out."""
    descriptor = os.open(path, flags | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    folder = path.parent.stat()
    file = os.fstat(descriptor)
    if os.geteuid() == 0 and file.st_uid != folder.st_uid and file.st_size == 0:
        os.fchown(descriptor, folder.st_uid, folder.st_gid)
    return descriptor


def find_class(task: TaskSpec, label: str) -> str:
    """The task's own spelling."""
    for name in task.classes:
        if name_key(name) == name_key(label):
            return name
    raise DataError(
        f"the coordinator does not know the label {label!r:.60} "
        f"(it knows: {listing(task.classes, 40)})"
    )


def find_answer(task: TaskSpec, answer: str) -> tuple[str | None, str | None]:
    """A class and no status, or no class and the status for "not worn" or "none of these"."""
    key = name_key(answer)
    is_class = any(name_key(name) == key for name in task.classes)
    if not is_class and key in _STATUSES:
        return None, _STATUSES[key]
    return find_class(task, answer), None


def inside(starts: np.ndarray, task: TaskSpec, start: float, end: float) -> np.ndarray:
    """Which windows lie wholly in an interval. An end at a window's last sample will do."""
    last = starts + task.window_seconds - 1 / task.rate_hz
    return (starts >= start - _ROUNDING_SECONDS) & (last <= end + _ROUNDING_SECONDS)


def apply_intervals(
    intervals: Sequence[LabelInterval],
    task: TaskSpec,
    labels: np.ndarray,
    starts: np.ndarray,
    dates: np.ndarray,
) -> np.ndarray:
    """The labels of one file's windows, given the intervals on that file and on Unix time."""
    labels = labels.copy()
    codes = {name: code for code, name in enumerate(task.classes)}
    dated = dates[np.isfinite(dates)]
    first, last = (dated.min(), dated.max() + task.window_seconds) if len(dated) else (0, -1)
    for interval in intervals:
        if interval.place is None and (interval.end < first or interval.start > last):
            continue
        times = dates if interval.place is None else starts
        code = codes.get(interval.label or "", UNLABELLED)
        touched = _touched(times, task, interval)
        labels[touched & (labels != code)] = UNLABELLED  # such a window holds two activities
        labels[inside(times, task, interval.start, interval.end)] = code
    return labels


def set_aside(
    intervals: Sequence[LabelInterval], task: TaskSpec, starts: np.ndarray, dates: np.ndarray
) -> np.ndarray:
    """Which windows of one file the wearer called not worn, or none of the classes."""
    aside = np.zeros(len(starts), bool)
    for interval in intervals:
        times = dates if interval.place is None else starts
        if interval.status is not None:
            aside |= _touched(times, task, interval)
        elif aside.any():
            aside &= ~inside(times, task, interval.start, interval.end)
    return aside


def _touched(starts: np.ndarray, task: TaskSpec, interval: LabelInterval) -> np.ndarray:
    ends = starts + task.window_seconds
    return (starts < interval.end - _ROUNDING_SECONDS) & (ends > interval.start + _ROUNDING_SECONDS)
