"""Works out what a source holds, and which of its files are read together."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePosixPath

from semipfl.core.errors import DataError
from semipfl.datasets.catalogue import CATALOGUE, PublicSet, recognise
from semipfl.datasets.demo import demo_file
from semipfl.io.exports import export_members, read_export
from semipfl.io.files import Entry, archive_entries, disk_entry, folder_entries, is_archive
from semipfl.io.tables.intervals import attach, holds_samples, read_label_file
from semipfl.io.tables.reader import read_table
from semipfl.io.tables.table import NoSignalsError
from semipfl.preprocessing.names import listing, name_key, tidy
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.streams import Reading, Session

Reader = Callable[[Reading], Iterable[Session]]

_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".parquet", ".pq")
_LABEL_FILE = re.compile(r"(?:(.+)[._ -])?(?:labels?|intervals|annotations)", re.IGNORECASE)
_PROSE = re.compile(r"read_?me|licen[cs]e|notes?$|info$|changelog|requirements", re.IGNORECASE)


@dataclass(frozen=True)
class Part:
    """Files that can be read without the rest of their source."""

    name: str  # unique within the source, and the same from one listing to the next
    files: tuple[Path, ...]
    sessions: Reader = field(compare=False, repr=False)


def source_parts(source: str | Path, options: ReadOptions | None = None) -> list[Part]:
    """The parts of a file, folder, archive or `demo`. Only likely label files are opened."""
    if source == "demo":
        return [_public_part(CATALOGUE["demo"], [disk_entry(demo_file())])]
    options = options or ReadOptions()
    path = Path(source)
    given = disk_entry(Path(options.label_file)) if options.label_file else None
    if path.is_dir():
        entries = folder_entries(path)
        entries = [e for e in entries if not (given and e.on_disk.samefile(given.on_disk))]
        parts = _parts(entries, path.resolve().name, options)
    else:
        parts = [_file_part(disk_entry(path), options)]
    if given:
        return [_labelled(part, given, shared=len(parts) > 1) for part in parts]
    return parts


def _file_part(entry: Entry, options: ReadOptions) -> Part:
    name = tidy(entry.path.stem.removesuffix(".tar"))
    if is_archive(entry):
        return Part(entry.path.name, (entry.on_disk,), partial(_read_archive, entry, name, None))
    if public := recognise([entry]):
        beside = _neighbours(entry, public.companions) if public.companions else []
        return _public_part(public, [entry, *beside])
    if export_members([entry], has_meta_folder=False):
        part = Part(entry.path.name, (entry.on_disk,), partial(read_export, [entry], name))
    else:
        part = Part(entry.path.name, (entry.on_disk,), partial(read_table, entry, name))
    tables = [] if options.label_file else _neighbours(entry, "")
    tables = [other for other in tables if other.suffix in _TABLE_ENDINGS]
    for other in tables:
        owner = _label_owner(other)
        ours = owner == name_key(name) or (owner == "" and len(tables) == 1)
        if ours and not holds_samples(other, options):
            part = _labelled(part, other, shared=False)
    return part


def _neighbours(entry: Entry, pattern: str) -> list[Entry]:
    try:
        paths = sorted(entry.on_disk.parent.iterdir())
        return [
            disk_entry(path)
            for path in paths
            if path.name != entry.on_disk.name
            and re.search(pattern, path.name, re.IGNORECASE)
            and path.is_file()
        ]
    except (OSError, DataError):  # a folder that cannot be listed, or that is changing
        return []


def _label_owner(entry: Entry) -> str | None:
    """The recording that a label file is named after; "" if it is for its whole folder."""
    found = _LABEL_FILE.fullmatch(entry.path.stem)
    return name_key(found[1] or "") if found else None


def _parts(
    entries: list[Entry], root: str, options: ReadOptions, subject: str | None = None
) -> list[Part]:
    """`root` names the folder or archive; `subject`, if given, owns everything in it."""
    if public := recognise(entries):
        return [_public_part(public, entries)]
    inner = [e for e in entries if any(e.name == known.inner for known in CATALOGUE.values())]
    if inner and entries[0].depth:  # a publisher's wrapping, whose other files are not data
        entries = inner

    def owner(path: PurePosixPath, default: str) -> str:
        return subject or tidy(path.parts[0] if len(path.parts) > 1 else default)

    folders: dict[PurePosixPath, list[Entry]] = {}
    label_files = []
    skipped = []
    reader: Reader
    parts: dict[Entry, Part] = {}
    for entry in entries:
        if is_archive(entry):
            name = owner(entry.path, entry.path.stem.removesuffix(".tar"))
            reader = partial(_read_archive, entry, name, name)
            parts[entry] = Part(str(entry.path), (entry.on_disk,), reader)
        elif entry.suffix not in _TABLE_ENDINGS or (
            entry.suffix == ".txt" and _PROSE.match(entry.path.stem)
        ):
            skipped.append(entry)
        elif _label_owner(entry) is not None and not holds_samples(entry, options):
            label_files.append(entry)
        else:
            folders.setdefault(entry.path.parent, []).append(entry)
    for folder, tables in folders.items():
        if folder.name == "meta" and folder.parent in folders:
            continue  # phyphox's description of the phone
        members = export_members(tables, has_meta_folder=folder / "meta" in folders)
        if members:
            reader = partial(read_export, members, owner(members[0].path, root))
            parts[members[0]] = Part(f"{folder}/", _on_disk(members), reader)
        for entry in tables:
            if entry not in members:
                reader = partial(_read_listed_table, entry, owner(entry.path, entry.path.stem))
                parts[entry] = Part(str(entry.path), (entry.on_disk,), reader)
    for labels in label_files:
        users = _users_of(labels, list(parts))
        for entry in users:
            parts[entry] = _labelled(parts[entry], labels, shared=len(users) > 1)
        if not users:
            skipped.append(labels)
    found = [parts[entry] for entry in entries if entry in parts]
    if skipped:
        names = listing(str(entry.path) for entry in skipped)
        text = f"skipped files that are neither recordings nor labels of one: {names}"
        found.append(Part("", (), partial(_only_note, text)))
    return found


def _users_of(labels: Entry, recordings: list[Entry]) -> list[Entry]:
    folder = labels.path.parent
    owner = _label_owner(labels)
    below = [entry for entry in recordings if entry.path.is_relative_to(folder)]
    return [
        entry
        for entry in below
        if not owner
        or owner == name_key(PurePosixPath(entry.path.relative_to(folder).parts[0]).stem)
    ]


def _on_disk(entries: list[Entry]) -> tuple[Path, ...]:
    return tuple(dict.fromkeys(entry.on_disk for entry in entries))


def _only_note(text: str, reading: Reading) -> list[Session]:
    reading.note(text)
    return []


def _read_listed_table(entry: Entry, subject: str, reading: Reading) -> list[Session]:
    try:
        return read_table(entry, subject, reading)
    except NoSignalsError as error:  # a list of participants, say
        return _only_note(f"skipped: {error}", reading)


def _public_part(public: PublicSet, entries: list[Entry]) -> Part:
    def sessions(reading: Reading) -> Iterable[Session]:
        reading.public_set = public.key
        if others := [e.path.name for e in entries if _is_foreign_table(e, public)]:
            reading.note(f"read as {public.key}, so skipped the other tables: {listing(others)}")
        return public.read(entries, reading)

    return Part(public.key, _on_disk(entries), sessions)


def _is_foreign_table(entry: Entry, public: PublicSet) -> bool:
    companion = public.companions and re.search(public.companions, entry.name)
    own = companion or (public.file and public.file.fullmatch(entry.name))
    return not own and entry.suffix in (".csv", ".tsv", ".xlsx", ".parquet")


def _labelled(part: Part, entry: Entry, *, shared: bool) -> Part:
    def sessions(reading: Reading) -> list[Session]:
        found = list(part.sessions(reading))
        if found and not reading.ignore_labels:
            labels = read_label_file(entry, reading)
            for session in found:
                attach(labels, session, reading, shared=shared or len(found) > 1)
        return found

    return Part(part.name, tuple(dict.fromkeys([*part.files, entry.on_disk])), sessions)


def _read_archive(
    entry: Entry, name: str, subject: str | None, reading: Reading
) -> Iterator[Session]:
    with archive_entries(entry) as entries:
        while len({e.path.parts[0] for e in entries}) == 1 and all(
            e.path.parts[1:] for e in entries
        ):
            entries = [replace(e, path=PurePosixPath(*e.path.parts[1:])) for e in entries]
        for part in _parts(entries, name, reading.options, subject):
            yield from part.sessions(reading)
