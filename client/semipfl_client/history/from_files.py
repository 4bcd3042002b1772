"""Classifies data files into the history, and remembers which it has entered."""

import hashlib
import json
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from semipfl.core.errors import DamagedStateError
from semipfl.core.recording import Recording
from semipfl.core.settings import Settings
from semipfl.core.task import TaskSpec
from semipfl.core.windows import Windows
from semipfl.loading.in_pieces import read_paged
from semipfl.loading.source import source_parts
from semipfl.methods.classification import classify_recording
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.reference_task import usable_windows
from semipfl.utils.files import write_atomically
from semipfl_client.data.feature_cache import CachedFeatures
from semipfl_client.data.growth import appendable_file, bookmark, clock_of, read_growth
from semipfl_client.data.index_entry import IndexEntry, file_keys, fingerprint
from semipfl_client.data.window_table import WindowTable
from semipfl_client.device_model import DeviceModel
from semipfl_client.history.bout_files import BoutFiles, make_folders
from semipfl_client.history.classifying import as_records
from semipfl_client.history.record import Origin, is_date
from semipfl_client.history.timeline import milliseconds
from semipfl_client.store import read_record

_HEAD_BYTES = 2**16
_NAMING_WINDOWS = 64
_WINDOWS_AT_A_TIME = 2**13  # about three hours, which take a few seconds


class Receipt(Settings):
    """What was entered of one index entry. Losing it costs a reading, and doubles nothing."""

    format: Literal[1] = 1
    fingerprint: str = ""
    options: str = ""
    head: tuple[int, int] = (0, 0)  # the length and checksum of the first file's beginning
    bookmark: dict[str, Any] = Field(default_factory=dict)
    last_start: float = 0.0  # of its last window
    span: tuple[int, int] | None = None  # Unix milliseconds
    recordings: tuple[str, ...] = ()  # the names under which its undated parts are kept


class FileEntering:
    """Enters the files of one source, read with `options`.

    `check` is called all through a long file, and may raise to leave the rest for another time.
    """

    def __init__(self, files: BoutFiles, options: ReadOptions, check: Callable[[], None]) -> None:
        self._check = check
        self._files = files
        self._options = options
        self._how = options.model_dump_json(exclude_defaults=True)

    def items(self, source: str, task: TaskSpec) -> list[IndexEntry]:
        """Their labels are ignored, since a pinned model may not know them all."""
        read = partial(read_paged, ignore_labels=True, progress=lambda *_: self._check())
        return [
            IndexEntry(
                ascii((source, part.name)),
                file_keys(part) or (f"{source}/{part.name}",),
                fingerprint(part.files),
                partial(read, part, self._options, task),
                table=appendable_file(part),
            )
            for part in source_parts(source, self._options)
        ]

    def receipt(self, item: IndexEntry) -> Receipt | None:
        for folder in reversed(self._files.folders):
            try:
                if receipt := read_record(_receipt_path(folder, item), Receipt):
                    return receipt
            except DamagedStateError:
                continue
        return None

    def is_entered(self, item: IndexEntry) -> bool:
        known = self.receipt(item) or Receipt()
        return (known.fingerprint, known.options) == (item.fingerprint, self._how)

    def enter(self, item: IndexEntry, model: DeviceModel) -> int:
        """Add what is new in it. Returns the number of windows read, or raises DataError."""
        file = item.places[0]
        known = self.receipt(item)
        if known is not None and known.options != self._how:
            # Another --timezone or --units would else leave the same samples there twice.
            self._files.forget(file, known.span, known.recordings)
            known = None
        if known is None or _head(file, known.head[0]) != known.head:
            known = Receipt()
        head = _head(file, _HEAD_BYTES)
        place = bookmark(item.table) if item.table else {}
        windows = self._new_end(item, known, model.task)
        if windows is None:
            dataset = item.read()
            place["clock"] = clock_of(dataset) if dataset.recordings else None
            windows = usable_windows(dataset, model.task) if dataset.recordings else None
        receipt = known
        if windows is not None and len(windows):
            receipt = enter_windows(self._files, windows, model, file, known, check=self._check)
        update = {"fingerprint": item.fingerprint, "options": self._how, "head": head}
        receipt = receipt.model_copy(update={**update, "bookmark": known.bookmark | place})
        path = _receipt_path(self._files.folders[-1], item)
        make_folders(path.parent)
        write_atomically(path, json.dumps(receipt.model_dump()).encode())
        return 0 if windows is None else len(windows)

    def _new_end(self, item: IndexEntry, known: Receipt, task: TaskSpec) -> Windows | None:
        """The windows added to a long table, which is then not parsed whole."""
        if item.table is None:
            return None
        last = np.array([known.last_start])
        zero = np.zeros(1, np.uint8)
        table = WindowTable(zero.astype(np.int16), zero.astype(bool), last, last, zero)
        read_so_far = CachedFeatures(item.table, 0, "", "", known.bookmark, table, {})
        growth = read_growth(item.table, read_so_far, self._options, task)
        return None if growth is None else growth[1]


def enter_windows(
    files: BoutFiles,
    windows: Windows,
    model: DeviceModel,
    file: str,
    known: Receipt,
    *,
    smooth: bool = False,
    check: Callable[[], None] = lambda: None,
) -> Receipt:
    """Classify windows into the history. Returns `known`, with their span and names.

    `file` is their name in label intervals.
    """
    task = model.task
    moments = list(known.span or ())
    names: list[str] = []
    earlier_names = iter(known.recordings)
    for recording, own in _by_clock(windows, task):
        dated = is_date(recording.clock or 0.0)
        clock = milliseconds(recording.clock or 0.0) if dated else None
        origin = Origin(file=file, clock=clock)
        name = "" if dated else next(earlier_names, "")
        for first in range(0, len(own), _WINDOWS_AT_A_TIME):
            check()
            some = own.select(slice(first, first + _WINDOWS_AT_A_TIME))
            verdicts = classify_recording(model.method, model.classifier, some, smoothed=smooth)
            if not dated and not name:
                name = _name_by_samples(some, verdicts.flags, f"{file} {len(names)}")
            records = as_records(task, verdicts, some.starts(task.rate_hz), origin)
            files.add_new(records, name)
            if clock is not None:
                moments += [clock + edge for done in records for edge in (done.start, done.end)]
        names += [] if dated else [name]
    last_start = float(windows.select(slice(-1, None)).starts(task.rate_hz)[0])
    span = (min(moments), max(moments)) if moments else None
    return known.model_copy(
        update={"span": span, "recordings": tuple(names), "last_start": last_start}
    )


def _by_clock(windows: Windows, task: TaskSpec) -> Iterator[tuple[Recording, Windows]]:
    """The windows of each run of recordings whose times rise, and count from one moment."""
    recordings = windows.recordings
    firsts = [0]
    for index, (one, other) in enumerate(pairwise(recordings), 1):
        alike = (one.subject, one.source, one.clock) == (other.subject, other.source, other.clock)
        if not alike or other.start < one.start + (len(one.samples) - 1) / task.rate_hz:
            firsts.append(index)
    edges = np.searchsorted(windows.recording_index, [*firsts, len(recordings)]).tolist()
    for first, (low, high) in zip(firsts, pairwise(edges), strict=True):
        if high > low:
            yield recordings[first], windows.select(slice(low, high))


def _name_by_samples(windows: Windows, flags: np.ndarray, fallback: str) -> str:
    """So that an undated recording is known again when it is renamed, copied or relabelled."""
    telling = np.flatnonzero(flags == 0)[:_NAMING_WINDOWS]
    content = windows.select(telling).values().tobytes()
    return _digest(content or ascii(fallback).encode())


def _head(file: str, most: int) -> tuple[int, int]:
    try:
        with open(file, "rb") as source:
            content = source.read(most)
    except OSError:  # made-up data has no file
        content = b""
    return len(content), zlib.crc32(content)


def _receipt_path(folder: Path, item: IndexEntry) -> Path:
    return folder / "files" / f"{_digest(ascii(item.places[0]).encode())}.json"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
