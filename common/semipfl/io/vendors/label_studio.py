"""Label Studio's time-series labels, exported as JSON, JSON-MIN or CSV."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any

from semipfl.core.errors import DataError
from semipfl.io.recording_file import RecordingFile
from semipfl.io.records import json_document
from semipfl.io.tables.cells import decoded, is_number, number
from semipfl.io.tables.label_file import LabelFile, LabelRow
from semipfl.io.tables.layout import split
from semipfl.io.tables.times import TimeText, has_date, has_zone, is_time_text

_LABELS = "timeserieslabels"
_RECORDING = re.compile(r"(?:^|[/=])(?:[0-9a-f]{8}-)?([^/=]+\.(?:csv|tsv|txt|json))(?:\?.*)?$")


def read_labels(file: RecordingFile) -> LabelFile | None:
    text = "".join(file.top).lstrip()
    is_json = re.match(r'\[\s*\{|\{\s*"', text)
    if not is_json and _LABELS not in text:
        return None
    tasks = json_document(file) if is_json else list(_csv_tasks(file))
    regions: dict[str, list[dict[str, Any]]] = {}
    for task in tasks if isinstance(tasks, list) else [tasks]:
        if isinstance(task, dict):
            annotations = task.get("annotations", task.get("completions", [task]))
            for annotation in annotations if isinstance(annotations, list) else ():
                if found := list(_regions(annotation)):
                    name = _recording_of(task)
                    file.count("skipped earlier annotations of a task", name in regions)
                    regions[name] = found
    if not regions:
        raise DataError(f"{file.entry.shown} holds no time-series labels from Label Studio")
    bounds = [str(r.get(key)) for own in regions.values() for r in own for key in ("start", "end")]
    dates = TimeText(file.entry.shown, file.reading, bounds)
    rows: list[LabelRow] = []
    for name, own in regions.items():
        for region in own:
            place = len(rows) + 1
            start, end = (
                number(text, ".") if is_number(text) else dates.seconds(text, place)
                for text in (str(region.get("start")), str(region.get("end")))
            )
            if not (math.isfinite(start) and start <= end < 1e20):
                raise DataError(f"{file.entry.shown}: region {place} has no valid start and end")
            file.count("skipped labels of an instant", start == end)
            file.count("skipped second labels of a region", len(region[_LABELS]) > 1)
            if start < end:
                label = decoded(str(region[_LABELS][0]), file.entry.shown, place, file.reading)
                rows.append(LabelRow(place, start, end, label, file=name))
    unit = "s" if any(map(is_time_text, bounds)) else None
    dated = any(map(has_date, bounds))
    return LabelFile(
        file.entry.shown, rows, unit, dated, any(map(has_zone, bounds)), from_tool=True
    )


def _regions(value: Any, depth: int = 0) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict) and isinstance(value.get(_LABELS), list) and value[_LABELS]:
        yield value
    elif isinstance(value, dict) and not value.get("was_cancelled") and depth < 5:
        for key, inner in value.items():
            if key not in ("prediction", "predictions", "drafts"):
                yield from _regions(inner, depth + 1)
    elif isinstance(value, list) and depth < 5:
        for inner in value:
            yield from _regions(inner, depth + 1)


def _recording_of(task: dict[str, Any]) -> str:
    """The name of the task's file, without what Label Studio puts before it on upload."""
    data = task["data"] if isinstance(task.get("data"), dict) else task
    names = (_RECORDING.search(text[:1000]) for text in data.values() if isinstance(text, str))
    return next((found[1] for found in names if found), f"task {task.get('id')}")


def _csv_tasks(file: RecordingFile) -> Iterator[dict[str, Any]]:
    """A row for each annotation, with its regions as JSON in one cell."""
    for block in file.lines():
        for line, text in enumerate(block.lines, block.first_line):
            if _LABELS in text:
                cells = max((split(text, separator) for separator in ",;\t|"), key=_fit)
                try:
                    regions = [json.loads(cell) for cell in cells if _LABELS in cell]
                except (ValueError, RecursionError):
                    raise DataError(
                        f"{file.entry.shown}, line {line}: the labels are damaged"
                    ) from None
                names = {str(place): cell.strip() for place, cell in enumerate(cells)}
                yield {"id": line, "data": names, "annotations": [regions]}


def _fit(cells: list[str]) -> bool:
    return any(_LABELS in cell and re.fullmatch(r"\s*\[.*\]\s*", cell) for cell in cells)
