"""`semipfl backup`."""

from pathlib import Path

import click

from semipfl_cli.options import require_server


@click.command("backup")
@click.option("--state", required=True, type=Path, metavar="DIR", help="The coordinator's folder.")
@click.option("--db", metavar="URL", help="Its database, if that is not in the folder.")
@click.argument("file", type=Path)
def command(state: Path, db: str | None, file: Path) -> None:
    """Copy a coordinator's state into FILE, even while it runs."""
    require_server()
    from semipfl_server.store.backup import back_up

    click.echo(f"Backed up {back_up(state, db, file)} rounds to {file}. Keep it secret.")
