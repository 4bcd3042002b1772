"""Reads a table that never ends, with the same reader as a file."""

import io
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from semipfl.core.errors import DataError
from semipfl.core.recording import UNLABELLED
from semipfl.core.task import TaskSpec
from semipfl.io.files import Entry
from semipfl.io.formats import read_file
from semipfl.loading.for_task import read_for_task
from semipfl.loading.source import Part
from semipfl.preprocessing.names import listing, name_key
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.streams import Reading, Session, Stream
from semipfl.preprocessing.timeline import typical_step
from semipfl_client.live.interleaved import InterleavedRows

_HEAD_LINES = 32
_LINES_OF_PATIENCE = 200
_MOST_LINES_FOR_A_WINDOW = 100_000


class LiveTable:
    """Each piece is read under the table's first lines, which tell the reader its form."""

    def __init__(
        self, source: str, options: ReadOptions, task: TaskSpec, warn: Callable[[str], None]
    ) -> None:
        self._source = source
        self.task = task
        self._warn = warn
        self._options = options
        self._head: list[str] = []
        self._head_rows = 0
        self._first: Stream | None = None
        self._interleaved: InterleavedRows | None = None
        self._rows = 0
        self._needed: set[str] = set()  # a hole in any other channel must cost nothing
        self._time_unit = "s"
        self.has_clock = False

    def feed(self, lines: list[str], *, patient: bool, final: bool) -> Stream | None:
        """New rows, with times and the task's labels; None until they first fill a window.

        `patient` waits for more lines, if the first few make no sense on their own.
        """
        if self._interleaved is not None:
            return self._interleaved.merged(self._streams(self._head + lines)) if lines else None
        if self._first is not None:
            return (
                self._new_rows(self._read(self._head + lines), self._head_rows) if lines else None
            )
        lines = self._head + lines
        try:
            self._require_fit(lines)
            streams = self._streams(lines)
        except DataError:
            if not patient or final or len(lines) > _LINES_OF_PATIENCE:
                raise
            streams = []
        stream = streams[0] if streams else None
        if stream is None or not (final or self._fills_a_window(stream)):
            if len(lines) > (_MOST_LINES_FOR_A_WINDOW if stream else _LINES_OF_PATIENCE):
                raise DataError(
                    f"{self._source}: {len(lines):,} lines do not fill one window; "
                    "check the time column, --time-unit and --subjects"
                )
            self._head = lines
            return None
        if len(streams) > 1:
            return self._interleave(lines, streams)
        self._settle(lines, stream)
        return self._new_rows(stream, 0)

    def _require_fit(self, lines: list[str]) -> None:
        """Whether the channels are there. Their units are judged later, on more samples."""

        def two_rows(reading: Reading) -> list[Session]:
            sessions = self._sessions(lines, reading)
            self._needed = {name for s in sessions for own in s.streams for name in own.channels}
            for session in sessions:
                session.streams = [
                    Stream(
                        s.channels, s.units, np.zeros((2, len(s.channels)), np.float32), rate=rate
                    )
                    for s in session.streams
                ]
            return sessions

        rate = self.task.rate_hz
        read_for_task(Part("", (), two_rows), self._options, self.task, ignore_labels=True)

    def _fills_a_window(self, stream: Stream) -> bool:
        if stream.times is None:
            return (len(stream.values) + 1) / stream.rate >= self.task.window_seconds
        seconds = np.abs(np.diff(stream.times)).sum() + 2 * typical_step(stream.times)
        return len(stream.times) >= min(8, self.task.window) and seconds >= self.task.window_seconds

    def _settle(self, lines: list[str], first: Stream) -> None:
        """Keep as few of the first lines as give the same columns."""
        self._options = self._options.model_copy(update={"time_unit": self._time_unit})
        self._head = lines
        self._head_rows = len(first.values)
        count = _HEAD_LINES
        while count < len(lines):
            try:
                head = self._read(lines[:count])
            except DataError:
                head = None
            if head is not None and head.channels == first.channels and len(head.values) >= 16:
                self._head = lines[:count]
                self._head_rows = len(head.values)
                break
            count *= 2
        self._first = replace(first, values=first.values[:1].copy(), times=None, labels=None)

    def _interleave(self, lines: list[str], streams: list[Stream]) -> Stream | None:
        """As `_settle`, for a table with a row for each sensor. Returns its first rows."""
        if not self.has_clock:
            raise DataError(f"{self._source} has a row for each sensor, so each row needs a time")
        self._options = self._options.model_copy(update={"time_unit": self._time_unit})
        self._head = lines[: _HEAD_LINES * 4]
        head = self._streams(self._head)
        if [own.channels for own in head] != [own.channels for own in streams]:
            self._head = lines
            head = streams
        self._interleaved = InterleavedRows(self._source, head, self._warn)
        return self._interleaved.merged(streams, with_head=True)

    def _new_rows(self, stream: Stream | None, skip: int) -> Stream | None:
        first = self._first
        if stream is None or first is None or not set(first.channels) <= set(stream.channels):
            raise DataError(f"{self._source}: the lines do not fit the header at its start")
        stream.keep_columns([stream.channels.index(name) for name in first.channels])
        values = stream.values[skip:]
        if stream.times is None:
            times = (self._rows + np.arange(len(values))) / stream.rate
        else:
            times = stream.times[skip:]
        self._rows += len(values)
        labels = np.full(len(values), UNLABELLED, np.int16)
        if stream.labels is not None:
            labels = stream.labels[skip:]
        return Stream(first.channels, first.units, values, times, labels=labels)

    def _read(self, lines: list[str]) -> Stream | None:
        return next(iter(self._streams(lines)), None)

    def _streams(self, lines: list[str]) -> list[Stream]:
        reading = Reading(self._options, needed=self._needed.__contains__)
        sessions = self._sessions(lines, reading)
        if not sessions or not sessions[0].streams:
            return []
        if len(sessions) > 1:
            subjects = listing(session.subject for session in sessions)
            raise DataError(f"{self._source} holds the subjects {subjects}: choose with --subjects")
        for warning in reading.warnings():
            self._warn(warning)
        streams = sessions[0].streams
        self._time_unit = sessions[0].time_unit
        self.has_clock = streams[0].times is not None
        for stream in streams:
            if stream.labels is not None:
                stream.labels = self._task_codes(reading.label_names)[stream.labels]
        return streams

    def _sessions(self, lines: list[str], reading: Reading) -> list[Session]:
        content = "".join(lines).encode(errors="surrogateescape")
        entry = Entry(
            PurePosixPath("live.csv"),
            self._source,
            Path(),
            len(content),
            lambda: io.BytesIO(content),
        )
        return read_file(entry, next(iter(self._options.subjects), "live"), reading)

    def _task_codes(self, names: list[str]) -> np.ndarray:
        """A wrong label is no reason to lose samples that cannot be sent again."""
        known = {name_key(name): code for code, name in enumerate(self.task.classes)}
        if unknown := [name for name in names if name_key(name) not in known]:
            self._warn(f"{self._source}: ignored labels that the task lacks: {listing(unknown)}")
        codes = [known.get(name_key(name), UNLABELLED) for name in names]
        return np.array([*codes, UNLABELLED], np.int16)
