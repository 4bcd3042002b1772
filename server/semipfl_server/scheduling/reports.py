"""Checks what a device reports about itself, and turns it into columns of `devices`."""

import json
import math
from collections.abc import Sequence
from typing import Any

from semipfl.core.errors import MessageError
from semipfl.utils.terminal import printable
from semipfl.wire.v1.coordinator_pb2 import Report

_RANGES = {"loss": (-1e30, 1e30), "macro_f1": (0.0, 1.0), "kappa": (-1.0, 1.0), "fit": (0.0, 1.0)}
_MAX_MIXTURE_ENTRIES = 1024
_MAX_TEXT = 300


def report_columns(report: Report, classes: Sequence[str]) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name, (low, high) in _RANGES.items():
        value = getattr(report, name) if report.HasField(name) else None  # type: ignore[arg-type]
        columns[name] = None if value is None else within(name, value, low, high)
    if not set(report.label_counts) <= set(classes):
        raise MessageError("the report counts a label that is not one of the task's classes")
    if len(report.mixture) > _MAX_MIXTURE_ENTRIES:
        raise MessageError(f"the report has over {_MAX_MIXTURE_ENTRIES} mixture weights")
    if not all(map(math.isfinite, report.mixture.values())):
        raise MessageError("a reported mixture weight is NaN or infinite")
    size = len(classes)
    cells = list(report.confusion)
    if len(cells) not in (0, size * size):
        raise MessageError(f"the reported confusion matrix is not {size} by {size}")
    details = {
        "windows": report.windows if report.HasField("windows") else None,
        "label_counts": {name: report.label_counts[name] for name in sorted(report.label_counts)},
        "mixture": {plain_text(name): report.mixture[name] for name in sorted(report.mixture)},
        "confusion": [cells[row : row + size] for row in range(0, len(cells), size)] or None,
    }
    return {**columns, "details_json": json.dumps(details)}


def within(name: str, value: float, low: float, high: float) -> float:
    """Returns `value`, and refuses one that is out of range or NaN."""
    if not low <= value <= high:
        raise MessageError(f"the reported {name} is {value}, not between {low} and {high}")
    return value


def plain_text(text: str) -> str:
    """A device's words, short and fit for a log line or a text column."""
    return printable(text[:_MAX_TEXT])
