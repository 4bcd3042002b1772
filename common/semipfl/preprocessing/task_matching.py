"""Gives one session the task's channels, rate and units, or says what does not fit."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from semipfl.core.errors import DataError, MissingSensorError
from semipfl.core.recording import Recording
from semipfl.core.task import TaskSpec
from semipfl.preprocessing.assemble import assemble
from semipfl.preprocessing.missing_sensors import is_plainly_absent
from semipfl.preprocessing.names import listing, standard_name
from semipfl.preprocessing.paging import pieces, with_columns
from semipfl.preprocessing.selection import channels_of, find_channel, stated_units
from semipfl.preprocessing.streams import Reading, Session
from semipfl.preprocessing.units import RAW, accelerometers, convert, factor, scales

_ODD_SIZE = 8


def channel_moments(recordings: Sequence[Recording]) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the deviation of each channel."""

    def blocks() -> Iterator[np.ndarray]:
        for recording in recordings:
            for first, stop in pieces(0, len(recording.samples)):
                yield recording.samples[first:stop]

    count = sum(len(recording.samples) for recording in recordings)
    mean = np.sum([block.sum(axis=0, dtype=np.float64) for block in blocks()], axis=0) / count
    squares = np.sum([np.square(block - mean).sum(axis=0) for block in blocks()], axis=0)
    return mean, np.sqrt(squares / count)


def stand_ins(channel: str) -> tuple[str, ...]:
    """The two channels from which a missing accelerometer axis can be derived, or () for others.

    For accel_x they are linear_accel_x and gravity_x; for linear_accel_x, accel_x and gravity_x.
    """
    found = re.fullmatch(r"(.*?)(linear_)?accel_([xyz])", standard_name(channel))
    if not found:
        return ()
    place, linear, axis = found.groups()
    return f"{place}{'' if linear else 'linear_'}accel_{axis}", f"{place}gravity_{axis}"


def fitted(session: Session, task: TaskSpec, reading: Reading) -> list[Recording]:
    """The session's recordings in the task's channels, rate and units, or a DataError.

    The session is emptied to free memory. Labels keep the reading's codes.
    """
    places = channels_of(session)
    names = list(task.channels)
    lacking = []
    gravity: dict[int, str] = {}  # the channel to add to, or take from, each of these columns
    for column, channel in enumerate(task.channels):
        if find_channel(places, channel):
            continue
        other, pull = stand_ins(channel) or ("", "")
        if other not in places or other in map(standard_name, task.channels):
            lacking.append(channel)
            continue
        names[column] = other
        # The reference may call a channel accel_x although it has no gravity in it.
        already_right = task.gravity and task.gravity[column] is ("linear" not in other)
        if pull in places and not already_right:
            gravity[column] = pull
    if lacking:
        raise _lacking_error(session.source, lacking, task, reading)
    held = [standard_name(name) for name in names]
    names += [pull for pull in gravity.values() if pull not in held]
    (units,) = stated_units([session], names, reading).values()
    recordings = list(assemble([session], reading, names, task.rate_hz).recordings)
    for column, pull in gravity.items():
        place = [standard_name(name) for name in names].index(pull)
        adding = "linear" in names[column]
        size = (1 if adding else -1) * (factor(units[place], units[column]) or 1.0)
        for recording in recordings:
            for first, stop in pieces(0, len(recording.samples)):
                recording.samples[first:stop, column] += size * recording.samples[first:stop, place]
        reading.note(
            f"{session.source}: gravity was {'added' if adding else 'removed'} for the task"
        )
    width = len(task.channels)
    if len(names) > width:
        recordings = [replace(r, samples=with_columns(r.samples, range(width))) for r in recordings]
    if gravity:
        names = list(task.channels)
    if recordings:
        _rescale(recordings, names, units[:width], task, reading)
    return recordings


def _lacking_error(source: str, lacking: list[str], task: TaskSpec, reading: Reading) -> DataError:
    # An export's files lie below its source.
    empty = {
        standard_name(name) for file, name in reading.empty_channels if file.startswith(source)
    }
    if blank := [name for name in lacking if standard_name(name) in empty]:
        return DataError(
            f"{source} does not fit the task: it has no values in the channels {listing(blank)}. "
            "Check the sensor and what logs it"
        )
    gone = empty | set(map(standard_name, lacking))
    others = [name for name in reading.channels_seen if standard_name(name) not in gone]
    text = (
        f"{source} does not fit the task: it lacks the channels {listing(lacking)}, and has "
        f"{listing(others)}. If only the names differ, match them with --rename OLD=NEW"
    )
    if not is_plainly_absent(task, lacking, reading.channels_seen):
        return DataError(text)
    error = MissingSensorError(text)
    error.channels = tuple(lacking)
    return error


def _rescale(
    recordings: list[Recording],
    names: list[str],
    stated: list[str],
    task: TaskSpec,
    reading: Reading,
) -> None:
    source = recordings[0].source
    found = scales(recordings, names, stated, task.rate_hz)
    for triad in accelerometers(task.channels):
        ours = found[triad[0]].gravity
        theirs = task.gravity[triad[0]] if task.gravity else None
        channels = listing(names[column] for column in triad)
        if None not in (ours, theirs) and ours != theirs:
            raise DataError(
                f"{source} does not fit the task: {channels} "
                + ("include gravity" if ours else "have gravity removed")
                + f", and the task's {'do not' if ours else 'include it'}. Record the other kind "
                f"of acceleration, or gravity as well; --units '*={RAW}' skips this check"
            )
        if standard_name(names[triad[0]]) != standard_name(task.channels[triad[0]]):
            reading.note(f"{source}: {channels} stand in for the task's accelerometer")
    units = [scale.unit for scale in found]
    for remark in convert(recordings, names, units, task.units or [""] * len(names)):
        reading.note(f"{source}: {remark}")
    _note_odd_sizes(recordings, names, units, task, reading)


def _note_odd_sizes(
    recordings: list[Recording],
    names: list[str],
    units: list[str],
    task: TaskSpec,
    reading: Reading,
) -> None:
    source = recordings[0].source
    mean, deviation = channel_moments(recordings)
    ours = np.hypot(mean, deviation)
    theirs = np.hypot(task.mean, task.deviation)
    odd = ours > _ODD_SIZE * theirs  # being small proves nothing: the wearer may be still
    for triad in accelerometers(task.channels):
        if task.gravity and task.gravity[triad[0]]:
            ratio = np.linalg.norm(ours[triad]) / np.linalg.norm(theirs[triad])
            odd[triad] = not 1 / 3 < ratio < 3
    if suspect := [
        name for name, o, unit in zip(names, odd, units, strict=True) if o and unit != RAW
    ]:
        reading.note(
            f"{source}: the size of {listing(suspect)} is far from the task's; if the unit "
            "differs, state it with --units, such as 'gyro_*=deg/s' or 'accel_*=g/16384'"
        )
