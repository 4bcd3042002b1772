"""What a column's heading says: its name, its unit and the part that it plays."""

import re
import unicodedata
from dataclasses import dataclass

from semipfl.preprocessing.names import column_name
from semipfl.preprocessing.units import unit_name

# In each role the first name is the one that wins when a table has several.
_ROLE_NAMES = {
    "time": "time timestamp time_stamp datetime date_time unix_time unix_timestamp epoch "
    "epoch_time seconds_elapsed elapsed elapsed_time time_elapsed rel_time relative_time "
    "seconds secs sec milliseconds millis ms microseconds micros nanoseconds nanos ts t "
    "zeit temps tiempo timestamps time_stamps times epoc",
    "label": "label labels activity activity_label class gt annotation activity_id "
    "label_name activity_name class_name target_name target label_id class_id activity_code",
    "subject": "subject subject_id user user_id participant participant_id person",
    "date": "date",
    "index": "index idx row sample sample_index sample_number level_0 index_level_0 # id",
}
_ROLES = {
    name: (role, rank)
    for role, names in _ROLE_NAMES.items()
    for rank, name in enumerate(names.split())
}
_TIME_UNITS = {
    spelling: unit
    for unit, spellings in {
        "s": "s sec secs second seconds seconds_elapsed",
        "ms": "ms msec msecs millis millisecond milliseconds",
        "us": "us μs usec micros microsecond microseconds",
        "ns": "ns nsec nanos nanosecond nanoseconds",
    }.items()
    for spelling in spellings.split()
}


@dataclass
class Column:
    index: int
    name: str
    unit: str = ""
    # Or time, label, subject, date, index, unnamed, skipped, or extra: a channel on request.
    role: str = "channel"
    rank: int = 0

    def make_time(self, unit: str = "") -> None:
        """Prefer this column to any other that tells the time."""
        self.role = "time"
        self.rank = -1
        self.unit = unit


def parse_heading(index: int, heading: str) -> Column:
    text = unicodedata.normalize("NFKC", heading).strip()
    unit = ""
    if found := re.fullmatch(r"(.*?\S)\s*[(\[]([^()\[\]]*)[)\]]", text[:300]):
        axis = found[2].strip().lower() in ("x", "y", "z") or found[2].isdigit()
        text, unit = (f"{found[1]} {found[2]}", "") if axis else (found[1], found[2].strip())
    name = column_name(text)
    if not name or re.fullmatch(r"unnamed_\d+|column_?\d+", name):
        return Column(index, f"column_{index + 1}", role="unnamed")
    stem, _, ending = name.rpartition("_")
    if ending in _TIME_UNITS and (stem in ("start", "end") or _ROLES.get(stem, "-")[0] == "time"):
        name = stem
        unit = ending
    elif found := re.fullmatch(r"(.*[xyz])_(g|mg|m_?s\^?2|mps2|dps|deg_s|rad_s|ut)", name):
        name = found[1]
        unit = found[2].replace("_", "/")
    return with_role(Column(index, name, unit_name(unit)))


def with_role(column: Column) -> Column:
    column.role, column.rank = _ROLES.get(column.name, ("channel", 0))
    return column


def time_unit(column: Column) -> str | None:
    words = (column.unit.casefold(), column.name, column.name.rpartition("_")[2])
    return next((_TIME_UNITS[word] for word in words if word in _TIME_UNITS), None)
