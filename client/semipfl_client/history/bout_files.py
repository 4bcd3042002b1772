"""The history on disk: files of one record a line, which are only appended to.

`days/DATE.bouts` holds the records that start on that day in UTC, so no zone is ever stored.
`undated/NAME.bouts` holds those of one recording that has no dates.
"""

import json
import logging
import os
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from pathlib import Path

from pydantic import ValidationError

from semipfl.core.errors import StateError
from semipfl.utils.files import sync, write_atomically
from semipfl_client.history.record import LONGEST_MS, Origin, Record
from semipfl_client.history.timeline import Coverage

log = logging.getLogger(__name__)

DAY_MS = 86_400_000
_EPOCH = date(1970, 1, 1)
_ARRIVAL_SLACK_MS = LONGEST_MS  # two reckonings of one stream's clock differ by less
_writing = threading.Lock()  # only the daemon writes to a state folder's history
_reported: set[Path] = set()


class BoutFiles:
    """Reads all `folders` as one history, and writes to the last.

    So a report can add to a scratch folder what the daemon has not entered, and change nothing.
    """

    def __init__(self, *folders: Path) -> None:
        self.folders = folders

    def dated(self, start: int, end: int) -> Iterator[Record]:
        """The records that touch this span of Unix milliseconds, the earliest written first."""
        for name in _days_holding(start, end):
            for record in self.records(name):
                clock = record.origin.clock or 0
                if clock + record.start < end and clock + record.end > start:
                    yield record

    def day_starts(self) -> list[int]:
        """Unix milliseconds of the UTC days that have records, in order."""
        names = self._names("days/[12][0-9][0-9][0-9]-[01][0-9]-[0-3][0-9].bouts")
        return [(date.fromisoformat(Path(name).stem) - _EPOCH).days * DAY_MS for name in names]

    def undated_names(self) -> list[str]:
        return self._names("undated/*.bouts")

    def paths(self) -> list[Path]:
        return sorted(path for folder in self.folders for path in folder.glob("*/*.bouts"))

    def records(self, name: str) -> Iterator[Record]:
        for folder in self.folders:
            yield from _read(folder / name)

    def append(self, records: Iterable[Record], recording: str = "") -> None:
        """Returns once they would survive a power cut. `recording` names undated ones."""
        lines = defaultdict(list)
        for record in records:
            lines[_file_of(record.origin, record.start, recording)].append(_line(record))
        for name, own in lines.items():
            with _writing:
                _append(self.folders[-1] / name, b"".join(own))

    def add_new(self, records: Iterable[Record], recording: str = "") -> None:
        """`append` the parts that the history does not have yet from the same file or stream."""
        for record in records:
            origin = record.origin
            known = self.coverage(origin, record.start, record.end, recording)
            new = [part for bout in record.bouts() for part in known.claim(bout)]
            self.append([Record.of(origin, new)] if new else [], recording)

    def coverage(self, origin: Origin, start: int, end: int, recording: str = "") -> Coverage:
        """What is there from this origin around a span, in the origin's own milliseconds."""
        clock = origin.clock
        if clock is None:
            records = self.records(_file_of(origin, start, recording))
        else:
            records = self.dated(clock + start - _ARRIVAL_SLACK_MS, clock + end + _ARRIVAL_SLACK_MS)
        coverage = Coverage()
        for record in records:
            if record.origin.place == origin.place:
                # A file may be replaced by a later one, whose own times start at 0 again.
                shift = (record.origin.clock or 0) - (clock or 0) if origin.file else 0
                for span in record.spans(shift):
                    coverage.add(*span)
        return coverage

    def forget(self, file: str, span: tuple[int, int] | None, recordings: Iterable[str]) -> None:
        """Remove what a file gave in a span of Unix milliseconds, and to undated recordings."""
        names = [*(_days_holding(*span) if span else ()), *map(_undated_file, recordings)]
        for path in (self.folders[-1] / name for name in names):
            with _writing:
                records = list(_read(path))
                kept = [record for record in records if record.origin.file != file]
                if len(kept) < len(records):
                    write_atomically(path, b"".join(map(_line, kept)))

    def _names(self, pattern: str) -> list[str]:
        found = (path.relative_to(top) for top in self.folders for path in top.glob(pattern))
        return sorted(set(map(str, found)))


def make_folders(folder: Path) -> None:
    """A folder of the history, and the history's own."""
    for path in (folder.parent, folder):
        if not path.is_dir():
            path.mkdir(mode=0o700, exist_ok=True)
            sync(path.parent)


def _days_holding(start: int, end: int) -> list[str]:
    return list(map(_day_file, range((start - LONGEST_MS) // DAY_MS, end // DAY_MS + 1)))


def _day_file(number: int) -> str:
    return f"days/{_EPOCH + timedelta(days=number)}.bouts"


def _undated_file(recording: str) -> str:
    return f"undated/{recording}.bouts"


def _file_of(origin: Origin, start: int, recording: str) -> str:
    if origin.clock is None:
        return _undated_file(recording or origin.place.encode().hex()[:128])
    return _day_file((origin.clock + start) // DAY_MS)


def _line(record: Record) -> bytes:
    # Not pydantic's writer, which refuses a file's name that is not Unicode.
    values = {"format": record.format, **record.model_dump(exclude_defaults=True)}
    return json.dumps(values, separators=(",", ":")).encode() + b"\n"


def _append(path: Path, lines: bytes) -> None:
    make_folders(path.parent)
    descriptor = os.open(path, os.O_RDWR | os.O_APPEND | os.O_CREAT, 0o600)
    try:
        size = os.fstat(descriptor).st_size
        if size and os.pread(descriptor, 1, size - 1) != b"\n":
            size = os.pread(descriptor, size, 0).rfind(b"\n") + 1
            os.ftruncate(descriptor, size)  # what a power cut or a full disk left of a line
        while lines:
            lines = lines[os.write(descriptor, lines) :]
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
    if not size:
        sync(path.parent)


def _read(path: Path) -> Iterator[Record]:
    try:
        file = path.open("rb")
    except (FileNotFoundError, NotADirectoryError):
        return
    with file:
        for line in file:
            if not line.endswith(b"\n"):  # it is being written, or was cut short
                return
            values = None
            try:
                values = json.loads(line)
                yield Record.model_validate(values)
            except (ValidationError, ValueError, RecursionError):
                version = values.get("format") if isinstance(values, dict) else None
                if isinstance(version, int) and version > 1:
                    raise StateError(f"{path} was written by a newer semipfl: upgrade") from None
                if path not in _reported:
                    _reported.add(path)
                    log.warning("warning: %s has a damaged line, whose minutes are missing", path)
