"""Flags that several commands share."""

import json
from typing import Any

import click

from semipfl.methods import DEFAULT_METHOD


def _parse_assignments(
    _: click.Context, __: click.Parameter, assignments: tuple[str, ...]
) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise click.BadParameter(f"'{assignment}' is not KEY=VALUE")
        try:
            settings[key.strip()] = json.loads(text)
        except (ValueError, RecursionError):
            settings[key.strip()] = text
    return settings


method_option = click.option("--method", default=DEFAULT_METHOD, help="The learning method.")
set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_parse_assignments,
    help="A setting of the method. Repeat it for more.",
)
