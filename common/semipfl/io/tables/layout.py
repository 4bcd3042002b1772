"""Finds a table's separator and header among its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, replace

from semipfl.io.tables.cells import is_number
from semipfl.io.tables.headings import parse_heading
from semipfl.io.tables.times import is_time_text
from semipfl.preprocessing import limits
from semipfl.preprocessing.names import standard_name
from semipfl.preprocessing.units import is_known_unit, unit_name

COMMENT_MARKS = ("#", "//", "%")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)")
_SEPARATORS = (",", ";", "\t", "|", " ")
_OTHER_UNITS = {"deg", "rad", "no_units", "us", "kpa", "hpa", "bpm", "lux", "kohms", "degc", "°c"}

Top = list[tuple[int, str]]  # the first lines that hold something, with their numbers


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(line)


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return [line]
    return line.split() if separator == " " else line.split(separator)


@dataclass(frozen=True)
class Guess:
    separator: str
    header: int | None  # places among the first lines
    first_data: int
    width: int
    score: tuple[bool, int]


def best_guess(top: Top, *, needs_header: bool = True) -> Guess:
    """Unless it `needs_header`, one that fits is no point in a separator's favour."""
    tried = (_guess(top[:120], sep) or _guess(top, sep, 0) for sep in _separators_in(top))
    guesses = [guess for guess in tried if guess]
    if not guesses:
        return max((_words_only(top, sep) for sep in _SEPARATORS), key=lambda guess: guess.score)
    if needs_header:
        return max(guesses, key=lambda guess: guess.score)
    best = max(guesses, key=lambda guess: guess.score[1])
    headings = [] if best.header is None else split(top[best.header][1], best.separator)
    is_title = 2 * sum(bool(cell.strip(" #")) for cell in headings) <= best.width
    return replace(best, header=None) if is_title else best


def _is_units_row(cells: list[str]) -> bool:
    units = [unit_name(cell.strip(" ()[]")) for cell in cells if cell.strip()]
    return 2 * sum(is_known_unit(unit) or unit.lower() in _OTHER_UNITS for unit in units) > len(
        units
    )


def _separators_in(top: Top) -> list[str]:
    return [sep for sep in _SEPARATORS if sep == "," or any(sep in line for _, line in top)]


def _guess(top: Top, separator: str, least: int = 20) -> Guess | None:
    """How well a separator explains the lines: by a header that fits, then by numbers found."""
    rows = [split(uncommented(line), separator)[: 4 * limits.CHANNELS] for _, line in top]
    values = [
        0 if is_comment(line) else count_values(cells)
        for (_, line), cells in zip(top, rows, strict=True)
    ]
    counts = sorted(count for count in values if count)
    if len(counts) <= least:
        return None
    is_data = [count >= max(1, counts[len(counts) // 2] / 2) for count in values]
    widths = Counter(len(cells) for cells, data in zip(rows, is_data, strict=True) if data)
    width = widths.most_common(1)[0][0]
    settled = next((i for i in range(len(rows)) if all(is_data[i : i + 8])), len(rows))

    def merit(place: int) -> tuple[bool, bool, int, int]:
        columns = [parse_heading(0, cell) for cell in rows[place]]
        known = [c.role in ("time", "label") or standard_name(c.name) != c.name for c in columns]
        filled = min(width, sum(column.role != "unnamed" for column in columns))
        data_above = sum(is_data[:place])
        return any(known) and filled > 1, data_above == 0, filled, -place if data_above else place

    def fits(cells: list[str]) -> bool:
        used = max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)
        return used > 0 and len(cells) >= min(filled_width, max(2, filled_width - 1))

    filled_width = sorted(
        max(index + 1 for index, cell in enumerate(cells) if cell.strip())
        for cells, data in zip(rows, is_data, strict=True)
        if data
    )[sum(is_data) // 2]
    candidates = [p for p in range(settled) if not values[p] and fits(rows[p])]
    candidates = [p for p in candidates if p - 1 not in candidates or not _is_units_row(rows[p])]
    header = max(candidates, key=merit, default=None)
    if header is not None and merit(header)[:2] == (False, False) and sum(is_data[:header]) > 3:
        header = None  # a stray line among the numbers
    return Guess(separator, header, is_data.index(True), width, (header is not None, sum(values)))


def _words_only(top: Top, separator: str) -> Guess:
    """A header with no numbers under it, as in a file that has just been started."""
    width = len(split(top[0][1], separator))
    return Guess(separator, 0, 0, width, (separator != " " and width > 1, width))


def count_values(cells: list[str]) -> int:
    if any(cell.strip().lower() in ("time", "timestamp") for cell in cells):
        return 0  # a header, even if its channels are numbered
    return sum(is_time_text(cell) or (is_number(cell) and cell[-1] != ",") for cell in cells)


def uncommented(line: str) -> str:
    return re.sub(r"^ *(?:#+|//|%) *(?=[\w\"])", "", line)
