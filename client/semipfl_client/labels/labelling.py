"""Turns what an owner says (this file, these times, now) into a stored `LabelInterval`."""

import contextlib
import math
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, tzinfo
from itertools import chain
from pathlib import Path

import numpy as np

from semipfl.core.errors import DataError, SettingsError
from semipfl.core.recording import DATED_FROM
from semipfl.loading.in_pieces import read_paged
from semipfl.loading.source import Part, source_parts
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.reference_task import usable_windows
from semipfl.preprocessing.windows import cut_windows
from semipfl_client.data.archive import Archive
from semipfl_client.data.feature_cache import read_index
from semipfl_client.data.index_entry import IndexEntry, file_keys, source_entries
from semipfl_client.data.label_book import LabelBook, LabelInterval, find_answer, inside
from semipfl_client.data.window_table import WindowTable
from semipfl_client.store import LocalStore

NOW_SECONDS = 10.0
_LAST_DATE = 1e10
_FRESH_SECONDS = 60.0  # live samples older than this are not "now"


@dataclass(frozen=True)
class Labelled:
    interval: LabelInterval
    windows: int | None  # None: there is none yet, but the interval waits for samples so dated
    flagged: int = 0  # of those windows, which are therefore not learnt from


def parse_time(text: str, zone: tzinfo | None = None) -> float:
    """Seconds, or a date as Unix time. A time alone is today.

    A date that states no zone is in `zone`, or else in the system's.
    """
    text = text.strip()
    try:
        if re.fullmatch(r"[0-9]{1,2}:[0-9]{2}(:[0-9.]+)?", text):
            text = f"{datetime.now(zone):%Y-%m-%d} {'0' * (text[1] == ':')}{text}"
        if re.match(r"[0-9]{4}-", text):
            moment = datetime.fromisoformat(re.sub("[zZ]$", "+00:00", text))
            return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
        if math.isfinite(seconds := float(text)):
            return seconds
    except (ValueError, OverflowError):
        pass
    raise SettingsError(f"{text!r:.60} is no time: give seconds, 14:05:30 or 2025-03-01T14:05:30")


class Labeller:
    """Works beside a running daemon as well as without one."""

    def __init__(self, store: LocalStore) -> None:
        self._store = store
        self._task = store.require_assignment().task
        self._book = LabelBook(store.folder)
        self._archive = Archive(store.folder, self._task)

    def label_now(self, label: str | None, seconds: float | None, file: Path | None) -> Labelled:
        """Label the last `seconds` of samples, whatever the sensor's or device's clock says."""
        seconds = max(NOW_SECONDS, 2 * self._task.window_seconds) if seconds is None else seconds
        interval = self._checked_interval(label, 0, seconds)
        segments = self._archive.segments()
        if file is not None:
            place, table = self._read_file(file)
            end = float(table.starts.max()) + self._task.window_seconds
            return self._save(
                _moved(interval, end - seconds, file=place), table.starts, table.flags
            )
        if segments and abs(time.time() - segments[-1].written) < self._fresh_seconds:
            end = segments[-1].start + segments[-1].seconds
            return self._save_live(_moved(interval, end - seconds, stream=segments[-1].stream))
        source = self._store.source()
        if source is None or source.data is None:
            raise DataError("no live samples have arrived in the last minute, so there is no 'now'")
        return self._save_dated(_moved(interval, time.time() - seconds))

    def label_interval(
        self, label: str | None, start: float, end: float, file: Path | None
    ) -> Labelled:
        """Label a span of Unix time, or of seconds into a file or stream. None removes labels."""
        interval = self._checked_interval(label, start, end)
        segments = self._archive.segments()
        dated = start >= DATED_FROM
        if dated != (end >= DATED_FROM):
            raise SettingsError("give --start and --end both as seconds, or both as dates")
        if file is None and dated:
            return self._save_dated(interval)
        if file is None and segments:
            return self._save_live(_moved(interval, start, stream=segments[-1].stream))
        place, table = self._read_file(file)
        if dated:
            if np.isnan(table.dates[0]):
                raise DataError(f"{place} has no dates: give seconds from its first sample")
            start -= float(table.dates[0] - table.starts[0])
        return self._save(_moved(interval, start, file=place), table.starts, table.flags)

    @property
    def _fresh_seconds(self) -> float:
        return _FRESH_SECONDS + self._task.window_seconds

    def _checked_interval(self, label: str | None, start: float, end: float) -> LabelInterval:
        name, status = (None, None) if label is None else find_answer(self._task, label)
        if not -_LAST_DATE < start < end < _LAST_DATE:
            raise SettingsError("the interval must end after it starts, and be in seconds")
        if name is not None and not inside(np.array([start]), self._task, start, end)[0]:
            raise self._too_short()
        return LabelInterval(label=name, status=status, start=start, end=end)

    def _too_short(self) -> DataError:
        seconds = self._task.window_seconds
        return DataError(
            f"the interval holds no whole window of {seconds:g} s: "
            f"label at least {1.5 * seconds:g} s of samples"
        )

    def _read_file(self, file: Path | None) -> tuple[str, WindowTable]:
        """The file's name in label intervals, and the table of its windows."""
        source = self._store.source()
        if source is None or source.data is None:
            raise DataError("the client has no --data, and has recorded no such live samples")
        part, place = _find_part(source.data, source.options, file)
        dataset = read_paged(part, source.options, self._task)
        if len({(recording.subject, recording.clock) for recording in dataset.recordings}) > 1:
            raise DataError(
                f"{place} holds several recordings, each with its own times: "
                "label by date with no --file, or start the client with --subjects"
            )
        return place, WindowTable.of(usable_windows(dataset, self._task), self._task)

    def _live_tables(self, interval: LabelInterval) -> Iterator[WindowTable]:
        for segment in self._archive.segments():
            if segment.touches(interval):
                windows = cut_windows([self._archive.read(segment)], self._task.window)
                yield WindowTable.of(windows, self._task)

    def _data_tables(self) -> Iterator[WindowTable]:
        """Of every file in --data: from the cache, unless the file has changed since."""
        source = self._store.source()
        if source is None or source.data is None:
            return
        unread: dict[str, IndexEntry] = {}
        with contextlib.suppress(DataError, OSError):
            items = source_entries(source.data, source.options, self._task, evaluation=False)
            unread = {item.fingerprint: item for item in items}
        for features in map(read_index, self._store.cache_folder.glob("*.index")):
            if features is not None and features.fingerprint in unread:
                del unread[features.fingerprint]
                yield features.table
        for item in unread.values():
            with contextlib.suppress(DataError, OSError):  # the client skips such a file too
                yield WindowTable.of(usable_windows(item.read(), self._task), self._task)

    def _save_dated(self, interval: LabelInterval) -> Labelled:
        """It is kept even if it matches nothing, since such samples may yet arrive."""
        self._archive.make_durable(interval)
        self._book.add(interval)
        count = flagged = 0
        for table in chain(self._live_tables(interval), self._data_tables()):
            flags = table.flags[inside(table.dates, self._task, interval.start, interval.end)]
            count += len(flags)
            flagged += int(np.count_nonzero(flags))
        return Labelled(interval, count or None, flagged)

    def _save_live(self, interval: LabelInterval) -> Labelled:
        tables = list(self._live_tables(interval))
        if not tables:
            raise DataError(
                "the latest live stream has no samples "
                f"from {interval.start:g} s to {interval.end:g} s; "
                "for a data file, add --file"
            )
        starts = np.concatenate([table.starts for table in tables])
        return self._save(interval, starts, np.concatenate([table.flags for table in tables]))

    def _save(self, interval: LabelInterval, starts: np.ndarray, flags: np.ndarray) -> Labelled:
        end = starts.max() + self._task.window_seconds
        if interval.start >= end or interval.end <= starts.min():
            raise DataError(
                f"the interval lies outside the samples, from {starts.min():g} s to {end:g} s"
            )
        flags = flags[inside(starts, self._task, interval.start, interval.end)]
        if not len(flags) and interval.label is not None:
            raise self._too_short()
        self._archive.make_durable(interval)
        self._book.add(interval)
        return Labelled(interval, len(flags), int(np.count_nonzero(flags)))


def _moved(interval: LabelInterval, start: float, **place: str) -> LabelInterval:
    return interval.model_copy(
        update={"start": start, "end": start + interval.end - interval.start, **place}
    )


def _find_part(data: str, options: ReadOptions, file: Path | None) -> tuple[Part, str]:
    parts = [part for part in source_parts(data, options) if part.files]
    if file is None:
        if len(parts) != 1:
            raise SettingsError(f"say with --file which file in {data} the times count from")
        return parts[0], file_keys(parts[0])[0]
    for place in (str(file.resolve()), str(Path(data, file).resolve())):
        for part in parts:
            if place in file_keys(part):
                return part, file_keys(part)[0]
    raise DataError(f"{file} is not among the recordings of the client's --data, {data}")
