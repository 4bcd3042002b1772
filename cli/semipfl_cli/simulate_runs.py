"""Carries out `semipfl simulate`: from its checked flags to tables and files."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import click

from semipfl.core.errors import SettingsError, require_extra
from semipfl.core.recording import Dataset
from semipfl.loading.source import read_source
from semipfl_simulation import tables
from semipfl_simulation.benchmark import Protocol
from semipfl_simulation.grid import Grid
from semipfl_simulation.progress import Progress
from semipfl_simulation.results import LEAKY_NOTICE, as_json, document
from semipfl_simulation.study import run_grid
from semipfl_simulation.trial import Runner

_say = partial(click.echo, err=True)
_WARNINGS_SHOWN = 3


def run_fedar(flags: dict[str, Any]) -> None:
    from semipfl_simulation.fedar_protocol import run_fedar_protocol, summary

    json_path = flags["json_path"]
    shuffled = flags["split"] == "shuffled"
    if json_path is not None:
        json_path.parent.mkdir(parents=True, exist_ok=True)
    results = run_fedar_protocol(
        _read(flags), flags["window"], flags["settings"], flags["seeds"], _say, shuffled
    )
    _show(summary(results), results, json_path)


def run_benchmark(flags: dict[str, Any]) -> None:
    logging.getLogger("semipfl.methods").setLevel(logging.WARNING)  # or every device would talk
    json_path = flags["json_path"]
    report = flags["report"]
    protocol = _protocol(flags)
    grid = _grid(flags, plotted=report is not None)
    grid.settings_by_method()  # a wrong name or setting fails before the data is read
    if report is not None:
        require_extra("plots", "--report", "matplotlib", "sklearn")
    if flags["ray"] is not None:
        require_extra("ray", "--ray", "ray")
    runner = Runner(_read(flags), protocol)
    grid.runs(runner)  # a wrong subject fails before any file is made
    _name_unused_subjects(runner)

    progress = Progress(_progress_path(json_path, report), runner)
    try:
        runs = run_grid(runner, grid, progress, _say, flags["jobs"], flags["ray"])
    finally:
        if not len(progress):
            progress.remove_file()
    classes = runner.benchmark().task.classes
    _show(tables.summary(runs), document(runs, protocol, classes), json_path)
    if report is not None:
        from semipfl_simulation.report import write_report

        _say(f"Report: {write_report(report, runs, protocol, classes)}")
    progress.remove_file()


def _protocol(flags: dict[str, Any]) -> Protocol:
    if not flags["server_subjects"] and not flags["leave_one_out"]:
        raise SettingsError("say which subjects the server holds, with --server-subjects A,B")
    if flags["leave_one_out"] and flags["users"]:
        raise SettingsError("--leave-one-out takes every device in turn, so it has no --users")
    return Protocol(**{key: flags[key] for key in Protocol.model_fields if flags[key] is not None})


def _grid(flags: dict[str, Any], plotted: bool) -> Grid:
    return Grid(
        methods=flags["methods"],
        settings=flags["settings"],
        labels_per_class=flags["labels_per_class"] or (() if flags["label_fraction"] else (0, 5)),
        label_fractions=flags["label_fraction"] or (),
        server_label_fractions=flags["server_label_fraction"],
        users=flags["users"] or (),
        epsilons=flags["epsilon"] or (),
        privacy_releases=flags["privacy_releases"],
        seeds=flags["seeds"],
        rounds=flags["rounds"],
        unlabelled_users=flags["unlabelled_users"],
        share_statistics=flags["share_statistics"],
        plotted=plotted,
    )


def _read(flags: dict[str, Any]) -> Dataset:
    dataset = read_source(flags["data"], flags["read_options"])
    for warning in dataset.warnings[:_WARNINGS_SHOWN]:
        _say(f"warning: {warning}")
    if (more := len(dataset.warnings) - _WARNINGS_SHOWN) > 0:
        _say(f"warning: and {more} more, which `semipfl inspect` lists")
    return dataset


def _show(table: tables.Table, results: dict[str, Any], json_path: Path | None) -> None:
    click.echo(tables.as_text(table))
    if results["leaky"]:
        click.echo(LEAKY_NOTICE)
    if json_path is not None:
        json_path.write_text(as_json(results))


def _name_unused_subjects(runner: Runner) -> None:
    used = set(runner.devices)
    if runner.protocol.server_subjects:
        used |= runner.benchmark().reference.keys()
    if unused := [subject for subject in runner.dataset.subjects if subject not in used]:
        _say(f"warning: subjects left out for too little labelled data: {', '.join(unused)}")


def _progress_path(json_path: Path | None, report: Path | None) -> Path | None:
    if report is not None:
        report.mkdir(parents=True, exist_ok=True)
    if json_path is not None and json_path.parent != Path("/dev"):
        json_path.parent.mkdir(parents=True, exist_ok=True)
        return json_path.with_name(f"{json_path.name}.partial")
    return None if report is None else report / "results.json.partial"
