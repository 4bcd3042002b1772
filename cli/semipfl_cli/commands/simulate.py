"""`semipfl simulate`: score methods on the benchmark protocol."""

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from semipfl.core.errors import SettingsError
from semipfl.methods import DEFAULT_METHOD
from semipfl.privacy.gaussian import DEFAULT_RELEASES
from semipfl_cli.data_options import data_options
from semipfl_cli.flag_types import CommaList, FiniteRange
from semipfl_cli.options import set_option
from semipfl_cli.simulate_runs import run_benchmark, run_fedar

_FEDAR_FLAGS = {"data", "read_options", "window", "settings", "seeds", "json_path", "jobs"}


_NAMES = CommaList(click.STRING, "A,B")
_FRACTIONS = CommaList(FiniteRange(0, 1), "F,G")


@click.command()
@click.option("--data", required=True, metavar="SRC", help="Labelled recordings of many subjects.")
@click.option("--server-subjects", type=_NAMES, help="The rest become one device each.")
@click.option("--method", "methods", type=_NAMES, default=DEFAULT_METHOD, help="Methods to run.")
@set_option
@click.option(
    "--labels-per-class",
    type=CommaList(click.IntRange(0), "K,L"),
    help="Labelled windows of each class on a device.  [default: 0,5]",
)
@click.option("--label-fraction", type=_FRACTIONS, help="Or this fraction of its labels.")
@click.option(
    "--server-label-fraction",
    type=CommaList(FiniteRange(0, 1, min_open=True), "F,G"),
    default="1",
    help="The fraction of its labels that the server keeps.",
)
@click.option(
    "--users", type=CommaList(click.IntRange(1), "N,M"), help="Fleet sizes.  [default: all]"
)
@click.option(
    "--unlabelled-users",
    type=FiniteRange(0, 1),
    default=0,
    help="Fraction of devices with no labels.",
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
    type=CommaList(FiniteRange(0, min_open=True), "E,F"),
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
        _refuse_flags_that_fedar_decides(flags)
        run_fedar(flags)
    else:
        run_benchmark(flags)


def _refuse_flags_that_fedar_decides(flags: dict[str, Any]) -> None:
    context = click.get_current_context()
    fixed = flags.keys() - _FEDAR_FLAGS
    fixed -= {"split"} if flags["split"] != "validation" else set()
    fixed -= {"methods"} if flags["methods"] == ("fedar",) else set()
    for option in context.command.params:
        source = context.get_parameter_source(option.name or "")
        if option.name in fixed and source is not ParameterSource.DEFAULT:
            raise SettingsError(f"--protocol fedar decides {option.opts[0]} itself; leave it out")
