"""`semipfl restore`."""

from pathlib import Path

import click

from semipfl_cli.options import require_server


@click.command("restore")
@click.option("--state", required=True, type=Path, metavar="DIR", help="A new state folder.")
@click.option("--db", metavar="URL", help="An empty database; SQLite in the folder by default.")
@click.argument("file", type=Path)
def command(state: Path, db: str | None, file: Path) -> None:
    """Make a coordinator's state from the backup FILE."""
    require_server()
    from semipfl_server.store.backup import restore

    click.echo(f"Restored {restore(file, state, db)} rounds. Start `semipfl server` as before.")
