"""Results as tables for the terminal, Markdown and spreadsheets."""

import csv
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from semipfl.utils.spreadsheet import as_text_cell
from semipfl_simulation.results import CONDITIONS, Group, Run, over_seeds

Table = list[list[Any]]  # the first row is the header


def summary(runs: Sequence[Run]) -> Table:
    """Means over seeds, scores in percent. Columns that would say nothing are left out."""
    groups = over_seeds(runs)
    columns: dict[str, Callable[[Group], str]] = {
        "method": lambda group: group["method"] + (" (leaky)" if group["leaky"] else ""),
        "labels": _labels,
    }
    if any(group["server_label_fraction"] < 1 for group in groups):
        columns["server labels"] = lambda group: f"{100 * group['server_label_fraction']:g}%"
    columns["users"] = lambda group: str(group["users"])
    if groups[0]["epsilon"] is not None:
        columns["epsilon"] = lambda group: f"{group['epsilon']:g}"
    columns["F1"] = _percent("macro_f1", with_deviation=True)
    if groups[0]["unlabelled_f1"] is not None:
        columns["F1 unlabelled"] = _percent("unlabelled_f1", with_deviation=True)
    columns |= {
        "kappa": _percent("kappa"),
        "worst F1": _percent("worst_f1"),
        "calibration error": _percent("calibration_error"),
        "rounds": lambda group: f"{group.mean('rounds'):.0f}",
        "seconds": lambda group: f"{group.mean('seconds'):.1f}",
        "MB down": lambda group: f"{group.mean('bytes_down') / 1e6:.2f}",
        "MB up": lambda group: f"{group.mean('bytes_up') / 1e6:.2f}",
    }
    return [list(columns), *([cell(group) for cell in columns.values()] for group in groups)]


def by_run(runs: Sequence[Run]) -> Table:
    keys = [
        key for key in runs[0] if key not in ("settings", "confusion", "per_user", "embeddings")
    ]
    return [keys, *([run[key] for key in keys] for run in runs)]


def by_user(runs: Sequence[Run]) -> Table:
    conditions = [*CONDITIONS, "seed", "leaky"]
    scores = list(next(iter(runs[0]["per_user"].values())))
    return [[*conditions, "subject", *scores]] + [
        [*(run[key] for key in conditions), name, *(user[key] for key in scores)]
        for run in runs
        for name, user in run["per_user"].items()
    ]


def as_text(table: Table) -> str:
    widths = [max(len(row[column]) for row in table) for column in range(len(table[0]))]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table
    )


def as_markdown(table: Table) -> str:
    header, *rows = [[markdown_text(str(cell)) for cell in row] for row in table]
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$!#@:])", r"\\\1", " ".join(text.split()))


def write_csv(path: Path, table: Table) -> None:
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        csv.writer(file).writerows([_spreadsheet_cell(cell) for cell in row] for row in table)


def _spreadsheet_cell(cell: Any) -> Any:
    return as_text_cell(cell) if isinstance(cell, str) else cell


def _labels(group: Group) -> str:
    per_class = group["labels_per_class"]
    return f"{100 * group['label_fraction']:g}%" if per_class is None else str(per_class)


def _percent(key: str, with_deviation: bool = False) -> Callable[[Group], str]:
    def cell(group: Group) -> str:
        spread = with_deviation and len(group.runs) > 1
        deviation = f" ± {100 * group.deviation(key):.1f}" if spread else ""
        return f"{100 * group.mean(key):.1f}{deviation}"

    return cell
