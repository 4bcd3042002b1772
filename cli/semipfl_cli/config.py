"""Lets every flag come from SEMIPFL_<FLAG> or a TOML file. A flag wins, then the variable."""

import json
import sys
from pathlib import Path
from typing import Any

import click

from semipfl.core.errors import SettingsError
from semipfl.preprocessing.names import listing
from semipfl.utils.encodings import marked_encoding

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_LARGEST_BYTES = 2**20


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
    return {_key(max(option.opts, key=len)): option for option in options}


def _key(name: str) -> str:
    return "_".join(name.lower().replace("-", " ").split())


def _load_config(ctx: click.Context, _: click.Parameter, path: Path | None) -> None:
    if path is None:
        return
    options = _options(ctx.command)
    del options["config"]
    defaults: dict[str, Any] = {}
    for key, value in _read_toml(path).items():
        option = options.get(_key(key))
        if option is None or option.name is None:
            known = ", ".join(options).replace("_", "-")
            raise SettingsError(f"{path}: unknown key '{listing([key])}' (known: {known})")
        if option.name in defaults:
            raise SettingsError(f"{path}: '{_key(key)}' is given twice")
        try:
            defaults[option.name] = _as_flag_value(option, value)
            option.type_cast_value(ctx, defaults[option.name])
        except (click.BadParameter, ValueError, RecursionError) as error:
            raise SettingsError(f"{path}: '{_key(key)}': {str(error)[:200]}") from None
    ctx.default_map = defaults


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"cannot read the settings file {path}: {error.strerror}") from None
    if len(content) > _LARGEST_BYTES:
        raise SettingsError(f"{path} is over the limit of 1 MiB for a settings file")
    try:
        text = content.decode(marked_encoding(content) or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise SettingsError(f"{path}, line {line}: not UTF-8; save the file as UTF-8") from None
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise SettingsError(f"{path} is nested too deeply") from None
    except ValueError as error:
        hint = "; put a path with backslashes in 'single quotes'" if "\\" in text else ""
        raise SettingsError(f"{path} is not valid TOML: {error}{hint}") from None


def _as_flag_value(option: click.Option, value: Any) -> Any:
    """What a user would have typed, so that a file and a flag are checked alike."""
    if isinstance(value, dict):
        if "=" not in (option.metavar or ""):
            raise ValueError("takes a value, not a table")
        items = _assignments(value, as_json=option.multiple)
    else:
        items = [_text(item) for item in (value if isinstance(value, list) else [value])]
    if any("\0" in item for item in items):
        raise ValueError("holds a zero byte")
    return items if option.multiple else ",".join(items)


def _assignments(table: dict[str, Any], *, as_json: bool) -> list[str]:
    return [
        f"{key}={json.dumps(item, default=str) if as_json else _text(item)}"
        for key, item in table.items()
    ]


def _text(value: Any) -> str:
    if isinstance(value, list | dict):
        raise ValueError("takes plain values, not nested lists or tables")
    return str(value).lower() if isinstance(value, bool) else str(value)
