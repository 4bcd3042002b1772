"""A command whose --help lists its flags under headings."""

from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Any], Any]

_HEADING = "help_heading"


def flag_group(heading: str, *flags: Decorator) -> Decorator:
    """Add `flags` to a `GroupedCommand`, under `heading`. Groups appear in the order written."""

    def add(command: Any) -> Any:
        for flag in reversed(flags):
            command = flag(command)
        for option in command.__click_params__:
            vars(option).setdefault(_HEADING, heading)
        return command

    return add


class GroupedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for option in self.get_params(ctx):
            if (row := option.get_help_record(ctx)) is not None:
                groups.setdefault(getattr(option, _HEADING, "Other"), []).append(row)
        for heading, rows in groups.items():
            with formatter.section(heading):
                formatter.write_dl(rows)
