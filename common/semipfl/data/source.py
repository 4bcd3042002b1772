"""The way in for every command: a file, a folder, an archive or the word `demo`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from semipfl.data.assemble import assemble, select_classes, shared_channels
from semipfl.data.layout import Part, source_parts
from semipfl.data.options import ReadOptions
from semipfl.data.recording import Dataset
from semipfl.data.session import Reading, Session
from semipfl.errors import DataError

__all__ = ["Part", "read_source", "source_files", "source_parts"]


def read_source(source: str | Path, options: ReadOptions | None = None) -> Dataset:
    reading = Reading(options or ReadOptions())
    sessions = read_sessions(source_parts(source), reading)
    channels = shared_channels(sessions, reading)
    dataset = assemble(sessions, reading, channels, reading.options.rate)
    return replace(select_classes(dataset, reading.options.classes), warnings=reading.warnings())


def source_files(source: str | Path) -> list[Path]:
    return list(dict.fromkeys(file for part in source_parts(source) for file in part.files))


def read_sessions(parts: Sequence[Part], reading: Reading) -> list[Session]:
    sessions = [session for part in parts for session in part.sessions(reading)]
    if not sessions:
        raise DataError("no recordings")
    return sessions
