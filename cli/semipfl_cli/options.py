"""Flags that several commands share."""

import json
from collections.abc import Callable
from typing import Any

import click

from semipfl.core.errors import require_extra
from semipfl.core.settings import Settings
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


def settings_option(model: type[Settings]) -> Callable[..., Any]:
    """Makes flags for the fields of `model`, which keeps the defaults and does the checking."""

    def option(field: str, help_text: str, **attributes: Any) -> Any:
        default = model.model_fields[field].default
        if isinstance(default, bool):
            attributes["is_flag"] = True
        flag = f"--{field.replace('_', '-')}"
        return click.option(flag, default=default, help=help_text, **attributes)

    return option


def require_server(extra: str = "server") -> None:
    """`extra` is the one to suggest, for a command that needs more than a coordinator."""
    modules = ("sqlalchemy", "alembic", "fastapi", "uvicorn", "grpc_health", "prometheus_client")
    require_extra(extra, "The coordinator", *modules, "torch")
