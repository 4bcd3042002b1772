"""Lets every flag come from SEMIPFL_<FLAG> or a TOML file. A flag wins, then the variable."""

import sys
from pathlib import Path
from typing import Any

import click

from semipfl.errors import SettingsError

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib


def add_config_sources(command: click.Command) -> click.Command:
    if "config" not in _options(command):
        command.params.append(
            click.Option(
                ["--config"],
                type=click.Path(dir_okay=False, path_type=Path),
                is_eager=True,
                expose_value=False,
                callback=_load_config,
                help="A TOML file of these flags.",
            )
        )
        for key, option in _options(command).items():
            option.envvar = f"SEMIPFL_{key.upper()}"
    return command


def _options(command: click.Command) -> dict[str, click.Option]:
    options = [param for param in command.params if isinstance(param, click.Option)]
    return {max(option.opts, key=len)[2:].replace("-", "_"): option for option in options}


def _load_config(ctx: click.Context, _: click.Parameter, path: Path | None) -> None:
    if path is None:
        return
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise SettingsError(f"{path} is not valid TOML: {error}") from None
    options = _options(ctx.command)
    ctx.default_map = {}
    for key, value in values.items():
        option = options.get(key.replace("-", "_"))
        if option is None or option.name is None:
            raise SettingsError(f"{path}: unknown key '{key}' (known: {', '.join(options)})")
        ctx.default_map[option.name] = _as_flag_value(option, value)


def _as_flag_value(option: click.Option, value: Any) -> Any:
    if isinstance(value, dict):
        value = [f"{key}={item}" for key, item in value.items()]
    items = [str(item) for item in value] if isinstance(value, list) else [str(value)]
    return items if option.multiple else ",".join(items)
