"""`semipfl demo`."""

import logging
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from semipfl.core.errors import SettingsError
from semipfl.loading.source import read_source
from semipfl.methods import DEFAULT_METHOD, make_method
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.reference_task import make_task
from semipfl.utils.threads import limit_threads
from semipfl_cli.data_options import data_options
from semipfl_cli.demo import partition
from semipfl_cli.options import method_option, require_server, set_option
from semipfl_cli.signals import stop_on_signal

_USUAL_LABELS = 5


@click.command("demo")
@click.option("--clients", type=click.IntRange(1), help="Client processes.")
@click.option("--rounds", type=click.IntRange(0), help="Rounds in all; the method's default.")
@click.option("--data", default="demo", metavar="SRC", help="Several people's labelled data.")
@click.option("--server-subjects", default="", metavar="A,B", help="The labelled people.")
@click.option("--labels-per-class", type=click.IntRange(0), help="On each device.")
@method_option
@set_option
@data_options
@click.option("--admin", default="127.0.0.1:0", metavar="H:P", help="Port 0 picks a free one.")
@click.option("--state", type=Path, metavar="DIR", help="Keep everything in this new folder.")
@click.option("--exit", "exit_when_done", is_flag=True, help="Exit after printing the scores.")
def command(
    clients: int | None,
    rounds: int | None,
    data: str,
    server_subjects: str,
    labels_per_class: int | None,
    method: str,
    settings: dict[str, Any],
    read_options: ReadOptions,
    window: float | None,
    admin: str,
    state: Path | None,
    exit_when_done: bool,
) -> None:
    """Run a coordinator and client processes on real recordings.

    By default one person is labelled, and the other nine are devices with no labels. With another
    --method, --data or --server-subjects, about 3 people in 10 are labelled, and up to 7 devices
    have 5 labels a class.
    """
    require_server("demo")
    limit_threads(1)
    from semipfl_cli.demo.runner import run_demo
    from semipfl_server.bootstrap import RunRequest
    from semipfl_server.settings import ServerSettings

    if state is not None and state.exists() and any(state.iterdir()):
        raise SettingsError(f"{state} is not empty: the demo needs a new --state")
    # The coordinator reads files that we write, so its remarks on them would only puzzle.
    logging.getLogger("semipfl_server").setLevel(logging.ERROR)
    dataset = read_source(data, read_options)
    task = make_task(dataset, window)
    named = [name.strip() for name in server_subjects.split(",") if name.strip()]
    from_one_person = method == DEFAULT_METHOD and data == "demo" and not named
    if from_one_person:
        named = list(dataset.subjects[:1])
        clients = clients or len(dataset.subjects) - 1
    if labels_per_class is None:
        labels_per_class = 0 if from_one_person else _USUAL_LABELS
    on_server, on_devices = partition.choose_subjects(dataset, named, clients)
    chosen = make_method(method, task, settings)
    if len(on_devices) < (fewest := chosen.fewest_devices()):
        raise SettingsError(f"{method} needs at least {fewest} clients with these settings")
    default_rounds = chosen.default_rounds(len(on_devices))
    labels = f"{labels_per_class} labelled stretches of {task.window_seconds:g} s a class"
    click.echo(
        f"{len(task.classes)} classes, {len(task.channels)} channels at {task.rate_hz:g} Hz. "
        f"The coordinator holds the labels of subject{'s' * (len(on_server) > 1)} "
        f"{', '.join(on_server)}. Each of {len(on_devices)} devices has "
        f"{labels if labels_per_class else 'no labels'}."
    )

    stop = stop_on_signal()
    with ExitStack() as stack:
        folder = state or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="semipfl-")))
        reference = partition.write_reference(dataset, on_server, folder)
        devices = [
            partition.write_device(
                dataset, subject, task.window, labels_per_class, folder / f"device-{number}"
            )
            for number, subject in enumerate(on_devices, start=1)
        ]
        server_settings = ServerSettings(
            state=folder / "coordinator",
            listen="127.0.0.1:0",
            admin=admin,
            rounds=0,
        )
        request = RunRequest(
            str(reference), ReadOptions(rate=task.rate_hz), window, method, settings
        )
        budget = default_rounds if rounds is None or not default_rounds else rounds
        run_demo(server_settings, request, devices, budget, stop, stay_up=not exit_when_done)
