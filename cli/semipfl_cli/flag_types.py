"""Kinds of value that click lacks."""

import math
from typing import Any

import click


class FiniteRange(click.FloatRange):
    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number", param, ctx)
        return number


class CommaList(click.ParamType):
    """Values between commas, each once."""

    def __init__(self, item: click.ParamType, name: str) -> None:
        self.item = item
        self.name = name

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[Any, ...]:
        texts = [text.strip() for text in value.split(",") if text.strip()]
        if not texts:
            self.fail("the list is empty", param, ctx)
        return tuple(dict.fromkeys(self.item.convert(text, param, ctx) for text in texts))
