"""`python -m semipfl_cli.containers`. Settings reach `semipfl` as SEMIPFL_<FLAG> variables."""

import itertools
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import click

from semipfl.core.errors import SemiPFLError, SettingsError, StateError
from semipfl.utils.files import write_atomically
from semipfl_cli import main as semipfl
from semipfl_cli.containers import demo_data
from semipfl_cli.containers.claims import claim_first_free

T = TypeVar("T")

_POLL_SECONDS = 0.5

_state_option = click.option("--state", required=True, type=Path, envvar="SEMIPFL_STATE")
_url_option = click.option("--url", envvar="DASHBOARD_URL", help="The dashboard, from outside.")


@click.group()
def cli() -> None:
    """Start-up steps of the container images."""
    # A container's first process ignores every signal that it has no handler for.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())


@cli.command(context_settings={"ignore_unknown_options": True})
@_state_option
@_url_option
@click.option("--share-invite", type=Path, help="Keep a copy of the invite here, for clients.")
@click.argument("flags", nargs=-1)
def coordinator(state: Path, url: str | None, share_invite: Path | None, flags: list[str]) -> None:
    """Run `semipfl server` with FLAGS, on the demo data unless SEMIPFL_REFERENCE is set."""
    if not os.environ.get("SEMIPFL_REFERENCE"):
        os.environ["SEMIPFL_REFERENCE"] = str(demo_data.write_reference(_scratch_folder()))
    if share_invite:
        threading.Thread(target=_mirror, args=(state / "invite", share_invite), daemon=True).start()
    if url:
        click.echo(f"The dashboard will be at {url}. For a link that signs you in, run:")
        click.echo("  docker compose exec coordinator python -m semipfl_cli.containers dashboard")
    sys.argv[1:] = ["server", "--state", str(state), *flags]
    semipfl.main()


@cli.command()
@_state_option
@_url_option
def dashboard(state: Path, url: str | None) -> None:
    """Print the link that signs a browser in."""
    from semipfl_server.admin.host import sign_in_link

    if not (state / "admin-url").exists():
        raise StateError("the coordinator is still starting: try again in a moment")
    token = (state / "admin-token").read_text().strip()
    click.echo(sign_in_link(url or (state / "admin-url").read_text().strip(), token))


@cli.command()
@_state_option
@click.option("--devices", required=True, type=Path, help="The volume of all devices' state.")
@click.option("--invite", required=True, type=Path, envvar="SEMIPFL_INVITE")
@click.option(
    "--recordings",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    envvar="DEVICE_RECORDINGS",
    help="One subfolder for each device. The demo data by default.",
)
def client(state: Path, devices: Path, invite: Path, recordings: Path | None) -> None:
    """Become the first device that no other container is, and link --state to its folder."""
    if state.is_symlink():
        state.unlink()
    if recordings is None:
        folder, flags = _become_demo_device(devices)
    else:
        folder = _wait_for(
            f"a subfolder of {recordings} that no other client has",
            lambda: claim_first_free(devices, _subfolders(recordings)),
        )
        flags = {"name": folder.name, "data": str(recordings / folder.name)}
    state.symlink_to(folder.absolute())
    click.echo(f"This container is {flags['name']}")
    _wait_for(f"the invite in {invite}", invite.exists)
    flags |= {"state": str(folder), "invite": str(invite)}
    arguments = [f"--{flag}={value}" for flag, value in flags.items()]
    # A fresh process gives back the memory that the demo data took.
    os.execv(sys.executable, [sys.executable, "-m", "semipfl_cli", "client", *arguments])


def _become_demo_device(devices: Path) -> tuple[Path, dict[str, str]]:
    folder = claim_first_free(devices, (f"demo-{number}" for number in itertools.count(1)))
    assert folder is not None
    files = demo_data.write_device(int(folder.name.removeprefix("demo-")), _scratch_folder())
    flags = {"name": files.name, "data": files.training, "evaluation": files.evaluation}
    return folder, {flag: str(value) for flag, value in flags.items() if value}


def _scratch_folder() -> Path:
    """The same at every start, so that restarts leave nothing more behind."""
    return Path(tempfile.gettempdir()) / "demo"


def _subfolders(folder: Path) -> list[str]:
    names = sorted(path.name for path in folder.iterdir() if path.is_dir())
    if visible := [name for name in names if not name.startswith(".")]:
        return visible
    raise SettingsError(f"{folder} needs one subfolder of recordings for each device")


def _wait_for(what: str, attempt: Callable[[], T | None]) -> T:
    if not (result := attempt()):
        click.echo(f"Waiting for {what}")
    while not result:
        time.sleep(_POLL_SECONDS)
        result = attempt()
    return result


def _mirror(original: Path, copy: Path) -> None:
    """The invite lies beside the admin token, so clients get a copy and not the folder."""
    copied = None
    while True:
        try:
            if original.exists() and (content := original.read_bytes()) != copied:
                write_atomically(copy, content)
                copied = content
        except (OSError, StateError) as error:
            click.echo(f"warning: clients have no invite yet: {error}", err=True)
            time.sleep(30)
        time.sleep(_POLL_SECONDS)


if __name__ == "__main__":
    try:
        cli(prog_name="python -m semipfl_cli.containers")
    except (SemiPFLError, OSError) as failure:
        sys.exit(f"error: {failure}")
