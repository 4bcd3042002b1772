"""Scores a device's model against labelled recordings."""

from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from semipfl.core.errors import DataError
from semipfl.core.recording import UNLABELLED
from semipfl.loading.in_pieces import read_paged
from semipfl.loading.source import Part
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.quality import BAD_SIGNAL, NOT_WORN, UNKNOWN
from semipfl.utils.scoring import score
from semipfl_client.device_model import DeviceModel


@dataclass(frozen=True, repr=False)
class Evaluation:
    """A model's scores on the windows that one label fills. It prints as a table.

    Attributes:
        macro_f1: From 0 to 1, the mean F1 of the classes that occur among the true labels.
        kappa: Cohen's kappa.
        per_class: For each class that occurs, its `precision`, `recall`, `f1` and `windows`.
        confusion: Counts, with a row for each true class and a column for each predicted one.
        classes: The order of those rows and columns.
        windows: How many windows were scored.
        unlabelled: How many were not, having no label or more than one.
        flagged: Of the scored windows, how many have each status other than `ok`. They count
            with their likeliest class, which is the label that `predict` gives them.
    """

    macro_f1: float
    kappa: float
    per_class: dict[str, dict[str, float]]
    confusion: list[list[int]]
    classes: list[str]
    windows: int
    unlabelled: int
    flagged: dict[str, int]

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes as plain JSON values."""
        return asdict(self)

    def __repr__(self) -> str:
        width = max(len(name) for name in ("class", *self.classes))
        digits = len(str(self.windows)) + 2
        flagged = ", ".join(f"{count:,} {status}" for status, count in self.flagged.items())
        lines = [
            f"macro F1 {self.macro_f1:.3f}, kappa {self.kappa:.3f}, on {self.windows:,} windows "
            f"({self.unlabelled:,} more have no single label)",
            f"flagged, and scored by their likeliest class: {flagged}",
            "",
            f"{'class':{width}}  precision  recall     F1  windows",
        ]
        lines += [
            f"{name:{width}}  {own['precision']:9.3f}  {own['recall']:6.3f}  {own['f1']:5.3f}"
            f"  {own['windows']:7}"
            for name, own in self.per_class.items()
        ]
        numbers = "".join(f"{number + 1:{digits}}" for number in range(len(self.classes)))
        lines += ["", "True classes in rows, predicted in columns:", " " * (width + 4) + numbers]
        for number, (name, row) in enumerate(zip(self.classes, self.confusion, strict=True), 1):
            lines.append(f"{number:3} {name:{width}}" + "".join(f"{n:{digits}}" for n in row))
        return "\n".join(lines)


def evaluate(
    model: DeviceModel, source: str | Path | Part, options: ReadOptions, *, smooth: bool = False
) -> Evaluation:
    """Classify all of `source` as `predict` does, then score the labelled windows."""
    windows = model._cut(read_paged(source, options, model.task))
    labelled = windows.labels != UNLABELLED
    if not labelled.any():
        raise DataError(
            f"{source.name if isinstance(source, Part) else source} has no labels to score "
            f"against, or none that lasts for a window of {model.task.window_seconds:g} s: give "
            "it a label column, a --label-file or a --path-pattern"
        )
    probabilities = np.empty((len(windows), len(model.classes)), np.float32)
    statuses: Counter[str] = Counter()
    for row, prediction in enumerate(model._predict_windows(windows, smooth)):
        probabilities[row] = list(prediction.probabilities.values())
        statuses[prediction.status] += int(labelled[row])
    scores = score(windows.labels[labelled], probabilities[labelled])
    return Evaluation(
        scores.macro_f1,
        scores.kappa,
        _per_class(scores.confusion, model.classes),
        scores.confusion.tolist(),
        list(model.classes),
        scores.windows,
        len(windows) - scores.windows,
        {status: statuses[status] for status in (NOT_WORN, BAD_SIGNAL, UNKNOWN)},
    )


def _per_class(confusion: np.ndarray, classes: tuple[str, ...]) -> dict[str, dict[str, float]]:
    counts = (np.diag(confusion), confusion.sum(axis=1), confusion.sum(axis=0))
    return {
        name: {
            "precision": hits / max(1, claimed),
            "recall": hits / actual,
            "f1": 2 * hits / (actual + claimed),
            "windows": actual,
        }
        for name, (hits, actual, claimed) in zip(
            classes, np.transpose(counts).tolist(), strict=True
        )
        if actual
    }
