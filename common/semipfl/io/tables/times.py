"""Time columns: dates and times of day as text, and numbers that count an unstated unit."""

import math
import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np

from semipfl.core.errors import DataError
from semipfl.preprocessing.steps import some_steps
from semipfl.preprocessing.streams import Reading

PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
UNIX_TIMES = (6e8, 4.2e9)  # 1989 to 2103

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = r"(?P<date>(?:\d{1,4}|[a-z]{3,9})[-/. ]{1,2}(?:\d{1,2}|[a-z]{3,9})[-/., ]{1,2}\d{1,4})"
_TIME = re.compile(
    rf"(?:{_DATE}(?:t|_|,? +))?(?:(?P<hour>\d{{1,3}}):)?(?P<minute>\d\d?):(?P<second>\d\d)"
    r"(?:[.,:_](?P<fraction>\d{1,12}))? ?(?P<half>[ap]m)? ?(?P<utc>z|utc|gmt)? ?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?(?: ?\[[\w/+-]+\])?)?",
    re.IGNORECASE | re.ASCII,
)


def _match(cell: str) -> re.Match[str] | None:
    return (
        _TIME.fullmatch(" ".join(unicodedata.normalize("NFKC", cell).split()))
        if len(cell) < 80
        else None
    )


def is_time_text(cell: str) -> bool:
    return _match(cell) is not None


def has_date(cell: str) -> bool:
    return bool((found := _match(cell)) and found["date"])


def has_zone(cell: str) -> bool:
    return bool((found := _match(cell)) and (found["utc"] or found["sign"]))


class AmbiguousTimeError(DataError):
    """Times whose unit another file of the source may yet settle."""


class TimeText:
    """Reads one file's dates as Unix time, taking those with no zone for UTC."""

    def __init__(
        self, source: str, reading: Reading, examples: Sequence[str], order: str | None = None
    ) -> None:
        self._source = source
        self._order: str | None = order or reading.options.date_order
        self._days: dict[str, float] = {}
        for example in examples:
            if found := re.match(r"\s*([0-9]{1,2})[-/]([0-9]{1,2})[-/]", example):
                first, second = int(found[1]), int(found[2])
                if not self._order and max(first, second) > 12:
                    self._order = "dmy" if first > 12 else "mdy"

    def column(self, cells: Sequence[str], lines: Sequence[int]) -> np.ndarray:
        if all(18 < len(cell) < 40 and cell[4] == "-" for cell in cells):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # NumPy applies a zone, and says so
                    return np.array(cells, dtype="datetime64[us]").astype(np.int64) / 1e6
            except ValueError:
                pass
        return np.array(list(self._by_whole_seconds(cells, lines)))

    def _by_whole_seconds(self, cells: Sequence[str], lines: Sequence[int]) -> Iterator[float]:
        """Parses a cell only if it differs from the one above in more than its fraction."""
        head = "\n"
        tail = ""
        whole = math.nan
        for cell, line in zip(cells, lines, strict=True):
            digits = cell[len(head) : len(cell) - len(tail)]
            alike = cell.startswith(head) and cell.endswith(tail)
            if alike and len(digits) < 13 and digits.isascii() and digits.isdigit():
                yield whole + int(digits) / 10 ** len(digits)
            elif (
                len(cell) < 80
                and (found := _TIME.fullmatch(cell))
                and found["fraction"]
                and found["hour"]
            ):
                head = cell[: found.start("fraction")]
                tail = cell[found.end("fraction") :]
                whole = self.seconds(f"{head}0{tail}", line)
                yield whole + float(f"0.{found['fraction']}")
            else:
                yield self.seconds(cell, line)

    def seconds(self, cell: str, line: int) -> float:
        """NaN for text that is no time."""
        found = _match(cell)
        if not found:
            return math.nan
        hour = int(found["hour"] or 0)
        minute = int(found["minute"])
        second = int(found["second"])
        if found["hour"] is None and (found["date"] or found["half"]):
            hour = minute
            minute = second
            second = 0
        if found["half"]:
            hour = hour % 12 + (12 if found["half"].lower() == "pm" else 0)
        zone = int(found["zone_hour"] or 0) * 3600 + int(found["zone_minute"] or 0) * 60
        day = found["date"]
        if day and day not in self._days:
            self._days[day] = self._midnight(day, line)
        whole = hour * 3600 + minute * 60 + second + (zone if found["sign"] == "-" else -zone)
        return self._days.get(day, 0.0) + whole + float(f"0.{found['fraction'] or 0}")

    def _midnight(self, text: str, line: int) -> float:
        first, second, third = re.findall("[0-9]+|[a-z]+", text.lower())
        if first.isalpha():
            month = first
            day = second
            year = third
        elif len(first) == 4:
            year = first
            month = second
            day = third
        elif second.isalpha():
            day = first
            month = second
            year = third
        else:
            day, month = (first, second) if self._day_first(text, line) else (second, first)
            year = third
        try:
            month_number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
            when = date(int(year) + (2000 if len(year) <= 2 else 0), month_number, int(day))
        except ValueError:
            return math.nan
        return (when - date(1970, 1, 1)).days * 86400.0

    def _day_first(self, text: str, line: int) -> bool:
        first, second = map(int, re.findall("[0-9]+", text)[:2])
        if self._order:
            return self._order == "dmy"
        if "." in text or first == second:
            return True
        if max(first, second) <= 12:
            raise DataError(
                f"{self._source}, line {line}: the date {text} is ambiguous; "
                "settle it with --date-order dmy or --date-order mdy"
            )
        self._order = "dmy" if first > 12 else "mdy"
        return first > 12


def counted_unit(
    times: np.ndarray, source: str, line: int, reading: Reading, likely: set[str], *, slow: bool
) -> str:
    """What a column of numbers counts: Unix time by its size, and else by the step between rows.

    Where two units fit, one that is `likely` is taken, or the slower for a `slow` kind of sensor.
    """
    steps = np.abs(some_steps(times))
    if not steps.any():
        return "s"
    step = float(np.median(steps[steps > 0]))
    size = float(np.median(times[:: max(1, len(times) // 100)]))
    unix = [
        unit
        for unit, per in PER_SECOND.items()
        if UNIX_TIMES[0] < size / per < UNIX_TIMES[1] and step / per <= 300
    ]
    if unix and step / PER_SECOND[unix[0]] <= 1.5:
        return unix[0]
    # The units are a thousand apart, so one of them gives a rate between 1 and 1000 Hz.
    fitting = [unit for unit, per in PER_SECOND.items() if 0.9 < per / step < 1100]
    units = list(dict.fromkeys([*unix, *(fitting or ["s" if step < 1 else "ns"])]))
    if len(units) > 1 and (rate := reading.options.rate):
        units = [unit for unit in units if 0.5 < PER_SECOND[unit] / step / rate < 2] or units
    doubtful = len(units) > 1
    if doubtful and len(likely.intersection(units)) == 1:
        units = list(likely.intersection(units))
    elif doubtful and slow:
        units = [min(units, key=PER_SECOND.__getitem__)]
    if len(units) > 1:
        choices = " or ".join(f"{unit} ({PER_SECOND[unit] / step:.4g} Hz)" for unit in units)
        raise AmbiguousTimeError(
            f"{source}, line {line}: times are {step:g} apart, which is ambiguous: they may be "
            f"{choices}; settle it with --time-unit"
        )
    if units[0] != "s" or doubtful:
        reading.note(
            f"{source}: times are {step:g} apart and were taken for {units[0]}; "
            "--time-unit names another unit"
        )
    return units[0]
