"""`semipfl doctor`."""

import copy
from pathlib import Path
from typing import Any

import click

from semipfl.core.errors import SemiPFLError
from semipfl.core.settings import parse_settings
from semipfl.preprocessing.options import ReadOptions
from semipfl_cli.commands import client
from semipfl_client.doctor.examination import Examination
from semipfl_client.settings import ClientSettings

_SHOWN_FLAGS = (
    "invite",
    "data",
    "source",
    "missing_channels",
    "state",
    "server",
    "plaintext",
    "threads",
)


def _client_flags() -> list[click.Parameter]:
    """All of them, so that a client's command line or --config file can be checked as it is."""
    flags: list[click.Parameter] = []
    for option in map(copy.copy, client.command.params):
        if isinstance(option, click.Option) and option.name != "config":
            option.required = False
            option.hidden = option.name not in _SHOWN_FLAGS
            flags.append(option)
    return flags


@click.command("doctor", params=_client_flags())
def command(threads: int, state: Path | None, **flags: Any) -> None:
    """Check that this machine can run `semipfl client`, and say what to fix.

    Takes the client's flags. It changes nothing, and does not use up the invite.
    """
    options = parse_settings(ReadOptions, {key: flags.pop(key) for key in ReadOptions.model_fields})
    # With no --state there is none to read, and the disk to check is the working folder's.
    flags["state"] = state or Path(".no-semipfl-state")
    flags["stdin"] |= not flags["data"] and flags["source"] is None
    settings = parse_settings(ClientSettings, flags)
    failed = []
    for name, finding in Examination(settings, options, threads).findings():
        click.echo(f"{finding.verdict:<5} {name:<12} {finding.text}")
        if finding.fix:
            click.echo(f"{'':<18} To fix: {finding.fix}")
        if finding.verdict == "FAIL":
            failed.append(name)
    if failed:
        raise SemiPFLError(f"failed: {', '.join(failed)}")
