"""`semipfl simulate`: score methods on the benchmark protocol."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from semipfl.data.recording import Dataset
from semipfl.data.source import read_source
from semipfl.errors import SettingsError, require_extra
from semipfl.methods import DEFAULT_METHOD
from semipfl.privacy.release import DEFAULT_RELEASES
from semipfl_cli.data_options import data_options
from semipfl_cli.options import set_option
from semipfl_cli.simulation import tables
from semipfl_cli.simulation.benchmark import Protocol
from semipfl_cli.simulation.grid import Grid
from semipfl_cli.simulation.progress import Progress
from semipfl_cli.simulation.results import LEAKY_NOTICE, as_json, document
from semipfl_cli.simulation.study import run_grid
from semipfl_cli.simulation.trial import Runner

_say = partial(click.echo, err=True)
_WARNINGS_SHOWN = 3
_FEDAR_FLAGS = {"data", "read_options", "window", "settings", "seeds", "json_path", "jobs"}


class _Number(click.FloatRange):
    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number", param, ctx)
        return number


class _List(click.ParamType):
    """Values between commas, each once."""

    def __init__(self, item: click.ParamType, name: str) -> None:
        self.item, self.name = item, name

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[Any, ...]:
        texts = [text.strip() for text in value.split(",") if text.strip()]
        if not texts:
            self.fail("the list is empty", param, ctx)
        return tuple(dict.fromkeys(self.item.convert(text, param, ctx) for text in texts))


_NAMES = _List(click.STRING, "A,B")
_FRACTIONS = _List(_Number(0, 1), "F,G")


@click.command()
@click.option("--data", required=True, metavar="SRC", help="Labelled recordings of many subjects.")
@click.option("--server-subjects", type=_NAMES, help="The rest become one device each.")
@click.option("--method", "methods", type=_NAMES, default=DEFAULT_METHOD, help="Methods to run.")
@set_option
@click.option(
    "--labels-per-class",
    type=_List(click.IntRange(0), "K,L"),
    help="Labelled windows of each class on a device.  [default: 0,5]",
)
@click.option("--label-fraction", type=_FRACTIONS, help="Or this fraction of its labels.")
@click.option(
    "--server-label-fraction",
    type=_List(_Number(0, 1, min_open=True), "F,G"),
    default="1",
    help="The fraction of its labels that the server keeps.",
)
@click.option("--users", type=_List(click.IntRange(1), "N,M"), help="Fleet sizes.  [default: all]")
@click.option(
    "--unlabelled-users", type=_Number(0, 1), default=0, help="Fraction of devices with no labels."
)
@click.option("--rounds", type=click.IntRange(0), help="Rounds in all.  [default: the method's]")
@click.option("--seeds", type=click.IntRange(1, 10_000), default=3, help="Runs of each setting.")
@click.option(
    "--split",
    type=click.Choice(["time", "validation", "shuffled"]),
    default="time",
    help="'validation' is for choosing settings; 'shuffled' is leaky.",
)
@click.option(
    "--protocol",
    type=click.Choice(["benchmark", "fedar"]),
    default="benchmark",
    help="'fedar' is that paper's evaluation in shards, with its ablations.",
)
@click.option("--keep-unlabelled", is_flag=True, help="Also train on never-labelled samples.")
@click.option("--leave-one-out", is_flag=True, help="Score each device after training without it.")
@click.option("--share-statistics", is_flag=True, help="Every device adds its class statistics.")
@click.option(
    "--privacy-epsilon",
    "epsilon",
    type=_List(_Number(0, min_open=True), "E,F"),
    help="Each device's privacy budget.",
)
@click.option(
    "--privacy-releases",
    type=click.IntRange(1),
    default=DEFAULT_RELEASES,
    help="Updates over which a device spreads that budget.",
)
@click.option("--jobs", type=click.IntRange(1), help="Runs at a time.  [default: one a core]")
@click.option("--ray", metavar="ADDRESS", help="Run on this Ray cluster.")
@click.option(
    "--json", "json_path", type=click.Path(dir_okay=False, path_type=Path), help="Write every run."
)
@click.option(
    "--report", type=click.Path(file_okay=False, path_type=Path), help="Write tables and plots."
)
@data_options
def command(protocol: str, **flags: Any) -> None:
    """Score methods on labelled recordings, with no network.

    With --json or --report, the same command resumes a grid that was interrupted.
    """
    if protocol == "fedar":
        _run_fedar(flags)
    else:
        _run_benchmark(flags)


def _run_fedar(flags: dict[str, Any]) -> None:
    from semipfl_cli.simulation.fedar_protocol import run_fedar_protocol, summary

    context = click.get_current_context()
    fixed = flags.keys() - _FEDAR_FLAGS
    fixed -= {"split"} if flags["split"] != "validation" else set()
    fixed -= {"methods"} if flags["methods"] == ("fedar",) else set()
    for option in context.command.params:
        source = context.get_parameter_source(option.name or "")
        if option.name in fixed and source is not ParameterSource.DEFAULT:
            raise SettingsError(f"--protocol fedar decides {option.opts[0]} itself; leave it out")
    json_path, shuffled = flags["json_path"], flags["split"] == "shuffled"
    if json_path is not None:
        json_path.parent.mkdir(parents=True, exist_ok=True)
    results = run_fedar_protocol(
        _read(flags), flags["window"], flags["settings"], flags["seeds"], _say, shuffled
    )
    _show(summary(results), results, json_path)


def _run_benchmark(flags: dict[str, Any]) -> None:
    json_path, report = flags["json_path"], flags["report"]
    protocol, grid = _protocol(flags), _grid(flags, plotted=report is not None)
    grid.settings_by_method()  # a wrong name or setting fails before the data is read
    if report is not None:
        require_extra("plots", "--report", "matplotlib", "sklearn")
    if flags["ray"] is not None:
        require_extra("ray", "--ray", "ray")
    runner = Runner(_read(flags), protocol)
    grid.runs(runner)  # and a wrong subject before any file is made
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
        from semipfl_cli.simulation.report import write_report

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
