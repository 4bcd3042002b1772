"""ELAN's .eaf files, and its tab-delimited export. The annotations of all tiers are labels."""

import re
from xml.etree import ElementTree

from semipfl.core.errors import DataError
from semipfl.io.recording_file import RecordingFile
from semipfl.io.tables.cells import decoded, is_number, number
from semipfl.io.tables.label_file import LabelFile, LabelRow
from semipfl.io.tables.layout import split
from semipfl.io.tables.times import TimeText, is_time_text
from semipfl.preprocessing import limits
from semipfl.preprocessing.names import tidy
from semipfl.utils.encodings import marked_encoding


def read_labels(file: RecordingFile) -> LabelFile | None:
    is_xml = any("<ANNOTATION_DOCUMENT" in line for line in file.top)
    rows = _from_xml(file) if is_xml else _from_text(file)
    return None if rows is None else LabelFile(file.entry.shown, rows, "s", from_tool=True)


def _from_xml(file: RecordingFile) -> list[LabelRow]:
    source = file.entry.shown
    data = file.entry.read(limits.DOCUMENT_BYTES)
    if b"<!DOCTYPE" in data.replace(b"\0", b""):  # its entities could expand without bound
        raise DataError(f"{source} declares a document type, which no ELAN file does")
    marked = marked_encoding(data)  # it beats a declaration that an editor left behind
    try:
        root = ElementTree.fromstring(data.decode(marked) if marked else data)
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise DataError(f"{source} is damaged or cut short: {error}") from None
    if any(item.get("TIME_ORIGIN", "0") != "0" for item in root.iterfind("HEADER/*")):
        file.reading.note(f"{source}: the offsets of its linked files were not applied")
    slots = {s.get("TIME_SLOT_ID"): s.get("TIME_VALUE", "") for s in root.iter("TIME_SLOT")}
    rows = []
    for tier in root.iter("TIER"):
        for place, item in enumerate(tier.iter("ALIGNABLE_ANNOTATION"), 1):
            texts = (slots.get(item.get(f"TIME_SLOT_REF{end}"), "") for end in (1, 2))
            start, end = (number(text, ".") / 1000 for text in texts)
            label = tidy(item.findtext("ANNOTATION_VALUE") or "")
            if 0 <= start < end < 1e11 and label:
                rows.append(LabelRow(place, start, end, label, tier.get("PARTICIPANT", "")))
            else:
                file.count("skipped annotations with no times or no text")
    return rows


def _from_text(file: RecordingFile) -> list[LabelRow] | None:
    """Rows of a tier, a participant, the times in the forms that were ticked, and the text."""
    top = [line for line in file.top[:50] if line.strip(' \t,;"')]
    headed = any(re.search("Begin Time.*End Time", line[:500]) for line in top)
    for separator in "\t,;|":
        rows = [split(line, separator) for line in top]
        tiered = sum(len(_time_places(cells)) > 1 and _time_places(cells)[0] == 2 for cells in rows)
        named = any(
            {"start", "end", "stop"} & {c.strip().lower()[:5].strip(" _(") for c in cells}
            for cells in rows
            if not _time_places(cells)
        )
        if (headed and any(len(_time_places(c)) > 1 for c in rows)) or (tiered and not named):
            return _text_rows(file, separator)
    return None


def _time_places(cells: list[str]) -> list[int]:
    return [place for place, cell in enumerate(cells) if is_time_text(cell) or is_number(cell)]


def _text_rows(file: RecordingFile, separator: str) -> list[LabelRow]:
    clock = TimeText(file.entry.shown, file.reading, [])
    rows = []
    for block in file.lines():
        for line, text in enumerate(block.lines, block.first_line):
            cells = [cell.strip() for cell in split(text, separator)]
            places = _time_places(cells)
            times = [cells[place] for place in places]
            forms = [
                [clock.seconds(t, line) for t in times if re.fullmatch(r"[\d:]+:\d\d[.,]\d+", t)],
                [number(t.replace(",", "."), ".") for t in times if re.fullmatch(r"\d+[.,]\d+", t)],
                [number(t, ".") / 1000 for t in times if t.isdigit()],
            ]
            start, end, *_ = next((form for form in forms if len(form) > 1), [0.0, 0.0])
            if not start < end < 1e11:
                file.count("skipped rows with no times", bool(text.strip()), line)
                continue
            words = [cell for cell in cells[places[-1] + 1 :] if cell]
            # With no word after the times, the label is a number, or there is none.
            label = decoded(words[0] if words else cells[-1], file.entry.shown, line, file.reading)
            participant = cells[1] if places[0] == 2 else ""
            rows += [LabelRow(line, start, end, label, participant)] if label else []
    return rows
