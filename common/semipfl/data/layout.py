"""Works out what a source holds, and which of its files are read together."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from semipfl.data.files import Entry, archive_entries, disk_entry, folder_entries
from semipfl.data.public import demo, hapt, wisdm2019
from semipfl.data.session import Reading, Session
from semipfl.data.tables.reader import read_table


@dataclass(frozen=True)
class Part:
    """Files that can be read without the rest of their source."""

    name: str  # unique within the source, and the same from one listing to the next
    files: tuple[Path, ...]
    sessions: Callable[[Reading], Iterable[Session]] = field(compare=False, repr=False)


def source_parts(source: str | Path) -> list[Part]:
    if source == "demo":
        return [
            Part("demo", (demo.demo_file(),), partial(demo.read, [disk_entry(demo.demo_file())]))
        ]
    path = Path(source)
    return _parts(folder_entries(path) if path.is_dir() else [disk_entry(path)])


def _parts(entries: list[Entry]) -> list[Part]:
    for module in (hapt, wisdm2019):
        if any(module.FILE.fullmatch(entry.name) for entry in entries):
            return [Part("all", tuple(e.on_disk for e in entries), partial(module.read, entries))]
    return [
        Part(
            str(e.path),
            (e.on_disk,),
            partial(_archive, e)
            if e.suffix == ".zip"
            else partial(read_table, e, e.path.parts[0].removesuffix(".csv")),
        )
        for e in entries
        if e.suffix in (".zip", ".csv")
    ]


def _archive(entry: Entry, reading: Reading) -> Iterator[Session]:
    with archive_entries(entry) as entries:
        for part in _parts(entries):
            yield from part.sessions(reading)
