"""Samples that come as named values, in JSON or from a serial port, as the lines of a table."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from semipfl.core.errors import DataError
from semipfl.io.recording_file import RecordingFile
from semipfl.io.tables.text import Lines, line_blocks, text_blocks
from semipfl.preprocessing import limits

Record = dict[str, Any]

_FIRST_RECORDS = 300
_BLOCK_RECORDS = 2000
_DEEPEST = 4
_LONGEST_VECTOR = 16
_BETWEEN = re.compile(r"[\s,]*")


def record_lines(
    records: Iterator[Record], file: RecordingFile, least_share: float = 0.0
) -> Iterator[Lines]:
    """A header and a row for each record.

    The columns are the names that over `least_share` of the first records have.
    """
    first = list(islice(records, _FIRST_RECORDS))
    counts = Counter(name for record in first for name in record)
    names = [name for name, count in counts.items() if count > least_share * len(first)]
    if not names:
        return
    yield Lines(_as_lines([names]), 0, share=0.0)
    records = chain(first, records)
    number = 1
    while block := list(islice(records, _BLOCK_RECORDS)):
        late = sum(not record.keys() <= counts.keys() for record in block)
        file.count("skipped values whose names the first samples lack", late)
        rows = [[record.get(name) for name in names] for record in block]
        yield Lines(_as_lines(rows), number, share=file.share)
        number += len(block)


def _as_lines(rows: list[list[Any]]) -> list[str]:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().split("\n")[:-1]


def samples_in(value: Any) -> list[Record]:
    """An object is one sample, unless it wraps a list of them, or has a list for each column."""
    if not isinstance(value, dict):
        return []
    lists = {key: inner for key, inner in value.items() if isinstance(inner, list) and inner}
    wrapped = [inner for inner in lists.values() if all(isinstance(item, dict) for item in inner)]
    lengths = set(map(len, lists.values()))
    if len(wrapped) < len(lists) > 1 and len(lengths) == 1 and min(lengths) > _LONGEST_VECTOR:
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    return wrapped[0] if len(wrapped) == 1 else [value]


def flattened(value: Any, name: str = "", depth: int = 0) -> Record:
    """Nested values under joined names. A list of three is x, y and z."""
    if isinstance(value, list) and len(value) <= limits.CHANNELS:
        keys = "xyz" if len(value) == 3 else map(str, range(1, len(value) + 1))
        value = dict(zip(keys, value, strict=True))
    if not isinstance(value, dict | list):
        return {
            name: " ".join(value.replace("\0", "").split()) if isinstance(value, str) else value
        }
    flat: Record = {}
    for key, inner in value.items() if isinstance(value, dict) and depth < _DEEPEST else ():
        wrapper = key in ("values", "data", "payload") and isinstance(inner, dict | list)
        own = name if wrapper else f"{name} {' '.join(key.split())}".strip()
        flat.update(flattened(inner, own, depth + 1))
    return flat


def json_values(file: RecordingFile) -> Iterator[Any] | None:
    """The items of a JSON list, the lines of JSON lines, or one document. None if not JSON."""
    lines = [line.strip() for line in file.top[:100] if line.strip()]
    start = "".join(lines[:3])
    if re.match(r"\[\s*(\{|\]$)", start):
        return _items(file)
    objects = sum(line[0] == "{" and _parses(line.rstrip(",")) for line in lines)
    by_line = objects > len(lines) / 2
    opens = re.match(r'\{\s*"', start)
    lined = file.entry.suffix in (".jsonl", ".ndjson") or (by_line and file.entry.suffix != ".json")
    if opens and not lined and not _parses(lines[0].rstrip(",")):
        return iter([json_document(file)])
    return _line_values(file) if opens or by_line else None


def _parses(line: str) -> bool:
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return False
    return True


def json_document(file: RecordingFile) -> Any:
    text = io.StringIO()
    for block, _ in text_blocks(file.entry, file.reading.options.encoding):
        if text.write(block) and text.tell() > limits.DOCUMENT_BYTES:
            raise DataError(
                f"{file.entry.shown} is one JSON document of over {limits.DOCUMENT_BYTES >> 20} "
                "MiB, which is the limit; export it as CSV or JSON lines"
            )
    try:
        return json.loads(text.getvalue())
    except (ValueError, RecursionError) as error:
        raise DataError(f"{file.entry.shown} is damaged or cut short: {error}") from None


def _line_values(file: RecordingFile) -> Iterator[Any]:
    for block in line_blocks(file.entry, file.reading.options.encoding):
        file.advance(block.share)
        for number, line in enumerate(block.lines, block.first_line):
            try:
                yield json.loads(line.rstrip(", "))
            except (ValueError, RecursionError):
                file.count("skipped lines that are not JSON", bool(line.strip()), number)


def _items(file: RecordingFile) -> Iterator[Any]:
    """One at a time, so that the list may be of any length."""
    decoder = json.JSONDecoder()
    text = ""
    opened = False
    for block, share in text_blocks(file.entry, file.reading.options.encoding):
        file.advance(share)
        text += block
        place = 0 if opened else text.find("[") + 1
        opened = True
        while True:
            place = _BETWEEN.match(text, place).end()  # type: ignore[union-attr]
            try:
                item, place = decoder.raw_decode(text, place)
            except (ValueError, RecursionError):
                break
            yield item
        text = text[place:]
        if len(text) > 4 * limits.LINE_CHARACTERS:
            break
    if ("}" in text and re.search(r"\]\s*$", text)) or len(text) > 4 * limits.LINE_CHARACTERS:
        raise DataError(f"{file.entry.shown} is damaged: this is not JSON: {text[:60]!r}")
    if text.strip() != "]":
        file.count("skipped a half-written end")
