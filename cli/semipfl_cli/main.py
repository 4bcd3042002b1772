"""The `semipfl` entry point: finds subcommands and turns expected failures into one line."""

import importlib
import logging
import os
import pkgutil
import sys

import click

from semipfl import __version__
from semipfl.core.errors import SemiPFLError
from semipfl_cli import commands
from semipfl_cli.config import add_config_sources


class _Commands(click.Group):
    """Imports a subcommand only when it is asked for, which keeps a client small."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        module = importlib.import_module(f"{commands.__name__}.{cmd_name}")
        return add_config_sources(module.command)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.version_option(__version__, prog_name="semipfl")
def cli() -> None:
    """Personalised federated learning for sensor data with almost no labels.

    Every flag can also be given as SEMIPFL_<FLAG> or in a --config TOML file.
    """


def main() -> None:
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # we report its failures in our own words
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    for package in ("semipfl", "semipfl_server", "semipfl_client", "semipfl_cli"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        cli(prog_name="semipfl")
    except SemiPFLError as error:
        sys.exit(f"error: {error}")
    except MemoryError:
        sys.exit(
            "error: out of memory. Free some, or use less data at a time: fewer --subjects or "
            "--channels, a lower --rate, or on a client a lower --max-training-mb"
        )
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        sys.exit(f"error: {place}{error.strerror or error}")
