"""Writes a folder of tables and plots, with one Markdown page that shows them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from semipfl_simulation import plots, tables
from semipfl_simulation.benchmark import Protocol
from semipfl_simulation.results import (
    LEAKY_NOTICE,
    Run,
    as_json,
    describe,
    document,
    over_seeds,
)


def write_report(
    folder: Path, runs: Sequence[Run], protocol: Protocol, classes: Sequence[str]
) -> Path:
    """Returns the page."""
    (folder / "results.json").write_text(as_json(document(runs, protocol, classes)))
    tables.write_csv(folder / "runs.csv", tables.by_run(runs))
    tables.write_csv(folder / "users.csv", tables.by_user(runs))

    groups = over_seeds(runs)
    servers = ", ".join(protocol.server_subjects) or "all but the one left out"
    page = [
        "# Simulation report",
        *([f"**{LEAKY_NOTICE}**"] if protocol.leaky else []),
        f"Split: {protocol.split}{', leaving one subject out' if protocol.leave_one_out else ''}. "
        f"Server subjects: {tables.markdown_text(servers)}. Seeds: {len(groups[0].runs)}.",
        "Scores are in percent: the mean over devices, then the mean and deviation over seeds. "
        "[runs.csv](runs.csv), [users.csv](users.csv) and [results.json](results.json) have all.",
        tables.as_markdown(tables.summary(runs)),
    ]

    def show(name: str, title: str, figure: plots.Figure) -> str:
        plots.save(figure, folder / f"{name}.png", title, protocol.leaky)
        return f"![{tables.markdown_text(title)}]({name}.png)"

    for condition, axis in plots.CURVE_AXES.items():
        if len({group[condition] for group in groups} - {None}) > 1:
            curves = plots.curves(groups, condition)
            page.append(show(f"f1-by-{condition.replace('_', '-')}", f"F1 by {axis}", curves))
    for number, group in enumerate(groups, 1):
        title = describe(group)
        confusion = np.sum([run["confusion"] for run in group.runs], axis=0)
        page += [
            f"## {tables.markdown_text(title)}",
            show(f"confusion-{number}", title, plots.confusion(confusion, classes)),
            show(f"embedding-{number}", title, plots.embedding(group.runs[0], classes)),
        ]
    path = folder / "report.md"
    path.write_text("\n\n".join(page) + "\n", encoding="utf-8")
    return path
