"""Keeps users' text from turning into a formula when a CSV is opened in a spreadsheet."""

import re

_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")


def as_text_cell(text: str) -> str:
    starts_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if starts_formula and not _NUMBER.fullmatch(text) else text
