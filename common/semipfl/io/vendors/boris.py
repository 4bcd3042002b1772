"""BORIS exports: aggregated events with a start and a stop, or a row for each START and STOP."""

import re
from itertools import chain

from semipfl.core.errors import DataError
from semipfl.io.recording_file import RecordingFile
from semipfl.io.tables.cells import decoded, is_number, number
from semipfl.io.tables.label_file import LabelFile, LabelRow
from semipfl.io.tables.layout import split
from semipfl.io.tables.times import TimeText
from semipfl.preprocessing.names import column_name, name_key


def read_labels(file: RecordingFile) -> LabelFile | None:
    for line, text in enumerate(file.top[:100], 1):
        for separator in ",\t;|":
            names = [column_name(re.sub(r"\(.*", "", cell)) for cell in split(text, separator)]
            timed = {"start", "stop"} <= set(names) or "time" in names
            if "behavior" in names and timed and {"behavior_type", "status"} & set(names):
                rows = _rows(file, line, separator, names)
                return LabelFile(file.entry.shown, rows, "s", from_tool=True)
    return None


def _rows(file: RecordingFile, header: int, separator: str, names: list[str]) -> list[LabelRow]:
    source = file.entry.shown
    clock = TimeText(source, file.reading, [])
    begun: dict[tuple[str, ...], tuple[int, float]] = {}
    rows = []

    def seconds(text: str, line: int) -> float:
        time = number(text.replace(",", "."), ".") if is_number(text) else clock.seconds(text, line)
        if not abs(time) < 1e11:
            raise DataError(f"{source}, line {line}: '{text[:40]}' is no time")
        return time

    blocks = file.lines(after=header)
    for line, text in chain.from_iterable(enumerate(b.lines, b.first_line) for b in blocks):
        cells = dict(zip(names, map(str.strip, split(text, separator)), strict=False))
        label, subject, observation = (
            decoded(cells.get(name, ""), source, line, file.reading)
            for name in ("behavior", "subject", "observation_id")
        )
        kind = name_key(cells.get("status") or cells.get("behavior_type", "")).upper()
        key = (label, "" if subject == "No focal subject" else subject, observation)
        pair = tuple(map(name_key, key))
        if kind == "START":
            file.count("skipped rows that are no paired events", pair in begun, line)
            begun[pair] = (line, seconds(cells.get("time", ""), line))
        elif kind == "STOP" and pair in begun:
            first, start = begun.pop(pair)
            rows.append(LabelRow(first, start, seconds(cells.get("time", ""), line), *key))
        elif kind == "STATE":
            start, end = (seconds(cells.get(name, ""), line) for name in ("start", "stop"))
            rows.append(LabelRow(line, start, end, *key))
        elif kind == "POINT":
            file.count("skipped labels of an instant", 1, line)
        else:
            file.count("skipped rows that are no paired events", bool(text.strip(' \t,;"')), line)
    for line, _ in begun.values():
        file.count("skipped rows that are no paired events", 1, line)
    if wrong := [row for row in rows if row.end < row.start]:
        raise DataError(f"{source}, line {wrong[0].line}: the interval must end after it starts")
    return [row for row in rows if row.end > row.start]
