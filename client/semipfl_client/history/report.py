"""Minutes of each activity on each day, of a device's history or of given recordings."""

import csv
import logging
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from semipfl.loading.in_pieces import read_paged
from semipfl.loading.source import source_parts
from semipfl.preprocessing.names import natural_order
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.quality import STATUSES
from semipfl.preprocessing.reference_task import usable_windows
from semipfl.preprocessing.windows import cut_windows
from semipfl.utils.spreadsheet import as_text_cell
from semipfl_client.data.index_entry import file_keys
from semipfl_client.data.label_book import LabelBook
from semipfl_client.device_model import DeviceModel
from semipfl_client.history.bout_files import BoutFiles
from semipfl_client.history.days import FOLDER, Diary
from semipfl_client.history.from_files import Receipt, enter_windows
from semipfl_client.history.keeper import Keeper
from semipfl_client.history.zones import wearer_zone
from semipfl_client.store import LocalStore

log = logging.getLogger(__name__)

UNDATED = "undated"
_NOTABLE_SECONDS = 30.0


@contextmanager
def device_diary(store: LocalStore, zone: str | None) -> Iterator[Diary]:
    """All that a device has seen. What its daemon has not entered yet is classified here."""
    store.require_assignment()
    if not (store.folder / FOLDER).exists():
        DeviceModel.load(store.folder)  # or the lack of a model would read as a lack of samples
    with tempfile.TemporaryDirectory() as scratch:
        files = BoutFiles(store.folder / FOLDER, Path(scratch))
        for problem in filter(None, Keeper(store, files).catch_up()):
            log.warning("warning: left out %s", problem)
        yield Diary(files, zone or wearer_zone(store), LabelBook(store.folder))


@contextmanager
def source_diary(
    state: Path, model: DeviceModel, source: str, options: ReadOptions, *, smooth: bool
) -> Iterator[Diary]:
    """What `model` finds in `source`. Times that state no zone are taken as the wearer's."""
    store = LocalStore(state)
    zone = options.timezone or wearer_zone(store)
    options = options.model_copy(update={"timezone": zone})
    with tempfile.TemporaryDirectory() as scratch:
        files = BoutFiles(Path(scratch))
        told: set[str] = set()
        for part in source_parts(source, options):
            dataset = read_paged(part, options, model.task, ignore_labels=True)
            for warning in (warning for warning in dataset.warnings if warning not in told):
                told.add(warning)
                log.warning("warning: %s", warning)
            if len(windows := cut_windows(dataset.recordings, model.task.window)):
                file = (*file_keys(part), part.name)[0]
                enter_windows(files, windows, model, file, Receipt(), smooth=smooth)
        if not files.paths():  # this says why
            usable_windows(read_paged(source, options, model.task, ignore_labels=True), model.task)
        yield Diary(files, zone, LabelBook(state) if _is_own(store, source) else None)


def write_csv(diary: Diary, output: TextIO) -> None:
    """`date,activity,minutes`. What has no date comes last, under the word "undated"."""
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(["date", "activity", "minutes"])
    undated = diary.undated_day()
    rest = Counter(undated.seconds)
    repeated = undated.repeated
    for day in diary.days():
        writer.writerows(_rows(day.date.isoformat(), day.seconds))
        rest.update(day.overflow)
        repeated += day.repeated
    writer.writerows(_rows(UNDATED, rest))
    if repeated >= _NOTABLE_SECONDS:
        log.warning(
            "warning: %.1f minutes repeat or overlap other samples, and count once", repeated / 60
        )


def in_order(activities: Iterable[str]) -> list[str]:
    """Classes by name, and then the statuses."""
    return sorted(activities, key=lambda name: (name in STATUSES, natural_order(name), name))


def _rows(date: str, seconds: Mapping[str, float]) -> Iterator[tuple[str, str, str]]:
    for activity in in_order(seconds):
        if minutes := round(seconds[activity] / 60, 2):
            yield date, as_text_cell(activity), f"{minutes:.2f}"


def _is_own(store: LocalStore, source: str) -> bool:
    """Whether it is in the client's --data. A wearer's labels say nothing of others' recordings."""
    own = store.source()
    return bool(own and own.data and Path(source).resolve().is_relative_to(own.data))
