"""Bytes to lines: the one place where encodings and line ends are dealt with."""

import codecs
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from semipfl.core.errors import DataError
from semipfl.io.files import Entry, share_read
from semipfl.preprocessing import limits
from semipfl.utils.encodings import marked_encoding

_BLOCK_BYTES = 2**18


@dataclass(frozen=True)
class Lines:
    lines: list[str]
    first_line: int  # counted from 1
    unfinished: bool = False  # the file's last line, with no line end after it
    share: float = 1.0  # of the file, read so far


def text_blocks(entry: Entry, encoding: str | None) -> Iterator[tuple[str, float]]:
    """Text with plain line ends, and the share of the file that has been read.

    Bytes that are not UTF-8, in a file of unknown encoding, are left for `cells.decoded`.
    """
    with entry.open() as file:
        data = file.read(_BLOCK_BYTES)
        encoding = marked_encoding(data) or encoding or "utf-8"
        errors = "surrogateescape" if encoding == "utf-8" else "replace"
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), True)
        while True:
            try:
                text = decoder.decode(data, final=not data)
            except UnicodeError:
                raise DataError(f"{entry.shown} is not {encoding} text; see --encoding") from None
            # Power cuts leave zero bytes, joined files byte-order marks, and DOS a Ctrl-Z.
            for litter in "\0\ufeff\x1a":
                text = text.replace(litter, "")
            yield text, share_read(file, entry)
            if not data:
                break
            data = file.read(_BLOCK_BYTES)


def line_blocks(
    entry: Entry, encoding: str | None, clean: Callable[[str], str] | None = None
) -> Iterator[Lines]:
    number = 1
    rest = ""
    for text, share in text_blocks(entry, encoding):
        *lines, rest = (rest + (clean(text) if clean else text)).split("\n")
        if len(rest) > limits.LINE_CHARACTERS:
            raise DataError(
                f"{entry.shown}, line {number + len(lines)}: longer than the limit of "
                f"{limits.LINE_CHARACTERS:,} characters"
            )
        if lines:
            yield Lines(lines, number, share=share)
        number += len(lines)
    if rest.strip():
        yield Lines([rest], number, unfinished=True)


def first_lines(entry: Entry, encoding: str | None, count: int) -> list[str]:
    return list(
        islice((line for block in line_blocks(entry, encoding) for line in block.lines), count)
    )
