"""Exports with a file for each sensor: Sensor Logger, phyphox, Empatica E4, and look-alikes."""

import math
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from semipfl.data.files import Entry
from semipfl.data.names import column_name, listing, sensor_name, standard_name
from semipfl.data.public.rows import read_matrix
from semipfl.data.session import Reading, Session, Stream, axes
from semipfl.data.tables.cells import is_number, number
from semipfl.data.tables.headings import Column
from semipfl.data.tables.reader import read_table
from semipfl.data.tables.text import first_lines
from semipfl.data.tables.times import TimeText, has_date
from semipfl.errors import DataError

_E4_CHANNELS = {
    "acc": (axes("accel"), "g"),
    "bvp": (["bvp"], ""),
    "eda": (["eda"], "uS"),
    "temp": (["temperature"], "degC"),
    "hr": (["heart_rate"], "bpm"),
}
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
        or stem in ("raw_data", *_E4_CHANNELS, *_NOT_SENSORS)
        or _ON_REQUEST.fullmatch(stem)
    ]


def read_export(entries: list[Entry], subject: str, reading: Reading) -> Iterator[Session]:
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
    top = first_lines(entry, reading.options.encoding, 2)
    if stem in _E4_CHANNELS and len(top) == 2:
        start, rate = (line.split(",")[0].strip() for line in top)
        if (is_number(start) or has_date(start)) and is_number(rate):
            return _read_e4(entry, start, number(rate, "."), subject, reading)
    logger = any("seconds_elapsed" in line.lower() for line in top)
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


def _read_e4(
    entry: Entry, start: str, rate: float, subject: str, reading: Reading
) -> list[Session]:
    channels, unit = _E4_CHANNELS[_stem(entry)]
    if not reading.wants_subject(subject):
        return []
    if not reading.wants_any(channels):
        return [Session(subject, entry.shown, [])]
    clock = number(start, ".") if is_number(start) else TimeText("", reading, []).seconds(start, 1)
    if not (0.01 <= rate <= 1e4 and math.isfinite(clock) and abs(clock) < 1e11):
        raise DataError(f"{entry.shown}: lines 1 and 2 are not an E4's start time and rate")
    values = read_matrix(entry, reading, len(channels), ",", skip=2)
    if unit == "g":
        values /= 64
    if unit == "degC":
        artefacts = values > 100
        reading.count(entry.shown, "replaced start-up temperatures over 100", int(artefacts.sum()))
        if not artefacts.all():
            first_good = int(np.argmin(artefacts))
            values[artefacts] = np.nan
            values[:first_good] = values[first_good]
    stream = Stream(list(channels), [unit] * len(channels), values, rate=rate, start=clock)
    return [Session(subject, entry.shown, [stream])]


def _warn_of_ios_signs(entries: list[Entry], source: str, reading: Reading) -> None:
    for entry in entries:
        if _stem(entry) == "metadata" and len(lines := first_lines(entry, None, 2)) == 2:
            facts = dict(zip(*(line.lower().split(",") for line in lines), strict=False))
            if facts.get("platform") == "ios" and facts.get("standardisation") != "true":
                reading.note(
                    f"{source}: iOS gives acceleration the opposite sign to Android; in a mixed "
                    "fleet turn on 'Standardise Units & Frames' in Sensor Logger"
                )
