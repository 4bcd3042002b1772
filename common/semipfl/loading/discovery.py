"""Works out what a source holds, and which of its files are read together."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from semipfl.core.errors import DataError
from semipfl.datasets.catalogue import CATALOGUE, PublicSet, recognise
from semipfl.datasets.demo import demo_file
from semipfl.io.exports import Export, folder_export, read_export, scattered_exports
from semipfl.io.files import Entry, archive_entries, disk_entry, folder_entries, is_archive
from semipfl.io.formats import DOUBTFUL_ENDINGS, ENDINGS, TABLE_ENDINGS, read_file
from semipfl.io.in_turn import Reader, read_in_turn
from semipfl.io.tables.table import NoSignalsError
from semipfl.io.unsupported import refusal
from semipfl.io.vendors.edge_impulse import LABEL_LIST
from semipfl.loading.layout import (
    from_path,
    is_excluded,
    is_label_file,
    label_owner,
    users_of,
)
from semipfl.loading.parts import Part, with_label, with_label_file, with_listed_label
from semipfl.preprocessing.names import listing, name_key, tidy
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.streams import Reading, Session

__all__ = ["Part", "source_parts"]

_PROSE = re.compile(r"read_?me|licen[cs]e|notes?$|info$|changelog|requirements", re.IGNORECASE)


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
        return [
            with_label_file(part, given, shared=sum(bool(own.files) for own in parts) > 1)
            for part in parts
        ]
    return parts


def _file_part(entry: Entry, options: ReadOptions) -> Part:
    name = tidy(entry.path.stem.removesuffix(".tar"))
    if is_archive(entry):
        return Part(entry.path.name, (entry.on_disk,), partial(_read_archive, entry, name, None))
    if public := recognise([entry]):
        beside = _neighbours(entry, public.companions) if public.companions else []
        return _public_part(public, [entry, *beside])
    named = from_path(entry, options)
    if named is None:
        raise DataError(f"{entry.shown} does not match --path-pattern {options.path_pattern}")
    subject = named.get("subject", name)
    export = folder_export([entry]) if entry.suffix in TABLE_ENDINGS else None
    reader = partial(read_export, export, subject) if export else partial(read_file, entry, subject)
    part = Part(entry.path.name, (entry.on_disk,), reader)
    if "label" in named:
        part = with_label(part, named["label"])
    beside = [] if options.label_file else _neighbours(entry, "")
    beside = [e for e in beside if e.suffix in TABLE_ENDINGS or label_owner(e) is not None]
    for other in beside:
        owner = label_owner(other)
        ours = owner == name_key(name) or (owner == "" and len(beside) == 1)
        if ours and is_label_file(other, options):
            part = with_label_file(part, other, shared=False)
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


def _parts(
    entries: list[Entry], root: str, options: ReadOptions, subject: str | None = None
) -> list[Part]:
    """`root` names the folder or archive; `subject`, if given, owns everything in it."""
    entries = [entry for entry in entries if not is_excluded(entry, options)]
    if public := recognise(entries):
        return [_public_part(public, entries)]
    inner = [e for e in entries if any(e.name == known.inner for known in CATALOGUE.values())]
    if inner and entries[0].depth:  # a publisher's wrapping, whose other files are not data
        entries = inner
    label_files = []
    files = []
    skipped = []
    notes = []
    for entry in entries:
        is_prose = entry.suffix == ".txt" and _PROSE.match(entry.path.stem)
        if is_label_file(entry, options):
            label_files.append(entry)
        elif is_archive(entry) or (entry.suffix in ENDINGS and not is_prose):
            files.append(entry)
        elif problem := refusal(entry):
            notes.append(f"skipped: {problem}")
        elif entry.name != LABEL_LIST:
            skipped.append(entry)
    parts = {}
    for members, export in _read_together(files):
        first = members[0]
        matching = (from_path(member, options) for member in members)
        named = next((found for found in matching if found is not None), None)
        if named is None and not is_archive(first):
            notes.append(f"{first.shown}: skipped, as it does not match --path-pattern")
            continue
        named = named or {}
        part = _part(members, export, root, named.get("subject") or subject)
        parts[first] = with_label(part, named["label"]) if "label" in named else part
    for listed in (entry for entry in entries if entry.name == LABEL_LIST):
        known: dict[str, Any] = {}
        for entry in parts:
            if entry.path.is_relative_to(listed.path.parent):
                parts[entry] = with_listed_label(parts[entry], listed, entry.path.name, known)
    for labels in label_files:
        users = users_of(labels, list(parts))
        for entry in users:
            parts[entry] = with_label_file(parts[entry], labels, shared=len(users) > 1)
        if not users:
            skipped.append(labels)
    if skipped:
        names = listing(str(entry.path) for entry in skipped)
        notes.append(f"skipped files that are neither recordings nor labels of one: {names}")
    found = [parts[entry] for entry in entries if entry in parts]
    return [*found, Part("", (), partial(_only_notes, notes))] if notes else found


def _read_together(files: list[Entry]) -> Iterator[tuple[list[Entry], Export | None]]:
    """The files of each export, and then every other file alone."""
    folders: dict[PurePosixPath, list[Entry]] = {}
    for entry in files:
        if entry.suffix in TABLE_ENDINGS:
            folders.setdefault(entry.path.parent, []).append(entry)
    exports = []
    taken: set[Entry] = set()
    for folder, tables in folders.items():
        if folder.name == "meta" and folder.parent in folders:
            taken.update(tables)  # phyphox's description of the phone
        elif export := folder_export(tables, folders.get(folder / "meta", ())):
            exports.append(export)
            taken.update(export.sensors)
    exports += scattered_exports([e for own in folders.values() for e in own if e not in taken])
    for export in exports:
        taken.update(export.sensors)
        yield list(export.sensors), export
    yield from (([entry], None) for entry in files if entry not in taken)


def _part(members: list[Entry], export: Export | None, root: str, subject: str | None) -> Part:
    """Unless `subject` is given, the first sub-folder names it, or else the file."""
    first = members[0]
    name = str(first.path)
    path = PurePosixPath(name.removesuffix(first.path.suffix).removesuffix(".tar"))
    if export and export.rest is None:
        name = f"{first.path.parent}/"
        path = first.path.parent
    elif export and export.rest is not None:
        path = export.rest
    owner = subject or tidy(path.parts[0] if path.parts else root)
    reader: Reader
    if export:
        reader = partial(read_export, export, owner)
    elif is_archive(first):
        reader = partial(_read_archive, first, owner, owner)
    else:
        reader = partial(_read_listed_file, first, owner, subject or tidy(root))
    return Part(name, _on_disk(members), reader)


def _on_disk(entries: list[Entry]) -> tuple[Path, ...]:
    return tuple(dict.fromkeys(entry.on_disk for entry in entries))


def _only_notes(notes: list[str], reading: Reading) -> list[Session]:
    for text in notes:
        reading.note(text)
    return []


def _read_listed_file(entry: Entry, subject: str, root: str, reading: Reading) -> list[Session]:
    try:
        sessions = read_file(entry, subject, reading, collection=root)
        if any(session.stray for session in sessions):
            raise NoSignalsError(f"{entry.shown}: it has none of the wanted channels")
        return sessions
    except DataError as error:
        if not isinstance(error, NoSignalsError) and entry.suffix not in DOUBTFUL_ENDINGS:
            raise
        return _only_notes([f"skipped: {error}"], reading)  # a list of participants, say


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


def _read_archive(entry: Entry, name: str, subject: str | None, reading: Reading) -> list[Session]:
    with archive_entries(entry) as entries:
        while len({e.path.parts[0] for e in entries}) == 1 and all(
            e.path.parts[1:] for e in entries
        ):
            entries = [replace(e, path=PurePosixPath(*e.path.parts[1:])) for e in entries]
        parts = _parts(entries, name, reading.options, subject)
        return read_in_turn((part.sessions for part in parts), reading)
