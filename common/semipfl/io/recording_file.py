"""A file that is about to be read, as the vendors' modules see it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from semipfl.io.files import Entry
from semipfl.io.tables.reader import Adapt, read_rows
from semipfl.io.tables.sheets import table_lines
from semipfl.io.tables.table import Table, open_table
from semipfl.io.tables.text import Lines
from semipfl.preprocessing.streams import Reading, Session, Stream
from semipfl.utils.encodings import marked_encoding

_HEAD_BYTES = 2**15
_SHEETS = (b"PK\x03\x04", b"PAR1")


@dataclass
class RecordingFile:
    entry: Entry
    subject: str  # unless the file names one
    reading: Reading
    adapt: Adapt | None = None
    collection: str = ""  # the subject, should the file's name turn out to be its label
    share: float = 0.0  # how much of it has been read

    @cached_property
    def head(self) -> bytes:
        return self.entry.read(_HEAD_BYTES)

    @cached_property
    def top(self) -> list[str]:
        """The first lines, of a spreadsheet too. The last may be cut short."""
        if self.head.startswith(_SHEETS):
            return next(self.lines(), Lines([], 1)).lines[:300]
        encoding = marked_encoding(self.head) or self.reading.options.encoding or "utf-8"
        text = self.head.decode(encoding, "replace").replace("\ufeff", "").replace("\0", "")
        return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")

    def lines(self, after: int = 0) -> Iterator[Lines]:
        """All lines below the line numbered `after`."""
        for block in table_lines(self.entry, self.reading):
            skip = max(0, after + 1 - block.first_line)
            yield replace(block, lines=block.lines[skip:], first_line=block.first_line + skip)

    def table(
        self, blocks: Iterator[Lines] | None = None, names: Sequence[str] = ()
    ) -> Table | None:
        return open_table(self.entry, self.reading, blocks, names)

    def read(self, table: Table | None) -> list[Session]:
        return read_rows(table, self.entry.shown, self.subject, self.reading, self.adapt)

    def session(self, streams: Sequence[Stream]) -> Session:
        """One of those channels of the streams that are wanted."""
        kept = []
        for stream in streams:
            wanted = [
                i for i, name in enumerate(stream.channels) if self.reading.wants_channel(name)
            ]
            if wanted and len(wanted) < len(stream.channels):
                stream.keep_columns(wanted)
            kept += [stream] if wanted else []
        return Session(self.subject, self.entry.shown, kept)

    @property
    def is_wanted(self) -> bool:
        return self.reading.wants_subject(self.subject)

    def advance(self, share: float) -> None:
        self.share = share
        self.reading.progress(self.entry.shown, share)

    def count(self, what: str, number: int = 1, line: int | None = None) -> None:
        self.reading.count(self.entry.shown, what, number, line)
