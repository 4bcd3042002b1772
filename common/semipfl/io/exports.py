"""Exports with a file for each sensor: Sensor Logger, phyphox, Empatica E4, and look-alikes."""

import re
from collections.abc import Iterator
from functools import partial

from semipfl.core.errors import DataError
from semipfl.io.files import Entry
from semipfl.io.tables.headings import Column
from semipfl.io.tables.reader import read_table
from semipfl.io.tables.text import first_lines
from semipfl.io.vendors.empatica import E4_CHANNELS, read_e4
from semipfl.preprocessing.names import column_name, listing, sensor_name, standard_name
from semipfl.preprocessing.streams import Reading, Session

_NOT_SENSORS = {"metadata", "annotation", "tags", "ibi", "info", "studymetadata"}
# These report seldom or start late, and only time that all sensors cover is kept.
_ON_REQUEST = re.compile(
    r".*uncalibrated|location.*|hr|heart_?rate|orientation|compass|barometer|pressure|light|"
    r"proximity|battery.*|brightness|microphone|pedometer|network|activity|bluetooth.*|wifi|"
    r"headphone|wristmotion|watch.*"
)
_LOGGER_UNITS = {"gyro": "rad/s", "mag": "uT"}


def _stem(entry: Entry) -> str:
    return column_name(entry.path.stem)


def export_members(tables: list[Entry], *, has_meta_folder: bool) -> list[Entry]:
    """Those of one folder's tables that together are an export."""
    stems = [_stem(entry) for entry in tables]
    if not any(sensor_name(stem) or stem in ("raw_data", "eda", "bvp") for stem in stems):
        return tables if has_meta_folder else []
    if has_meta_folder or "metadata" in stems:
        return tables
    return [
        entry
        for entry, stem in zip(tables, stems, strict=True)
        if sensor_name(stem)
        or stem in ("raw_data", *E4_CHANNELS, *_NOT_SENSORS)
        or _ON_REQUEST.fullmatch(stem)
    ]


def read_export(entries: list[Entry], subject: str, reading: Reading) -> Iterator[Session]:
    """One session for each subject, with a stream for each sensor's file."""
    source = entries[0].shown if len(entries) == 1 else entries[0].shown.rpartition("/")[0]
    sensors = [entry for entry in entries if _stem(entry) not in _NOT_SENSORS]
    extras = [entry for entry in sensors if _ON_REQUEST.fullmatch(_stem(entry))]
    if len(extras) == len(sensors):
        extras = []
    if unused := [entry.path.name for entry in entries if entry not in sensors and entry.size]:
        reading.note(f"{source}: skipped files that are no signals: {listing(unused)}")
    if extras and not reading.selects_channels:
        names = listing(entry.path.name for entry in extras)
        reading.note(f"{source}: skipped {names}; --channels '*' includes them")
        sensors = [entry for entry in sensors if entry not in extras]
    sessions: dict[str, Session] = {}
    for entry in sensors:
        try:
            found = _read_sensor(entry, subject, reading)
        except DataError as error:
            if entry not in extras:
                raise
            reading.note(f"skipped: {error}")
            continue
        for part in found:
            whole = Session(part.subject, source, [], time_unit=part.time_unit)
            sessions.setdefault(part.subject, whole).streams.extend(part.streams)
    for session in sessions.values():
        names_held = [name for stream in session.streams for name in stream.channels]
        if twice := sorted({name for name in names_held if names_held.count(name) > 1}):
            raise DataError(f"{source}: more than one of its files has {listing(twice)}")
    _warn_of_ios_signs(entries, source, reading)
    return iter(sessions.values())


def _read_sensor(entry: Entry, subject: str, reading: Reading) -> list[Session]:
    stem = _stem(entry)
    top = first_lines(entry, reading.options.encoding, 40)
    if (
        stem in E4_CHANNELS
        and (sessions := read_e4(entry, stem, top, subject, reading)) is not None
    ):
        return sessions
    logger = any(re.search("seconds.?elapsed", line, re.IGNORECASE) for line in top)
    sensor = sensor_name(stem)
    if logger and stem == "accelerometer":
        sensor = "linear_accel"  # Sensor Logger keeps gravity in a file of its own
    return read_table(entry, subject, reading, partial(_name_channel, stem, sensor, logger))


def _name_channel(stem: str, sensor: str | None, logger: bool, column: Column) -> None:
    if column.name in ("x", "y", "z") and sensor:
        column.name = f"{sensor}_{column.name}"
        if logger:
            column.unit = _LOGGER_UNITS.get(sensor, "m/s^2")
    elif stem != "raw_data" and (logger or column.name in ("x", "y", "z", "value")):
        column.name = stem if column.name == "value" else f"{stem}_{column.name}"
    else:
        column.name = standard_name(column.name)


def _warn_of_ios_signs(entries: list[Entry], source: str, reading: Reading) -> None:
    for entry in entries:
        if _stem(entry) == "metadata" and len(lines := first_lines(entry, None, 2)) == 2:
            facts = dict(zip(*(line.lower().split(",") for line in lines), strict=False))
            if facts.get("platform") == "ios" and facts.get("standardisation") != "true":
                reading.note(
                    f"{source}: iOS gives acceleration the opposite sign to Android; in a mixed "
                    "fleet turn on 'Standardise Units & Frames' in Sensor Logger"
                )
