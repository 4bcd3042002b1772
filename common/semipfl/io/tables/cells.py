"""Single cells as people write them: numbers in either convention, and text in old code pages."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from semipfl.core.errors import DataError
from semipfl.preprocessing.names import tidy
from semipfl.preprocessing.streams import Reading

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "?"}
_GROUPING = "[ '\u2019]"
_NUMBER = re.compile(rf"[-+]?(?:\d(?:[\d.,]|{_GROUPING}\d{{3}})*|[.,]\d+)(?:[eE][-+]?\d+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_UNDECODED = re.compile("[\udc80-\udcff]")
# What text in another code page looks like when it is read as Western European.
_GARBLED = re.compile(r"[^\0-\x7f]{3}|[^\0-\x7f\xa0°²³µ·À-ÿ€œ\u2013\u2014\u2019]|[a-z][À-Þ]")


def unwrapped(cell: str) -> str:
    """Without the marks that keep a spreadsheet from reinterpreting a cell."""
    text = cell.strip()
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if re.match(r"'[-+=@0-9]", text) else text


def _plain(cell: str) -> str:
    """With ASCII digits, and an accountant's (1.5) or 1.5- as -1.5."""
    if cell[-1:].isdigit() and cell.isascii() and cell[0] not in " \t'":
        return cell
    text = unwrapped(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if text.endswith("-") or (text.startswith("(") and text.endswith(")")):
        return "-" + text[:-1].removeprefix("(")
    return text


def is_number(cell: str) -> bool:
    return len(cell) < 400 and _NUMBER.fullmatch(_plain(cell)) is not None


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def decimal_mark(cell: str) -> str | None:
    """A number's decimal mark: '.' or ',', '?' if ambiguous as in 1,234, and else None."""
    text = _plain(cell)
    marks = re.findall("[.,]", text) if is_number(text) else []
    if not marks:
        return None
    if len(marks) > 1 and len(set(marks)) == 1:
        return "," if marks[0] == "." else "."
    if _EITHER_WAY.fullmatch(text):
        return "?" if marks[0] == "," else None
    return marks[-1]


def number(cell: str, mark: str) -> float:
    """NaN for anything that is not a number."""
    text = _plain(cell)
    group = "." if mark == "," else ","
    if re.fullmatch(
        rf"[-+]?[1-9]\d{{0,2}}(?:(?:[{group}]|{_GROUPING})\d{{3}})+(?:[{mark}]\d*)?", text
    ):
        text = re.sub(f"[{group}]|{_GROUPING}", "", text)
    try:
        return math.nan if "_" in text else float(text.replace(",", "."))
    except ValueError:
        return math.nan


def numbers(cells: Sequence[str], mark: str) -> np.ndarray:
    joined = "\n".join(cells)
    if "_" not in joined and ("." if mark == "," else ",") not in joined:
        try:
            plain = [cell or "nan" for cell in joined.replace(",", ".").split("\n")]
            return np.array(plain, dtype=np.float64).reshape(len(cells))
        except ValueError:
            pass
    return np.array([number(cell, mark) for cell in cells], dtype=np.float64)


def decoded(cell: str, source: str, line: int, reading: Reading) -> str:
    """A name from a file. One that is not UTF-8 is read as Windows-1252 if that makes sense."""
    if _UNDECODED.search(cell):
        cell = cell.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
        if _GARBLED.search(cell):
            raise DataError(
                f"{source}, line {line}: '{tidy(cell[:60])}' is in an unknown encoding; "
                "name it with --encoding, such as cp1251, cp850 or shift_jis"
            )
        reading.note(f"{source}: not UTF-8, so read as Windows-1252; --encoding names another")
    return tidy(unwrapped(cell))
