"""The flags that say how recordings are read, for every command that reads any."""

import functools
import math
from collections.abc import Callable
from typing import Any

import click

from semipfl.core.settings import parse_settings
from semipfl.preprocessing.options import ReadOptions


def _names(_: click.Context, __: click.Parameter, text: str | None) -> tuple[str, ...]:
    return tuple(name.strip() for name in (text or "").split(",") if name.strip())


def _all_names(
    context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]
) -> tuple[str, ...]:
    return _names(context, parameter, ",".join(texts))


def _pairs(
    context: click.Context, parameter: click.Parameter, text: str | None
) -> tuple[tuple[str, str], ...]:
    pairs = []
    for item in _names(context, parameter, text):
        key, _, value = item.partition("=")
        if not key.strip() or not value.strip():
            raise click.BadParameter(f"'{item}' is not {parameter.metavar}")
        pairs.append((key.strip(), value.strip()))
    return tuple(pairs)


def _positive(_: click.Context, __: click.Parameter, number: float | None) -> float | None:
    if number is not None and not 0 < number < math.inf:
        raise click.BadParameter(f"{number:g} is not a positive number")
    return number


def _choice(*words: str) -> click.ParamType:
    return click.Choice(words, case_sensitive=False)


_FLAGS: dict[str, dict[str, Any]] = {
    "--subjects": {
        "metavar": "A,B",
        "callback": _names,
        "help": "Only these subjects (globs too).",
    },
    "--classes": {"metavar": "A,B", "callback": _names, "help": "Cut out all other classes."},
    "--channels": {"metavar": "A,B", "callback": _names, "help": "Only these channels."},
    "--preset": {"metavar": "NAME", "help": "A paper's selection; see `semipfl datasets`."},
    "--rate": {
        "metavar": "HZ",
        "type": float,
        "callback": _positive,
        "help": "Resample to this; also the rate of a table that has no time column.",
    },
    "--window": {
        "metavar": "SECONDS",
        "type": float,
        "callback": _positive,
        "help": "The length of a window; 2.56 unless the task sets it.",
    },
    "--rename": {
        "metavar": "OLD=NEW",
        "callback": _pairs,
        "help": "Rename columns, also to time, label or subject. Commas separate several.",
    },
    "--units": {
        "metavar": "CHANNEL=UNIT",
        "callback": _pairs,
        "help": "Such as 'accel_*=g', or 'accel_*=g/16384' for counts. 'raw' turns checks off.",
    },
    "--label-file": {
        "metavar": "FILE",
        "help": "Labels as start,end,label intervals, or from Label Studio, ELAN or BORIS.",
    },
    "--encoding": {"metavar": "NAME", "help": "The code page of text that is not Unicode."},
    "--decimal": {"type": _choice("point", "comma"), "help": "Settles numbers like 1,234."},
    "--time-unit": {"type": _choice("s", "ms", "us", "ns"), "help": "What the time column counts."},
    "--date-order": {"type": _choice("dmy", "mdy"), "help": "Settles dates like 01/02/2024."},
    "--timezone": {"metavar": "ZONE", "help": "Of local times, such as Europe/Paris or +02:00."},
    "--path-pattern": {
        "metavar": "PATTERN",
        "help": "Take the subject and the label from the path: '{subject}/{label}_*.csv'.",
    },
    "--exclude": {
        "metavar": "GLOB",
        "multiple": True,
        "callback": _all_names,
        "help": "Leave out these files or folders. May be repeated.",
    },
    "--unlabelled": {"metavar": "A,B", "callback": _names, "help": "Labels that mean no label."},
}


def data_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags, and pass the command `read_options` and `window` in their place."""

    @functools.wraps(command)
    def with_read_options(*arguments: Any, **flags: Any) -> Any:
        values = {name: flags.pop(name) for name in ReadOptions.model_fields}
        return command(*arguments, read_options=parse_settings(ReadOptions, values), **flags)

    for flag, settings in reversed(_FLAGS.items()):
        click.option(flag, **settings)(with_read_options)
    return with_read_options
