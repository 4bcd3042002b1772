"""The pictures of a report. Names come from users' files, so none is parsed as mathematics."""

import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from semipfl_cli.simulation.results import CONDITIONS, Group, Run, describe

CURVE_AXES = {
    "labels_per_class": "labels a class",
    "label_fraction": "fraction of a device's labels",
    "server_label_fraction": "fraction of the server's labels",
    "users": "number of devices",
    "epsilon": "epsilon",
}
_MARKERS = "o^sDvP"


def curves(groups: Sequence[Group], condition: str) -> Figure:
    """F1 against one condition, with a line for each combination of the others."""
    groups = [group for group in groups if group[condition] is not None]
    varied = [key for key in CONDITIONS if len({group[key] for group in groups}) > 1]
    others = [key for key in CONDITIONS if key == "method" or key in set(varied) - {condition}]
    lines: dict[str, list[Group]] = {}
    for group in sorted(groups, key=lambda group: group[condition]):
        lines.setdefault(describe(group, others), []).append(group)

    figure = Figure((9, 4.5), layout="constrained")
    axes = figure.subplots()
    ticks = sorted({group[condition] for group in groups})
    for index, (name, points) in enumerate(lines.items()):
        axes.errorbar(
            [ticks.index(point[condition]) for point in points],
            [100 * point.mean("macro_f1") for point in points],
            [100 * point.deviation("macro_f1") for point in points],
            label=name,
            capsize=3,
            **_style(index),
        )
    axes.set_xticks(range(len(ticks)), [f"{tick:g}" for tick in ticks])
    axes.set(xlabel=CURVE_AXES[condition], ylabel="macro-F1 (%), with deviation over seeds")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    return figure


def confusion(counts: np.ndarray, classes: Sequence[str]) -> Figure:
    percent = 100 * counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    side = min(4 + 0.3 * len(classes), 20)
    figure = Figure((side + 0.5, side), layout="constrained")
    axes = figure.subplots()
    axes.imshow(percent, cmap="Blues", vmin=0, vmax=100, aspect="auto")
    names, places = [_plain(name) for name in classes], range(len(classes))
    axes.set_xticks(places, names, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(places, names)
    axes.set(xlabel="predicted (% of each row, all devices and seeds)", ylabel="true")
    for row, column in np.argwhere(percent > 0.5):
        value = percent[row, column]
        colour = "white" if value > 55 else "black"
        axes.text(column, row, f"{value:.0f}", ha="center", va="center", color=colour, size=8)
    return figure


def embedding(run: Run, classes: Sequence[str]) -> Figure:
    """Evaluation windows as the models see them, and the devices' embeddings if there are any."""
    devices = {name: user["embedding"] for name, user in run["plot"].items() if user["embedding"]}
    panels = 2 if len(devices) > 1 else 1
    figure = Figure((2.5 + 5 * panels, 5), layout="constrained")
    axes = figure.subplots(1, panels, squeeze=False)[0]

    labels = np.concatenate([user["labels"] for user in run["plot"].values()])
    outputs = np.concatenate([user["outputs"] for user in run["plot"].values()])
    points = _principal_plane(outputs - outputs.mean(axis=1, keepdims=True))
    present = np.unique(labels)
    marks = [
        axes[-1].scatter(*points[labels == label].T, s=14, alpha=0.7, lw=0, **_style(label))
        for label in present
    ]
    names = [_plain(classes[label]) for label in present]
    figure.legend(
        marks, names, loc="outside right center", frameon=False, fontsize=9, markerscale=1.6
    )
    _name_plane(axes[-1], "Evaluation windows, by log-probabilities")

    if panels == 2:
        points = _principal_plane(np.array(list(devices.values())))
        scores = [100 * run["per_user"][name]["macro_f1"] for name in devices]
        figure.colorbar(axes[0].scatter(*points.T, c=scores, s=45), label="macro-F1 (%)")
        for name, point in zip(devices, points, strict=True):
            axes[0].annotate(_plain(name), point, (4, 4), textcoords="offset points", size=8)
        axes[0].margins(0.1)
        _name_plane(axes[0], "Device embeddings")
    return figure


def save(figure: Figure, path: Path, title: str, leaky: bool) -> None:
    title += " (leaky split)" if leaky else ""
    figure.suptitle(textwrap.fill(title, int(10 * figure.get_figwidth())))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it is drawn as a box
        figure.savefig(path, dpi=120)


def _principal_plane(points: np.ndarray) -> np.ndarray:
    centred = points - points.mean(axis=0)
    directions = np.linalg.svd(centred, full_matrices=False)[2][:2]
    return np.pad(centred @ directions.T, ((0, 0), (0, 2 - len(directions))))


def _name_plane(axes: Axes, title: str) -> None:
    axes.set_title(title, size=10)
    axes.set(xlabel="first principal component", ylabel="second", xticks=[], yticks=[])


def _style(index: int) -> dict[str, object]:
    turn, colour = divmod(int(index), 10)
    return {"color": colormaps["tab10"](colour), "marker": _MARKERS[turn % len(_MARKERS)]}


def _plain(name: str) -> str:
    name = " ".join(name.split()).lstrip("_")  # a legend skips names that start with one
    return (name if len(name) <= 28 else f"{name[:27]}…").replace("$", r"\$")
