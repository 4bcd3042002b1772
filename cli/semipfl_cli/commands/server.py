"""`semipfl server`."""

import gc
import itertools
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from semipfl.core.settings import parse_settings
from semipfl.preprocessing.options import ReadOptions
from semipfl.utils.allocator import release_unused_memory, reuse_freed_memory
from semipfl.utils.threads import limit_threads
from semipfl_cli.data_options import data_options
from semipfl_cli.options import method_option, require_server, set_option, settings_option
from semipfl_cli.signals import stop_on_signal
from semipfl_server.settings import ServerSettings

if TYPE_CHECKING:
    from semipfl_server.coordinator import RunningCoordinator

_TIDY_SECONDS = 10
_CHANGES = (
    *("add_classes", "remove_classes", "update_task"),
    *("restore_revision", "drop_earlier_revisions"),
)
_flag = settings_option(ServerSettings)
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command("server")
@click.option("--reference", required=True, metavar="SRC", help="Labelled recordings.")
@click.option("--state", required=True, type=Path, metavar="DIR", help="The state folder.")
@_flag("listen", "Where devices connect.", metavar="H:P")
@_flag("admin", "Where the dashboard and API listen.", metavar="H:P")
@_flag("advertise", "The address that invites give to devices.", metavar="H:P")
@_flag("db", "A PostgreSQL URL. SQLite in the state folder by default.", metavar="URL")
@method_option
@set_option
@data_options
@click.option(
    "--add-class",
    "add_classes",
    multiple=True,
    metavar="NAME",
    help="A class for wearers to teach. It is remembered. Repeat it for more.",
)
@click.option(
    "--remove-class", "remove_classes", multiple=True, metavar="NAME", help="Undo an --add-class."
)
@click.option("--update-task", is_flag=True, help="Let a class go, or the channels change.")
@click.option("--restore-revision", type=int, metavar="N", help="Run this earlier revision again.")
@click.option("--drop-earlier-revisions", is_flag=True, help="Delete them, with their recordings.")
@_flag("rounds", "Stop training at this many rounds in all.", type=int)
@_flag("paused", "Start paused.")
@_flag("seed", "Seeds a new run.")
@_flag("admin_token", "Use this token instead of a random one, as replicas should.")
@_flag("tls_cert", "Your own certificate chain for the devices' port.", type=_FILE)
@_flag("tls_key", "Its key.", type=_FILE)
@_flag("tls_ca", "The authority that signed it; goes into invites.", type=_FILE)
@_flag("plaintext", "Serve devices with no TLS. Anyone on the path reads everything.")
@_flag("admin_tls_cert", "Serve the admin side over HTTPS with this chain.", type=_FILE)
@_flag("admin_tls_key", "Its key.", type=_FILE)
@_flag("lease_seconds", "How long a device may take over one unit of work.", type=float)
@_flag("max_open_rounds", "Rounds under way at once; other devices wait their turn.")
@_flag("max_message_mb", "The largest message that a device may send.")
@_flag("max_calls_per_second", "For each device.", type=float)
@_flag("checkpoint_every", "Updates between checkpoints.")
@_flag("keep_rounds", "Rounds of history to keep.")
@_flag("workers", "Threads that serve devices and build base models.")
@click.option("--threads", default=1, type=click.IntRange(1), help="Maths threads of each worker.")
def command(
    reference: str,
    method: str,
    settings: dict[str, Any],
    read_options: ReadOptions,
    window: float | None,
    threads: int,
    **flags: Any,
) -> None:
    """Run the coordinator."""
    require_server()
    limit_threads(threads)
    reuse_freed_memory(keep_mb=32)
    from semipfl_server.bootstrap import RunRequest
    from semipfl_server.coordinator import running_coordinator
    from semipfl_server.store.run import SupersededError

    changes = {name: flags.pop(name) for name in _CHANGES}
    server_settings = parse_settings(ServerSettings, flags)
    request: RunRequest | None
    request = RunRequest(reference, read_options, window, method, settings, **changes)
    stop = None
    while stop is None or not stop.is_set():
        with (
            suppress(SupersededError),
            running_coordinator(server_settings, request) as coordinator,
        ):
            stop = stop or stop_on_signal()
            gc.freeze()  # start-up's many objects would slow every later collection
            _announce(coordinator, server_settings, method)
            _serve(coordinator, stop)
        request = None
        gc.unfreeze()


def _announce(coordinator: "RunningCoordinator", settings: ServerSettings, method: str) -> None:
    security = "PLAINTEXT" if settings.plaintext else "TLS"
    click.echo(f"Coordinator: {coordinator.address} ({security}), method {method}")
    click.echo(f"Invite:      {coordinator.invite_file}")
    # Only a terminal gets the token: anything else is probably a log.
    if sys.stdout.isatty():
        click.echo(f"Dashboard:   {coordinator.dashboard_link}")
    else:
        token_file = settings.state / "admin-token"
        click.echo(f"Dashboard:   {coordinator.admin_url}/ (sign in with {token_file})")


def _serve(coordinator: "RunningCoordinator", stop: threading.Event) -> None:
    """Returns at a signal, or when the run has to be opened again."""
    for second in itertools.count(1):
        if stop.wait(1):
            click.echo("Finishing the calls under way")
            return
        if coordinator.scheduler.superseded.is_set():
            click.echo("Another replica has changed the revision; following it")
            return
        if second % _TIDY_SECONDS == 0:
            release_unused_memory()
