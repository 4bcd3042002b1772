"""`semipfl invite`."""

import re
from typing import Any

import click

from semipfl.utils.terminal import printable
from semipfl_cli.admin_client import AdminClient, admin_options

_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_DURATION = re.compile(r"([0-9]{1,9}(?:\.[0-9]+)?) ?([smhd])")


def _seconds(duration: str) -> float:
    match = _DURATION.fullmatch(duration.strip())
    if match is None or float(match[1]) == 0:
        message = f"{duration!r} is not a length of time such as 90s, 30m, 12h or 7d"
        raise click.BadParameter(message, param_hint="--expires")
    return float(match[1]) * _UNIT_SECONDS[match[2]]


@click.command("invite")
@admin_options
@click.option("--expires", metavar="TIME", help="After 30m, 12h, 7d or so. Never by default.")
@click.option("--uses", type=click.IntRange(1), help="Devices it admits. Any number by default.")
def command(client: AdminClient, expires: str | None, uses: int | None) -> None:
    """Print a new invite from a running coordinator, for `semipfl client --invite`."""
    limits = {"lifetime_seconds": None if expires is None else _seconds(expires), "max_uses": uses}
    number, line = client.call("invites", _number_and_line, limits)
    click.echo(line)
    admits = "any number of devices" if uses is None else f"{uses} device{'s' * (uses > 1)}"
    until = "until it is revoked" if expires is None else f"within {expires.strip()}"
    click.echo(f"Invite {number} admits {admits} {until}.", err=True)


def _number_and_line(invite: dict[str, Any]) -> tuple[int, str]:
    return int(invite["id"]), printable(invite["invite"])
