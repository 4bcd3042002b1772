"""Reads only the end of a long table that a logger keeps appending to."""

import tempfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from semipfl.core.errors import DataError
from semipfl.core.recording import Dataset
from semipfl.core.task import TaskSpec
from semipfl.core.windows import Windows
from semipfl.loading.for_task import read_for_task
from semipfl.loading.source import Part
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.windows import cut_windows
from semipfl.utils.encodings import marked_encoding
from semipfl_client.data.feature_cache import CachedFeatures
from semipfl_client.data.lines import preamble
from semipfl_client.data.window_table import WindowTable

OVERLAP_BYTES = 2**18  # read again, so that the windows across the old end are whole
_MOST_NEW_BYTES = 2**25


def appendable_file(part: Part) -> Path | None:
    plain = len(part.files) == 1 and part.files[0].suffix.lower() in (".csv", ".tsv", ".txt")
    return part.files[0] if plain else None


def bookmark(file: Path) -> dict[str, Any]:
    """The file's size and checksum. Taken before reading, since the file may grow meanwhile."""
    size = file.stat().st_size
    return {"size": size, "checksum": _checksum(file, size)}


def clock_of(dataset: Dataset) -> float | None:
    """The recordings' common clock; None unless they are one subject's, with rising times."""
    first = dataset.recordings[0]
    starts = [recording.start for recording in dataset.recordings]
    alike = all((r.subject, r.clock) == (first.subject, first.clock) for r in dataset.recordings)
    ends = [r.start + (len(r.samples) - 1) / dataset.rate_hz for r in dataset.recordings]
    rising = all(end < start for end, start in zip(ends, starts[1:], strict=False))
    return first.clock if alike and rising and not dataset.public_set else None


def read_growth(
    file: Path, known: CachedFeatures, options: ReadOptions, task: TaskSpec
) -> tuple[WindowTable, Windows] | None:
    """The table of all of the file's windows, and those of them that are new.

    None if the file has not simply grown, and has to be read whole.
    """
    size = known.bookmark.get("size", 0)
    clock = known.bookmark.get("clock")
    grown = size > 4 * OVERLAP_BYTES and 0 <= file.stat().st_size - size < _MOST_NEW_BYTES
    if not grown or clock is None or _checksum(file, size) != known.bookmark["checksum"]:
        return None
    end = _read_end(file, size - OVERLAP_BYTES, options, task)
    own_clock = clock_of(end) if end and end.recordings else None
    if end is None or own_clock is None:
        return None
    shift = own_clock - clock
    due = float(known.table.starts[-1]) + task.hop / task.rate_hz
    # With no time column, or a clock that has jumped back, the end would seem to start anew.
    if shift <= 0 or not shift < due < shift + end.recordings[-1].start + _last_seconds(end):
        return None
    # The known windows of the overlap are cut too, since a fault shows by how long it lasts.
    recordings = []
    for recording in end.recordings:
        start = recording.start + shift
        skip = max(0, round((due - start) * task.rate_hz)) % task.hop
        samples = recording.samples[skip:]
        labels = recording.labels[skip:]
        start += skip / task.rate_hz
        recordings.append(
            replace(recording, samples=samples, labels=labels, start=start, clock=clock)
        )
    windows = cut_windows(recordings, task.window)
    table = WindowTable.of(windows, task)
    old = int(np.searchsorted(table.starts, due - 0.75 / task.rate_hz))
    if old >= len(table):
        return known.table, windows.select(slice(0))
    # Only the windows with no gap before the new ones are sure to be on the known grid.
    joined = int(np.flatnonzero(~table.follows[: old + 1])[-1])
    new = slice(old, None)
    return known.table.extended(table.select(new), table.flags[joined:old]), windows.select(new)


def _last_seconds(dataset: Dataset) -> float:
    return len(dataset.recordings[-1].samples) / dataset.rate_hz


def _read_end(file: Path, offset: int, options: ReadOptions, task: TaskSpec) -> Dataset | None:
    """Under the same name and header, so that it is recognised as the same kind of table."""
    with file.open("rb") as source, tempfile.TemporaryDirectory() as folder:
        top = source.read(2**16)
        if marked_encoding(top) not in (None, "utf-8"):
            return None
        lines = [line.decode("latin-1") for line in top.splitlines(keepends=True)]
        source.seek(offset)
        source.readline()
        copy = Path(folder, file.name)
        try:
            copy.write_bytes("".join(preamble(lines)).encode("latin-1") + source.read())
            return read_for_task(copy, options, task)
        except (DataError, OSError):
            return None


def _checksum(file: Path, size: int) -> int:
    checksum = 0
    with file.open("rb") as source:
        while size > 0 and (block := source.read(min(size, 2**18))):
            checksum = zlib.crc32(block, checksum)
            size = size - len(block)
    return checksum
