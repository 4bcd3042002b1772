"""The parts of a source, and the ways in which one is given labels."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from semipfl.io.files import Entry
from semipfl.io.formats import read_label_file
from semipfl.io.in_turn import Reader
from semipfl.io.recording_file import RecordingFile
from semipfl.io.tables.label_file import attach
from semipfl.io.vendors import edge_impulse
from semipfl.preprocessing.streams import Interval, Reading, Session


@dataclass(frozen=True)
class Part:
    """Files that can be read without the rest of their source."""

    name: str  # unique within the source, and the same from one listing to the next
    files: tuple[Path, ...]
    sessions: Reader = field(compare=False, repr=False)


def _amended(part: Part, amend: Callable[[list[Session], Reading], None], *files: Path) -> Part:
    def sessions(reading: Reading) -> list[Session]:
        found = list(part.sessions(reading))
        if found and not reading.ignore_labels:
            amend(found, reading)
        return found

    return Part(part.name, tuple(dict.fromkeys([*part.files, *files])), sessions)


def with_label_file(part: Part, entry: Entry, *, shared: bool) -> Part:
    """The file is `shared` when other parts use it too."""

    def amend(sessions: list[Session], reading: Reading) -> None:
        labels = read_label_file(entry, reading)
        for session in sessions:
            attach(labels, session, reading, shared=shared or len(sessions) > 1)

    return _amended(part, amend, entry.on_disk)


def with_label(part: Part, label: str) -> Part:
    """One label for all of a part's samples, unless its files have a column of labels."""

    def amend(sessions: list[Session], reading: Reading) -> None:
        for session in sessions:
            if all(stream.labels is None for stream in session.streams):
                session.intervals = [Interval(-math.inf, math.inf, reading.label_code(label))]

    return _amended(part, amend)


def with_listed_label(part: Part, listed: Entry, name: str, known: dict[str, Any]) -> Part:
    """The label that Edge Impulse lists for the file `name`. The parts share the list, `known`."""

    def amend(sessions: list[Session], reading: Reading) -> None:
        if not known:
            known.update(edge_impulse.listed_labels(RecordingFile(listed, "", reading)))
        for session in sessions:
            if name in known and session.streams:
                edge_impulse.relabel(session, known[name], reading)

    return _amended(part, amend, listed.on_disk)
