"""`semipfl predict`."""

import csv
import sys
from pathlib import Path

import click

from semipfl.data.options import ReadOptions
from semipfl.spreadsheet import as_text_cell
from semipfl.threads import limit_threads
from semipfl_cli.data_options import data_options
from semipfl_client.device_model import DeviceModel
from semipfl_client.settings import require_task_window


@click.command("predict")
@click.option("--state", required=True, type=Path, metavar="DIR", help="A device's state folder.")
@data_options
@click.argument("file")
def command(state: Path, file: str, read_options: ReadOptions, window: float | None) -> None:
    """Print a CSV row for each window of FILE, with no coordinator."""
    limit_threads(1)
    model = DeviceModel.load(state)
    require_task_window(model.task, window)
    predictions = model.predict_file(file, read_options)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["start", "end", "label", "confidence"])
    for row in predictions:
        times = [f"{row.start:.3f}", f"{row.end:.3f}"]
        writer.writerow([*times, as_text_cell(row.label), f"{row.confidence:.4f}"])
