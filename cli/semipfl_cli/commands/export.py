"""`semipfl export`."""

from pathlib import Path

import click

from semipfl.utils.threads import limit_threads
from semipfl_client.device_model import DeviceModel
from semipfl_client.export import export_onnx


@click.command("export")
@click.option("--state", required=True, type=Path, metavar="DIR", help="A device's state folder.")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def command(state: Path, file: Path) -> None:
    """Write the device's model to FILE as ONNX, from raw windows to probabilities."""
    limit_threads(1)
    model = DeviceModel.load(state)
    check = export_onnx(model, file, state)
    click.echo(
        f"Wrote {file}: windows (batch, {model.window}, {len(model.channels)}) to "
        f"probabilities (batch, {len(model.classes)})\n"
        f"Channels at {model.rate_hz:g} Hz: {', '.join(model.channels)}\n"
        f"Classes: {', '.join(model.classes)}\n"
        f"onnxruntime agrees within {check.difference:.1e} on {check.recorded} recorded "
        f"and {check.made_up} made-up windows"
    )
