import json
from pathlib import Path
from typing import Any

import click

from semipfl.loading.in_pieces import read_paged
from semipfl.loading.summary import summarise
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.quality import describe_flags
from semipfl_cli.data_options import data_options


@click.command("inspect")
@click.argument("source", metavar="SRC")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Draw the signals and their labels into this .png, .svg or .pdf file.",
)
@data_options
def command(
    source: str, as_json: bool, plot: Path | None, read_options: ReadOptions, window: float | None
) -> None:
    """Show what is read from a file, a folder, an archive or `demo`, and what is skipped."""
    dataset = read_paged(source, read_options)
    summary = summarise(dataset, window)
    if plot:
        from semipfl.loading.plot import plot_signals

        summary["warnings"] += plot_signals(dataset, plot)
    click.echo(json.dumps(summary, indent=2) if as_json else "\n".join(_lines(summary)))


def _lines(summary: dict[str, Any]) -> list[str]:
    rate = summary["rate_hz"]
    subjects = summary["subjects"]
    seconds = sum(subject["samples"] for subject in subjects.values()) / rate
    lines = [
        f"{_duration(seconds)} at {rate:g} Hz, in windows of {summary['window_seconds']:g} s"
        + (f"; recognised as {summary['public_set']}" if summary["public_set"] else ""),
        "",
    ]
    channels = [
        [name, summary["standard_names"][name], summary["units"][name] or "-", f"{mean:.5g}"]
        for name, mean in summary["channel_means"].items()
    ]
    lines += _table(["channel", "matches", "unit", "mean"], channels)
    rows = [
        [
            name,
            *(f"{subject[key]:,}" for key in ("samples", "recordings", "windows")),
            f"{sum(subject['labels'].values()) / subject['samples']:.0%}",
            f"{sum(subject['flagged'].values()):,}",
        ]
        for name, subject in subjects.items()
    ]
    lines += _table(["subject", "samples", "recordings", "windows", "labelled", "flagged"], rows)
    rows = []
    for label in summary["classes"]:
        counts = [own["labels"][label] for own in subjects.values() if label in own["labels"]]
        rows.append([label, f"{sum(counts):,}", _duration(sum(counts) / rate), str(len(counts))])
    lines += _table(["label", "samples", "time", "subjects"], rows) if rows else ["no labels", ""]
    if summary["flagged"]:
        windows = sum(subject["windows"] for subject in subjects.values())
        lines += [describe_flags(summary["flagged"], windows), ""]
    return lines + ([f"warning: {text}" for text in summary["warnings"]] or ["nothing was skipped"])


def _table(headings: list[str], rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in (headings, *rows, [""])]


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
