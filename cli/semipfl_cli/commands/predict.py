"""`semipfl predict`."""

import sys
from pathlib import Path

import click

from semipfl.preprocessing.options import ReadOptions
from semipfl.utils.allocator import keep_the_heap_small
from semipfl.utils.threads import limit_threads
from semipfl_cli.data_options import data_options
from semipfl_cli.signals import stop_on_signal
from semipfl_client.device_model import DeviceModel
from semipfl_client.history.zones import client_zone
from semipfl_client.live.pipe import PredictionWriter, piped_windows
from semipfl_client.live.predictor import Predictor
from semipfl_client.prediction import bouts
from semipfl_client.settings import require_task_window
from semipfl_client.store import LocalStore


@click.command("predict")
@click.option("--state", required=True, type=Path, metavar="DIR", help="A device's state folder.")
@click.option("--details", is_flag=True, help="Add the columns time, file and status.")
@click.option("--smooth", is_flag=True, help="Label each window with the help of its neighbours.")
@click.option("--bouts", "as_bouts", is_flag=True, help="A row for each stretch of one activity.")
@data_options
@click.argument("file")
def command(
    state: Path,
    file: str,
    details: bool,
    smooth: bool,
    as_bouts: bool,
    read_options: ReadOptions,
    window: float | None,
) -> None:
    """Print a CSV row for each window of FILE, with no coordinator.

    With - for FILE, read standard input and print each row as soon as it is complete.
    """
    limit_threads(1)
    keep_the_heap_small()
    model = DeviceModel.load(state)
    require_task_window(model.task, window)
    if read_options.timezone is None and state.is_dir():  # so the times agree with the history
        read_options = read_options.model_copy(update={"timezone": client_zone(LocalStore(state))})
    if file != "-":
        predictions = model.predictions(file, read_options, smooth=smooth)
        writer = PredictionWriter(sys.stdout, details=details)
        writer.write(bouts(predictions) if as_bouts else predictions)
        return
    predictor = Predictor(state, model.task, smooth=smooth)
    writer = PredictionWriter(sys.stdout, details=details)
    stream = piped_windows(sys.stdin.fileno(), read_options, model.task, stop_on_signal())
    predictions = predictor.follow(stream)
    for row in bouts(predictions) if as_bouts else predictions:
        writer.write([row])
