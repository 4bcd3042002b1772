"""Recordings with a file for each sensor: Sensor Logger, phyphox, Empatica E4, Polar, MetaWear."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePosixPath

from semipfl.core.errors import DataError
from semipfl.io.files import Entry
from semipfl.io.formats import read_file
from semipfl.io.in_turn import read_in_turn
from semipfl.io.tables.headings import Column
from semipfl.io.tables.text import first_lines
from semipfl.io.vendors import phyphox, sensor_logger
from semipfl.io.vendors.empatica import E4_CHANNELS, read_e4
from semipfl.preprocessing.names import column_name, listing, name_key, sensor_name, standard_name
from semipfl.preprocessing.sensor_files import SensorFile, is_occasional, sensor_file
from semipfl.preprocessing.streams import Reading, Session

_NOT_SENSORS = {"metadata", "annotation", "tags", "ibi", "info", "studymetadata"}
_OTHER_SENSORS = ("raw_data", "eda", "bvp", "wristmotion")
_STARTED_TOGETHER_SECONDS = 120
_ONE_CLOCK_SECONDS = 2  # what the delay of a radio link explains


@dataclass(frozen=True)
class Export:
    sensors: dict[Entry, str]  # the sensor that each file is named after
    rest: PurePosixPath | None = None  # what else their paths say, if they say more
    events: Entry | None = None  # phyphox's meta/time.csv


def _stem(entry: Entry) -> str:
    return column_name(entry.path.stem)


def folder_export(tables: list[Entry], meta: Sequence[Entry] = ()) -> Export | None:
    """Those of one folder's tables that are named after nothing but their sensors."""
    stems = {entry: _stem(entry) for entry in tables}
    names = stems.values()
    if not meta and not any(sensor_name(stem) or stem in _OTHER_SENSORS for stem in names):
        return None
    if not meta and "metadata" not in names:
        known = ("raw_data", *E4_CHANNELS, *_NOT_SENSORS)
        stems = {e: s for e, s in stems.items() if sensor_name(s) or s in known or is_occasional(s)}
    return Export(stems, events=next((entry for entry in meta if _stem(entry) == "time"), None))


def scattered_exports(tables: list[Entry]) -> list[Export]:
    """Files whose paths differ only in the sensor: ann_acc and ann_gyro, or acc/ann and gyro/ann.

    Where the files name several sensors, one that has no partner is an export too.
    """
    named = {entry: found for entry in tables if (found := sensor_file(entry.path))}
    groups: dict[str, list[dict[Entry, SensorFile]]] = {}
    for entry, file in sorted(named.items(), key=lambda item: item[1].started):
        own = groups.setdefault(name_key(str(file.rest)), [{}])
        if any(
            other.sensor == file.sensor or file.started - other.started > _STARTED_TOGETHER_SECONDS
            for other in own[-1].values()
        ):
            own.append({})
        own[-1][entry] = file
    found_groups = [group for own in groups.values() for group in own]
    paired = {file.sensor for group in found_groups if len(group) > 1 for file in group.values()}
    motion = {file.sensor for file in named.values() if sensor_name(file.sensor)}
    known = paired | (motion if len(motion) > 1 else set())
    return [
        Export({entry: file.sensor for entry, file in group.items()}, first.rest)
        for group in found_groups
        if (first := next(iter(group.values()))).sensor in known
    ]


def read_export(export: Export, subject: str, reading: Reading) -> list[Session]:
    """One session for each subject, with a stream for each sensor's file."""
    entries = list(export.sensors)
    source = _source(export)
    sensors = [entry for entry in entries if export.sensors[entry] not in _NOT_SENSORS]
    main = [entry for entry in sensors if not is_occasional(export.sensors[entry])]
    main = main or [entry for entry in sensors if _stem(entry) == "wristmotion"] or sensors
    extras = [entry for entry in sensors if entry not in main]
    if unused := [entry.path.name for entry in entries if entry not in sensors and entry.size]:
        reading.note(f"{source}: skipped files that are no signals: {listing(unused)}")
    if extras and not reading.selects_channels:
        names = listing(entry.path.name for entry in extras)
        reading.note(f"{source}: skipped {names}; --channels '*' includes them")
        sensors = main

    def read(entry: Entry, reading: Reading) -> list[Session]:
        try:
            return _read_sensor(entry, export.sensors[entry], subject, reading, main == [entry])
        except DataError as error:
            if entry not in extras:
                raise
            reading.note(f"skipped: {error}")
            return []

    sensors.sort(key=extras.__contains__)
    sessions: dict[str, Session] = {}
    for part in read_in_turn([partial(read, entry) for entry in sensors], reading):
        whole = sessions.setdefault(part.subject, replace(part, source=source, streams=[]))
        if not whole.streams:
            whole.epoch = part.epoch
        for stream in part.streams if abs(part.epoch - whole.epoch) > _ONE_CLOCK_SECONDS else ():
            stream.shift(part.epoch - whole.epoch)
        whole.streams += part.streams
    for session in sessions.values():
        names_held = [name for stream in session.streams for name in stream.channels]
        if twice := sorted({name for name in names_held if names_held.count(name) > 1}):
            raise DataError(f"{source}: more than one of its files has {listing(twice)}")
        if export.events:
            session.epoch = phyphox.epoch(export.events, reading)
    _warn_of_ios_signs(entries, source, reading)
    return list(sessions.values())


def _source(export: Export) -> str:
    first = next(iter(export.sensors))
    if len(export.sensors) == 1 or export.rest is not None:
        return first.shown
    return first.shown.rpartition("/")[0]


def _read_sensor(
    entry: Entry, stem: str, subject: str, reading: Reading, alone: bool
) -> list[Session]:
    top = first_lines(entry, reading.options.encoding, 40)
    if (
        stem in E4_CHANNELS
        and (sessions := read_e4(entry, stem, top, subject, reading)) is not None
    ):
        return sessions
    logger = any(re.search("seconds.?elapsed", line, re.IGNORECASE) for line in top)
    return read_file(entry, subject, reading, partial(_name_channel, stem, logger, alone))


def _name_channel(stem: str, logger: bool, alone: bool, column: Column) -> None:
    axis = re.fullmatch(r"(?:axis_?)?([xyz])(?:_?axis)?", column.name)
    if axis and logger and (triad := sensor_logger.triad(stem)):
        column.name = f"{triad[0]}_{axis[1]}"
        column.unit = triad[1]
    elif axis and (sensor := sensor_name(stem)):
        column.name = f"{sensor}_{axis[1]}"
    elif stem == "raw_data" or (alone and stem == "wristmotion"):
        column.name = standard_name(column.name)
    elif logger or axis or column.name == "value":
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
