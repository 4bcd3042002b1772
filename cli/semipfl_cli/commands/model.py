"""`semipfl model`."""

import csv
import sys
from datetime import datetime
from pathlib import Path

import click

from semipfl.utils.spreadsheet import as_text_cell
from semipfl_cli.config import add_config_sources
from semipfl_client.model_choice import list_models, pin_model, unpin_model

_state = click.option(
    "--state", required=True, type=Path, metavar="DIR", help="A device's state folder."
)


@click.group("model")
def command() -> None:
    """List a device's earlier models, or hold one through later rounds."""


@add_config_sources
@command.command("list")
@_state
def list_command(state: Path) -> None:
    """Print the kept models as CSV, the oldest first."""
    models = list_models(state)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["id", "saved", "status", "classes"])
    for model in models:
        saved = datetime.fromtimestamp(model.saved).astimezone().isoformat(timespec="seconds")
        writer.writerow([model.number, saved, model.status, as_text_cell(" ".join(model.classes))])


@add_config_sources
@command.command("pin")
@_state
@click.argument("number", metavar="[ID]", type=int, required=False)
def pin_command(state: Path, number: int | None) -> None:
    """Predict with model ID, by default the newest, until `unpin`. Training goes on."""
    click.echo(f"Pinned model {pin_model(state, number)}: it predicts until `semipfl model unpin`")


@add_config_sources
@command.command("unpin")
@_state
def unpin_command(state: Path) -> None:
    """Predict with the newest model again."""
    done = "Unpinned" if unpin_model(state) else "No model was pinned"
    click.echo(f"{done}: the newest model predicts")
