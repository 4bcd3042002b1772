"""Writes recordings as the product's own CSV."""

import csv
import io
import math
from pathlib import Path

from semipfl.core.recording import Dataset
from semipfl.preprocessing.timeline import longest_dropout, pieces
from semipfl.utils.spreadsheet import as_text_cell


def write_table(path: str | Path, dataset: Dataset) -> None:
    """A recording keeps its start unless it must move to stay apart from the one before."""
    rate = dataset.rate_hz
    units = dataset.units or [""] * len(dataset.channels)
    headings = [
        f"{name} ({unit})" if unit else name
        for name, unit in zip(dataset.channels, units, strict=True)
    ]
    labels = [*map(_cell, dataset.classes), ""]
    row = "%.9f," + "%.9g," * len(headings) + "%s,%s\n"
    free_from: dict[str, float] = {}
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with open(path, "w", encoding="utf-8", newline="") as file:
        file.write(",".join(map(_cell, ["time (s)", *headings, "label", "subject"])) + "\n")
        for recording in dataset.recordings:
            subject = _cell(recording.subject)
            earliest = free_from.get(subject, -math.inf)
            start = recording.start if recording.start > earliest else math.ceil(earliest) + 1
            free_from[subject] = start + len(recording.samples) / rate + longest_dropout(1 / rate)
            for first, stop in pieces(0, len(recording.samples), 4096):
                file.writelines(
                    row % (start + index / rate, *values, labels[label], subject)
                    for index, values, label in zip(
                        range(first, stop),
                        recording.samples[first:stop].tolist(),
                        recording.labels[first:stop].tolist(),
                        strict=True,
                    )
                )


def _cell(text: str) -> str:
    """Quoted as CSV needs, and marked as text where a spreadsheet would see a formula."""
    buffer = io.StringIO()
    csv.writer(buffer).writerow([as_text_cell(text)])
    return buffer.getvalue().removesuffix("\r\n")
