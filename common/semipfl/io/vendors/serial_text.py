"""What boards print: "ax:0.1 ay:0.2" and its like, and the Arduino monitor's "12:00:00.000 -> "."""

import re
from collections.abc import Iterator
from dataclasses import replace

from semipfl.io.recording_file import RecordingFile
from semipfl.io.records import Record, record_lines
from semipfl.io.tables.layout import best_guess
from semipfl.io.tables.text import Lines
from semipfl.preprocessing.streams import Session
from semipfl.preprocessing.units import is_known_unit, unit_name

_MONITOR = re.compile(r"\s*(\d\d:\d\d:\d\d[.,]\d{3}) -> ?")
_PAIR = re.compile(
    r"(?<![\w.])(?P<name>[A-Za-z][\w.]{0,30}(?: ?[(\[][^()\[\]]{1,12}[)\]])?) ?[:=]\s{0,8}"
    r"(?P<value>[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?|nan)(?![\d:])"
)
_TITLE = re.compile(r"\W*([A-Za-z][A-Za-z ]*?) ?(?:[(\[]([^()\[\]]+)[)\]])?\W*")
_AXES = ("x", "y", "z")
_LONGEST_LINE = 2000


def named_values(line: str) -> Record:
    """A line's values by name. Bare axes take the words before them, and the unit after them."""
    pairs = list(_PAIR.finditer(line[:_LONGEST_LINE]))
    record = {}
    sensor = unit = ""
    for place, pair in enumerate(pairs):
        name = pair["name"]
        before = line[pairs[place - 1].end() if place else 0 : pair.start()]
        if name.lower() == "x":
            title = _TITLE.fullmatch(before[-60:])
            sensor = title[1].replace("Rotation", "gyro") if title else ""
            stop = pairs[place + 3].start() if place + 3 < len(pairs) else None
            after = line[pairs[min(place + 2, len(pairs) - 1)].end() : stop].split()
            unit = unit_name((title and title[2]) or "".join(after[:1]).strip(",;|"))
        if name.lower() in _AXES:
            name = f"{sensor} {name}" + (f" ({unit})" if is_known_unit(unit) else "")
        record[name.strip()] = pair["value"].replace(",", ".")
    return record


def read(file: RecordingFile) -> list[Session] | None:
    lines = [line for line in file.top[:200] if line.strip()]
    stamped = [line for line in lines if _MONITOR.match(line)]
    bare = [
        line for line in (_MONITOR.sub("", line, 1) for line in lines) if re.search(r"\d", line)
    ]
    if sum(is_keyed(line) for line in bare) > 0.7 * len(bare):
        return file.read(file.table(record_lines(_records(file), file, least_share=0.3)))
    if len(stamped) <= len(lines) / 2 or not bare:
        return None
    unstamped = [_MONITOR.sub("", line, 1).rstrip(" \t,;") for line in stamped]
    guess = best_guess(
        [(n, line) for n, line in enumerate(unstamped) if line.strip(' \t,;"')] or [(0, "0")]
    )
    numbered = [f"value_{number + 1}" for number in range(guess.width)]
    names = ["received", *(_AXES if guess.width == 3 else numbered)]
    return file.read(file.table(_with_time_column(file, guess.separator), names))


def is_keyed(line: str) -> bool:
    """Whether named values are all the numbers that it has, unlike a table's row with a remark."""
    rest, count = _PAIR.subn("", line[:_LONGEST_LINE])
    return count > 0 and not re.search(r"(?<![\w^])\d", rest) and line.lstrip()[0] not in "#%/"


def _records(file: RecordingFile) -> Iterator[Record]:
    """A sample may take several lines, and ends when a name comes again."""
    record: Record = {}
    for block in file.lines():
        file.advance(block.share)
        for number, line in enumerate(block.lines, block.first_line):
            stamp = _MONITOR.match(line)
            text = line[stamp.end() :] if stamp else line
            values = named_values(text)
            if block.unfinished and _is_cut_short(values, record):
                file.count("skipped a half-written last line", 1, number)
            elif not values:
                file.count("skipped lines with no named number", bool(text.strip()), number)
            else:
                if values.keys() & record.keys():
                    yield record
                    record = {}
                record.update(values)
                if stamp:
                    record.setdefault("received", stamp[1])
    if record:
        yield record


def _is_cut_short(values: Record, above: Record) -> bool:
    """Only a last value with as many decimals as the one above it is known to be whole."""
    name = next(reversed(values), "")
    decimals = [len(own.get(name, "").partition(".")[2]) for own in (values, above)]
    return values.keys() != above.keys() or not 0 < decimals[1] <= decimals[0]


def _with_time_column(file: RecordingFile, separator: str) -> Iterator[Lines]:
    def rewritten(line: str) -> str:
        stamp = _MONITOR.match(line)
        text = line[stamp.end() :] if stamp else ""
        if not stamp or not text.strip():
            return "" if stamp or not line.strip() else f"# {line}"
        is_data = re.match(r"\s*[-+]?\.?\d", text)
        return f"{stamp[1].replace(',', '.') if is_data else 'received'}{separator}{text}"

    for block in file.lines():
        yield replace(block, lines=list(map(rewritten, block.lines)))
