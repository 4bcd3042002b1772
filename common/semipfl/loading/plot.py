"""Draws signals over their labels: a panel for each subject and sensor."""

import re
import warnings
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from semipfl.core.errors import SettingsError, require_extra
from semipfl.core.recording import UNLABELLED, Dataset, Recording
from semipfl.preprocessing.paging import PIECE, pieces
from semipfl.preprocessing.steps import rows_after

_MOST_PANELS = 12
_MOST_SENSORS = 6
_MOST_LINES = 6
_COLUMNS = 1500  # more points than this are drawn as their range
_LINE_COLOURS = ("#0b4f8a", "#b4461b", "#1d6b3a", "#6a3d9a", "#444444", "#8c6d00")


def plot_signals(dataset: Dataset, path: Path) -> list[str]:
    """Write the figure, and say what did not fit in it."""
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise SettingsError(f"--plot {path}: the name must end in .png, .svg or .pdf")
    require_extra("plots", "--plot", "matplotlib")
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    groups: dict[str, list[int]] = {}
    for column, name in enumerate(dataset.channels):
        groups.setdefault(re.sub(r"_?([xyz]|\d+)$", "", name), []).append(column)
    sensors = [columns[:_MOST_LINES] for columns in groups.values()][:_MOST_SENSORS]
    subjects = dataset.subjects[: _MOST_PANELS // len(sensors)]
    shades = matplotlib.colormaps["tab20"].colors  # type: ignore[attr-defined]
    colours = [(*shades[(2 * i + i // 10) % 20], 0.3) for i in range(len(dataset.classes))]

    # Names are users' text: a dollar sign must not start a formula.
    style: Any = {"text.parse_math": False, "font.size": 9, "svg.fonttype": "none"}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((13, 1 + 1.7 * len(subjects) * len(sensors)), layout="constrained")
        panels = figure.subplots(len(subjects) * len(sensors), squeeze=False)
        for subject, own in zip(subjects, panels.reshape(len(subjects), -1), strict=True):
            own[0].set_title(f"subject {subject}", loc="left", fontweight="bold")
            for panel, columns in zip(own, sensors, strict=True):
                _draw(panel, dataset, dataset.of_subject(subject), columns, colours)
        panels[-1, 0].set_xlabel("seconds recorded; a dashed line marks a gap")
        if dataset.classes:
            handles = [Patch(color=colour) for colour in colours[:40]]
            figure.legend(handles, dataset.classes[:40], loc="outside upper center", ncols=8)
        figure.savefig(path, dpi=110)
    drawn = sum(map(len, sensors))
    if len(subjects) == len(dataset.subjects) and drawn == len(dataset.channels):
        return []
    return [
        f"the plot shows {len(subjects)} of {len(dataset.subjects)} subjects and {drawn} of "
        f"{len(dataset.channels)} channels; choose with --subjects and --channels"
    ]


def _draw(
    panel: Any,
    dataset: Dataset,
    recordings: Sequence[Recording],
    columns: list[int],
    colours: list[Any],
) -> None:
    rate = dataset.rate_hz
    starts = np.cumsum([0, *(len(recording.samples) for recording in recordings)])
    stride = max(1, starts[-1] // _COLUMNS)
    times = []
    values = []
    spans = []
    shades = []
    for recording, start in zip(recordings, starts, strict=False):
        firsts = np.arange(0, len(recording.samples), stride)
        ranges = [_reduced(how, recording.samples, stride) for how in (np.minimum, np.maximum)]
        times += [np.repeat(start + firsts, 2) / rate, np.full(1, np.nan)]
        values += [
            np.stack(ranges, axis=1)[:, :, columns].reshape(-1, len(columns)),
            np.full((1, len(columns)), np.nan),
        ]
        labels = recording.labels
        changes = rows_after(labels, lambda steps: steps != 0)
        for first, stop in pairwise([0, *changes, len(labels)]):
            if labels[first] != UNLABELLED:
                spans.append(((start + first) / rate, (stop - first) / rate))
                shades.append(colours[labels[first]])
    full_height = panel.get_xaxis_transform()
    panel.broken_barh(spans, (0, 1), facecolors=shades, transform=full_height)
    panel.vlines(starts[1:-1] / rate, 0, 1, "0.3", "dashed", linewidth=0.6, transform=full_height)
    panel.set_prop_cycle(color=_LINE_COLOURS)
    lines = panel.plot(np.concatenate(times), np.concatenate(values), linewidth=0.5, alpha=0.85)
    names = [dataset.channels[column] for column in columns]
    panel.legend(lines, names, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    panel.set(
        xlim=(0, starts[-1] / rate), ylabel=dataset.units[columns[0]] if dataset.units else ""
    )


def _reduced(how: np.ufunc, samples: np.ndarray, stride: int) -> np.ndarray:
    """The least or the greatest of every `stride` samples."""
    blocks = (samples[a:b] for a, b in pieces(0, len(samples), stride * (PIECE // stride + 1)))
    return np.concatenate([how.reduceat(own, np.arange(0, len(own), stride)) for own in blocks])
