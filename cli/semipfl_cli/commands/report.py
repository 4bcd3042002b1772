"""`semipfl report`."""

import sys
from pathlib import Path

import click

from semipfl.preprocessing.options import ReadOptions
from semipfl.utils.threads import limit_threads
from semipfl_cli.data_options import data_options
from semipfl_client.device_model import DeviceModel
from semipfl_client.history.report import device_diary, source_diary, write_csv
from semipfl_client.history.report_page import report_page
from semipfl_client.settings import require_task_window
from semipfl_client.store import LocalStore


@click.command("report")
@click.option("--state", required=True, type=Path, metavar="DIR", help="A device's state folder.")
@click.option(
    "--html",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write a page with a timeline for each day.",
)
@click.option("--smooth", is_flag=True, help="With SRC: label windows as `predict --smooth` does.")
@data_options
@click.argument("src", required=False)
def command(
    state: Path,
    src: str | None,
    html: Path | None,
    smooth: bool,
    read_options: ReadOptions,
    window: float | None,
) -> None:
    """Print the minutes of each activity on each day, as CSV.

    They are those of SRC, or else of all that the device has seen. Days are those of --timezone,
    which is by default the client's, or else the system's.
    """
    limit_threads(1)
    if src is None:
        _refuse_flags_for_src()
        store = LocalStore(state)
        task = store.require_assignment().task
        identity = store.identity()
        subject = identity.name if identity else state.name
        reading = device_diary(store, read_options.timezone)
    else:
        model = DeviceModel.load(state)
        task = model.task
        subject = Path(src).name or src
        reading = source_diary(state, model, src, read_options, smooth=smooth)
    require_task_window(task, window)
    with reading as diary:
        if html is not None:
            with html.open("w", encoding="utf-8", errors="replace") as file:
                file.writelines(report_page(diary, subject, task.classes))
        write_csv(diary, sys.stdout)


def _refuse_flags_for_src() -> None:
    """Only typed ones: a shell may hold the client's own SEMIPFL_ variables."""
    context = click.get_current_context()
    for name in sorted({"smooth", *ReadOptions.model_fields} - {"timezone"}):
        if context.get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE:
            raise click.UsageError(f"--{name.replace('_', '-')} says how to read SRC: give one")
