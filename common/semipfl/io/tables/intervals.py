"""Label files of start,end,label intervals."""

import math
import re
from dataclasses import dataclass
from pathlib import PurePosixPath

import numpy as np

from semipfl.core.errors import DataError, SemiPFLError
from semipfl.core.recording import UNLABELLED
from semipfl.io.files import Entry
from semipfl.io.tables.cells import decoded, is_number, number
from semipfl.io.tables.headings import Column, time_unit
from semipfl.io.tables.parser import table_rows
from semipfl.io.tables.table import Table, open_table
from semipfl.io.tables.times import PER_SECOND, UNIX_TIMES, TimeText, has_date, is_time_text
from semipfl.preprocessing.names import listing, name_key, tidy
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.streams import Interval, Reading, Session

_HEADINGS = {
    "start": "(start|begin|from|onset)(_?time)?",
    "end": "(end|stop|to|finish)(_?time)?",
    "file": "file(_?name)?|recording",
}


@dataclass(frozen=True)
class _Row:
    line: int
    start: float
    end: float
    label: str
    subject: str
    file: str


@dataclass(frozen=True)
class LabelFile:
    source: str
    rows: list[_Row]
    unit: str | None = None  # None where the file does not say
    dated: bool = False


def _columns(table: Table) -> dict[str, Column]:
    found: dict[str, Column] = {}
    for column in sorted(table.columns, key=lambda column: column.rank):
        names = [name for name, form in _HEADINGS.items() if re.fullmatch(form, column.name)]
        found.setdefault(names[0] if names else column.role, column)
    return found


def holds_samples(entry: Entry, options: ReadOptions) -> bool:
    """Whether a file that is named like a label file is in fact a recording."""
    try:
        table = open_table(entry, Reading(options))
    except SemiPFLError:
        return False
    return (
        table is not None
        and not {"start", "end"} & _columns(table).keys()
        and ("channel" in _columns(table))
    )


def read_label_file(entry: Entry, reading: Reading) -> LabelFile:
    table = open_table(entry, reading)
    if table is None:
        reading.note(f"{entry.shown}: skipped, as it is empty")
        return LabelFile(entry.shown, [])
    columns = _columns(table)
    if lacking := [name for name in ("start", "end", "label") if name not in columns]:
        raise DataError(
            f"{entry.shown}, line {table.header_line}: a label file needs the columns start, end "
            f"and label, and this one lacks {listing(lacking)}"
        )
    bounds = [columns["start"], columns["end"]]
    marks = table.decimal_marks(bounds, reading)
    examples = [cell for column in bounds for cell in table.examples(column)]
    time_text = TimeText(entry.shown, reading, examples)
    rows: list[_Row] = []
    for block in table.blocks:
        for line, cells in table_rows(block, table, reading):
            where = f"{entry.shown}, line {line}"
            if any(cell.strip() for cell in cells[len(table.columns) :]):
                raise DataError(f"{where}: more cells than the header has; quote any with a comma")
            short = len(cells) < len(table.columns)
            cells += [""] * len(table.columns)
            texts = [cells[column.index] for column in bounds]
            if not re.search(r"\d", "".join(texts)):
                reading.count(entry.shown, "skipped rows with no times", 1, line)
                continue
            start, end = (
                number(text, marks[column.index])
                if is_number(text)
                else time_text.seconds(text, line)
                for text, column in zip(texts, bounds, strict=True)
            )
            label, subject, file = (
                decoded(cells[columns[name].index], entry.shown, line, reading)
                if name in columns
                else ""
                for name in ("label", "subject", "file")
            )
            if block.unfinished and short:
                reading.count(entry.shown, "skipped a half-written last line", 1, line)
            elif not (abs(start) < 1e20 and abs(end) < 1e20):
                raise DataError(f"{where}: '{listing(texts)}' is not a start and an end time")
            elif end <= start:
                raise DataError(
                    f"{where}: the interval must end after it starts ({listing(texts)})"
                )
            else:
                rows.append(_Row(line, start, end, label, subject, file))
    unit = "s" if any(map(is_time_text, examples)) else time_unit(columns["start"])
    return LabelFile(entry.shown, rows, unit, any(map(has_date, examples)))


def attach(labels: LabelFile, session: Session, reading: Reading, *, shared: bool) -> None:
    """Label a session. A file is `shared` when other recordings use it too."""
    stem = PurePosixPath(session.source).name.split(".")[0]
    rows = [
        row
        for row in labels.rows
        if name_key(row.subject) in ("", name_key(session.subject))
        and name_key(PurePosixPath(row.file).name.split(".")[0]) in ("", name_key(stem))
    ]
    if not session.streams or not labels.rows:
        return
    if not rows:
        reading.note(f"{labels.source}: no interval is for {tidy(session.subject)}")
        return
    first, last = session.span()
    if shared and first < UNIX_TIMES[0] and not (rows[0].subject or rows[0].file):
        raise DataError(
            f"{labels.source}, line {rows[0].line}: it is ambiguous which recording this labels. "
            f"Add a subject or file column, or name the file {stem}.labels.csv"
        )
    _refuse_overlaps(rows, labels.source)
    times = np.array([(row.start, row.end) for row in rows])
    readings = {
        "": times / PER_SECOND[labels.unit or session.time_unit],
        "seconds": times / PER_SECOND[labels.unit or "s"],
    }
    if not labels.dated and not (shared and not rows[0].file and first > UNIX_TIMES[0]):
        readings["seconds from the first sample"] = readings["seconds"] + first
        if not labels.unit:
            readings[f"{session.time_unit} from the first sample"] = readings[""] + first
    how = _best_reading(readings, first, last)
    if how:
        reading.note(f"{labels.source}: its times were taken for {how}")
    for row, (start, end) in zip(rows, readings[how].tolist(), strict=True):
        if end > first and start <= last:
            session.intervals.append(Interval(start, end, reading.label_code(row.label)))
        elif not shared:
            reading.count(labels.source, "skipped intervals outside the recording", 1, row.line)
    if all(interval.code == UNLABELLED for interval in session.intervals):
        reading.note(f"{labels.source}: no label falls within {session.source}")


def _refuse_overlaps(rows: list[_Row], source: str) -> None:
    latest = None
    for row in sorted(rows, key=lambda row: row.start):
        overlaps = (
            latest
            and row.start < latest.end
            and not math.isclose(row.start, latest.end, rel_tol=1e-15)
        )
        if latest and overlaps and name_key(row.label) != name_key(latest.label):
            raise DataError(
                f"{source}, line {row.line}: '{row.label[:60]}' overlaps "
                f"'{latest.label[:60]}' on line {latest.line}"
            )
        if latest is None or row.end > latest.end:
            latest = row


def _best_reading(readings: dict[str, np.ndarray], first: float, last: float) -> str:
    """The first way to read the times that keeps them within the recording at a sensible size."""
    lengths = {how: np.diff(times)[:, 0] for how, times in readings.items()}
    inside = {how: np.diff(np.clip(times, first, last)).sum() for how, times in readings.items()}
    sensible = [how for how in readings if np.median(lengths[how]) >= 0.5] or list(readings)
    shares = {how: inside[how] / max(lengths[how].sum(), 1e-9) for how in sensible}
    fitting = [how for how in sensible if shares[how] >= 0.8 * max(shares.values())]
    return next(
        how for how in fitting if inside[how] >= 0.01 * max(map(inside.__getitem__, fitting))
    )
