"""The pictures of a report. Names come from users' files, so none is parsed as mathematics."""

import textwrap
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.manifold import TSNE

from semipfl.utils.projection import project
from semipfl_simulation.results import CONDITIONS, Group, Run, describe

CURVE_AXES = {
    "labels_per_class": "labels a class",
    "label_fraction": "fraction of a device's labels",
    "server_label_fraction": "fraction of the server's labels",
    "users": "number of devices",
    "epsilon": "epsilon",
}
_MARKERS = "o^sDvP"
_LEGEND: dict[str, Any] = {"loc": "outside right center", "frameon": False, "fontsize": 9}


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
    figure.legend(**_LEGEND)
    return figure


def confusion(counts: np.ndarray, classes: Sequence[str]) -> Figure:
    percent = 100 * counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    side = min(4 + 0.3 * len(classes), 20)
    figure = Figure((side + 0.5, side), layout="constrained")
    axes = figure.subplots()
    axes.imshow(percent, cmap="Blues", vmin=0, vmax=100, aspect="auto")
    names = [_plain(name) for name in classes]
    places = range(len(classes))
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
    sample = run["embeddings"]
    panels = 2 if len(sample["devices"]) > 1 else 1
    figure = Figure((2.5 + 5 * panels, 5), layout="constrained")
    axes = figure.subplots(1, panels, squeeze=False)[0]
    _draw_windows(figure, axes[-1], sample, classes)
    if panels == 2:
        points, _ = project(np.array(list(sample["devices"].values())))
        scores = [100 * run["per_user"][name]["macro_f1"] for name in sample["devices"]]
        figure.colorbar(axes[0].scatter(*points.T, c=scores, s=45), label="macro-F1 (%)")
        for name, point in zip(sample["devices"], points, strict=True):
            axes[0].annotate(_plain(name), point, (4, 4), textcoords="offset points", size=8)
        axes[0].margins(0.1)
        _name_map(axes[0], "Device embeddings (principal components)")
    return figure


def save(figure: Figure, path: Path, title: str, leaky: bool) -> None:
    title += " (leaky split)" if leaky else ""
    figure.suptitle(textwrap.fill(title, int(10 * figure.get_figwidth())))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it is drawn as a box
        figure.savefig(path, dpi=120)


def _draw_windows(
    figure: Figure, axes: Axes, sample: Mapping[str, Any], classes: Sequence[str]
) -> None:
    points = np.array(sample["windows"])
    labels = np.array(sample["labels"])
    spread_out = len(np.unique(points, axis=0)) > 10
    if spread_out:
        points = TSNE(perplexity=min(30, len(points) / 4), random_state=0).fit_transform(points)
    x, y = points[:, :2].T
    present = np.unique(labels)
    wrong = sample["wrong"]
    dots = [axes.scatter(x[labels == c], y[labels == c], s=16, **_style(c)) for c in present]
    rings = axes.scatter(x[wrong], y[wrong], s=50, fc="none", ec="black", lw=0.6)
    names = [*(_plain(classes[label]) for label in present), "predicted wrongly"]
    figure.legend([*dots, rings], names, **_LEGEND)
    whose = f" of {_plain(sample['subjects'][0])}" if len(sample["subjects"]) == 1 else ""
    _name_map(axes, f"Evaluation windows{whose} ({'t-SNE' if spread_out else 'PCA'})")


def _name_map(axes: Axes, title: str) -> None:
    axes.set_title(title, size=10)
    axes.set(xticks=[], yticks=[])


def _style(index: int) -> dict[str, Any]:
    turn, colour = divmod(int(index), 10)
    return {"color": colormaps["tab10"](colour), "marker": _MARKERS[turn % len(_MARKERS)]}


def _plain(name: str) -> str:
    name = " ".join(name.split()).lstrip("_")  # a legend skips names that start with one
    return (name if len(name) <= 28 else f"{name[:27]}…").replace("$", r"\$")
