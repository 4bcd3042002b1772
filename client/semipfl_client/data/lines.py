"""Bytes, in whatever pieces they arrive, to whole lines."""

import codecs
import io
import re

from semipfl.core.errors import DataError
from semipfl.io.tables.cells import is_number
from semipfl.io.tables.times import is_time_text
from semipfl.preprocessing import limits
from semipfl.utils.encodings import marked_encoding


class LineSplitter:
    """Bytes that are not UTF-8 pass through, for the table reader and --encoding to settle."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._decoder: io.IncrementalNewlineDecoder | None = None
        self._first_bytes = b""
        self._rest = ""

    def feed(self, data: bytes, *, final: bool = False) -> list[str]:
        """Lines with their ends. With `final`, the last may have none."""
        if self._decoder is None:
            data = self._first_bytes = self._first_bytes + data
            if len(data) < 4 and not final:
                return []
            encoding = marked_encoding(data) or "utf-8"
            errors = "surrogateescape" if encoding == "utf-8" else "replace"
            decoder = codecs.getincrementaldecoder(encoding)(errors)
            self._decoder = io.IncrementalNewlineDecoder(decoder, True)
        text = self._decoder.decode(data, final).replace("\ufeff", "")
        *lines, self._rest = (self._rest + text).split("\n")
        if len(self._rest) > limits.LINE_CHARACTERS:
            self._rest = ""
            raise DataError(
                f"{self._source}: a line is over the limit of {limits.LINE_CHARACTERS:,} characters"
            )
        return [f"{line}\n" for line in lines] + ([self._rest] if final and self._rest else [])


def preamble(lines: list[str]) -> list[str]:
    """The lines at the top that hold no number: the header, and what stands around it."""
    for count, line in enumerate(lines):
        cells = (cell.strip('"') for cell in re.split(r"[,;|\s]", line[:2000]))
        if any(cell and (is_number(cell) or is_time_text(cell)) for cell in cells):
            return lines[:count]
    return lines
