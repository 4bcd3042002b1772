"""What the names of a source's files and folders say."""

import re
from pathlib import PurePosixPath

from semipfl.io.files import Entry
from semipfl.io.formats import TABLE_ENDINGS
from semipfl.io.tables.intervals import holds_samples
from semipfl.preprocessing.names import name_key, tidy
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.path_patterns import match_path
from semipfl.preprocessing.sensor_files import sensor_file

_LABEL_FILE = re.compile(r"(?:(.+)[._ -])?(?:labels?|intervals|annotations)", re.IGNORECASE)


def _match(pattern: str, entry: Entry) -> dict[str, str] | None:
    """A pattern may reach above the source, so that one serves a folder and a file within it."""
    inner = entry.shown.removeprefix(str(entry.on_disk))
    path = entry.on_disk.absolute().as_posix() + inner
    parts = max(len(entry.path.parts), inner.count("/") + 1)
    named = match_path(pattern, path, parts)
    return match_path(pattern, path.removesuffix(".gz"), 1) if named is None else named


def is_excluded(entry: Entry, options: ReadOptions) -> bool:
    return any(_match(glob, entry) is not None for glob in options.exclude)


def from_path(entry: Entry, options: ReadOptions) -> dict[str, str] | None:
    """The subject and the label that --path-pattern finds. None if it does not match."""
    named = _match(options.path_pattern, entry) if options.path_pattern else {}
    return named and {name: tidy(text) for name, text in named.items()}


def label_owner(entry: Entry) -> str | None:
    """The recording that a label file is named after; "" if it is for its whole folder."""
    found = _LABEL_FILE.fullmatch(entry.path.stem)
    if found and entry.suffix in (*TABLE_ENDINGS, ".eaf", ".json"):
        return name_key(found[1] or "")
    return name_key(entry.path.stem) if entry.suffix == ".eaf" else None


def is_label_file(entry: Entry, options: ReadOptions) -> bool:
    if label_owner(entry) is None:
        return False
    if entry.suffix == ".json":
        return b"timeserieslabels" in entry.read(2**16).replace(b"\0", b"")
    return entry.suffix == ".eaf" or not holds_samples(entry, options)


def users_of(labels: Entry, recordings: list[Entry]) -> list[Entry]:
    folder = labels.path.parent
    owner = label_owner(labels)

    def names(entry: Entry) -> set[str]:
        path = entry.path.relative_to(folder)
        sensor = sensor_file(path)  # ann_labels.csv is for ann_acc.csv too
        rest = sensor.rest.parts[:1] if sensor else ()
        return {name_key(name) for name in (PurePosixPath(path.parts[0]).stem, *rest)}

    below = [entry for entry in recordings if entry.path.is_relative_to(folder)]
    return [entry for entry in below if not owner or owner in names(entry)]
