"""Labelled intervals, from whichever tool, and how they are laid on a recording."""

import math
from dataclasses import dataclass
from pathlib import PurePosixPath

import numpy as np

from semipfl.core.errors import DataError
from semipfl.core.recording import UNLABELLED
from semipfl.io.tables.times import PER_SECOND, UNIX_TIMES
from semipfl.preprocessing.names import listing, matches, name_key, tidy
from semipfl.preprocessing.streams import Interval, Reading, Session


@dataclass(frozen=True)
class LabelRow:
    line: int  # or its number among the file's intervals
    start: float
    end: float
    label: str
    subject: str = ""
    file: str = ""


@dataclass(frozen=True)
class LabelFile:
    source: str
    rows: list[LabelRow]
    unit: str | None = None  # None where the file does not say
    dated: bool = False
    zoned: bool = False  # its dates state their zone
    # A tool's subjects and files are named as in its project, and only tell recordings apart.
    from_tool: bool = False


def _rows_for(labels: LabelFile, subject: str, stem: str, *, shared: bool) -> list[LabelRow]:
    def keys(row: LabelRow) -> tuple[str, str]:
        return name_key(row.subject), name_key(PurePosixPath(row.file).name.split(".")[0])

    if not labels.from_tool:
        return [
            row
            for row in labels.rows
            if keys(row)[0] in ("", subject) and keys(row)[1] in ("", stem)
        ]
    owners = dict.fromkeys(map(keys, labels.rows))
    if len(owners) == 1 and (not shared or ("", "") in owners):
        return labels.rows
    fit = {own: sum(key in (subject, stem) for key in own) for own in owners}
    best = [own for own in owners if fit[own] == max(1, *fit.values())]
    if len(best) > 1 or not (best or shared):
        names = listing(" in ".join(filter(None, own)) for own in best or owners)
        raise DataError(
            f"{labels.source} has labels for {names}, and it is ambiguous which are for {stem}. "
            "Name the recording after one of them, or export only that one"
        )
    return [row for row in labels.rows if keys(row) in best]


def attach(labels: LabelFile, session: Session, reading: Reading, *, shared: bool) -> None:
    """Label a session. A file is `shared` when other recordings use it too."""
    stem = PurePosixPath(session.source).name.split(".")[0]
    if not session.streams or not labels.rows:
        return
    rows = _rows_for(labels, name_key(session.subject), name_key(stem), shared=shared)
    if not rows:
        reading.note(f"{labels.source}: no interval is for {tidy(session.subject)}")
        return
    first, last = session.span()
    if shared and first + session.epoch < UNIX_TIMES[0] and not (rows[0].subject or rows[0].file):
        raise DataError(
            f"{labels.source}, line {rows[0].line}: it is ambiguous which recording this labels. "
            f"Add a subject or file column, or name the file {stem}.labels.csv"
        )
    if reading.options.classes and _overlap(rows):  # one tier of several, say
        rows = [
            r for r in rows if any(matches(c, r.label) for c in reading.options.classes)
        ] or rows
    if problem := _overlap(rows):
        raise DataError(f"{labels.source}, {problem}; --classes can choose among them")
    times = np.array([(row.start, row.end) for row in rows])
    if labels.dated and not labels.zoned and session.from_local:
        times = session.from_local(times)
    readings = {
        "": times / PER_SECOND[labels.unit or session.time_unit],
        "seconds": times / PER_SECOND[labels.unit or "s"],
    }
    if labels.dated:
        readings = {"": times - session.epoch}
    elif not (shared and not rows[0].file and first > UNIX_TIMES[0]):
        readings["seconds from the first sample"] = readings["seconds"] + first
        if not labels.unit:
            readings[f"{session.time_unit} from the first sample"] = readings[""] + first
    if session.epoch and not labels.dated:
        readings["Unix time"] = readings["seconds"] - session.epoch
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


def _overlap(rows: list[LabelRow]) -> str | None:
    latest = None
    for row in sorted(rows, key=lambda row: row.start):
        overlaps = (
            latest
            and row.start < latest.end
            and not math.isclose(row.start, latest.end, rel_tol=1e-15)
        )
        if latest and overlaps and name_key(row.label) != name_key(latest.label):
            return (
                f"line {row.line}: '{row.label[:60]}' overlaps "
                f"'{latest.label[:60]}' on line {latest.line}"
            )
        if latest is None or row.end > latest.end:
            latest = row
    return None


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
