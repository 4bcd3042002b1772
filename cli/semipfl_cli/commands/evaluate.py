"""`semipfl evaluate`."""

import json
from pathlib import Path

import click

from semipfl.preprocessing.options import ReadOptions
from semipfl.utils.threads import limit_threads
from semipfl_cli.data_options import data_options
from semipfl_client.device_model import DeviceModel
from semipfl_client.evaluation import evaluate
from semipfl_client.settings import require_task_window


@click.command("evaluate")
@click.option("--state", required=True, type=Path, metavar="DIR", help="A device's state folder.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of tables.")
@click.option("--smooth", is_flag=True, help="Score the labels of `predict --smooth`.")
@data_options
@click.argument("source", metavar="SRC")
def command(
    state: Path,
    source: str,
    as_json: bool,
    smooth: bool,
    read_options: ReadOptions,
    window: float | None,
) -> None:
    """Score a saved model against the labelled recordings in SRC.

    Use recordings that the device has not trained on, or the scores will flatter it.
    """
    limit_threads(1)
    model = DeviceModel.load(state)
    require_task_window(model.task, window)
    evaluation = evaluate(model, source, read_options, smooth=smooth)
    click.echo(json.dumps(evaluation.to_dict(), indent=2) if as_json else evaluation)
