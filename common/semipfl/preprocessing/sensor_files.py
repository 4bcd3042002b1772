"""Which sensor a file's path names, and which recording it is a part of."""

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import PurePosixPath

from semipfl.preprocessing.names import column_name, sensor_name

# These report seldom or start late, and only time that all sensors cover is kept.
_OCCASIONAL = re.compile(
    r".*uncalibrated|location.*|gps|gnss|hr|heart_?rate|ppi|rr|marker|orientation|compass|"
    r"barometer|pressure|light|proximity|battery.*|brightness|microphone|pedometer|network|"
    r"activity|bluetooth.*|wifi|headphone|wristmotion|watch.*"
)
_BEFORE = r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
_AFTER = r"(?:(?![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
_WORDS = (
    r"(?:(?:linear|lin|user|total)[ _-]?)?acc(?:el(?:eration|erometer)?)?|gyr(?:o(?:scope)?)?|"
    r"mag(?:n|netometer|netic[ _-]?field)?|gravity|angular[ _-]?velocity|ecg|ppg|"
    r"gps|gnss|hr|heart[ _-]?rate|ppi|rr|marker|orientation|barometer|pressure|location|"
    r"quaternion|euler[ _-]?angles|temperature|proximity"
)
_SENSOR = re.compile(
    rf"{_BEFORE}(?i:(?:{_WORDS})(?:[ _-]?uncalibrated)?){_AFTER}|"
    r"(?i:accelerometer|gyroscope|magnetometer)"
)
_STAMP = re.compile(r"(20\d\d)-?(\d\d)-?(\d\d)[T_ -]?(\d\d)[.:_-]?(\d\d)[.:_-]?(\d\d)(?:\.\d{3})?")
_RATE = re.compile(r"(?i)[\d.]+ ?hz(?:_\d+(?:\.\d+)+)?")  # MetaWear adds its firmware's version


def is_occasional(sensor: str) -> bool:
    return _OCCASIONAL.fullmatch(sensor) is not None


@dataclass(frozen=True)
class SensorFile:
    sensor: str  # in the vocabulary, if it has the sensor
    rest: PurePosixPath  # the path without the sensor, its rate, a date and the ending
    started: float  # the date in the path as seconds, or zero


def sensor_file(path: PurePosixPath) -> SensorFile | None:
    """None unless the file's name, or else the folders above it, name exactly one sensor."""
    text = str(path.with_suffix(""))
    words = map(column_name, _SENSOR.findall(path.stem) or _SENSOR.findall(text))
    sensors = {sensor_name(word) or word for word in words}
    motion = {sensor for sensor in sensors if sensor_name(sensor)}
    if len(motion or sensors) != 1:
        return None
    (sensor,) = motion or sensors

    def without_it(found: re.Match[str]) -> str:
        word = column_name(found[0])
        return "" if (sensor_name(word) or word) == sensor else found[0]

    folder, _, name = _SENSOR.sub(without_it, text).rpartition("/")
    stamp = _STAMP.search(name)
    parts = [*folder.split("/"), _STAMP.sub("", _RATE.sub("", name))]
    rest = [re.sub(r"([ _.-])[ _.-]+", r"\1", part).strip(" _.-") for part in parts]
    return SensorFile(sensor, PurePosixPath(*filter(None, rest)), _seconds(stamp))


def _seconds(stamp: re.Match[str] | None) -> float:
    if stamp is None:
        return 0.0
    try:
        return (
            datetime.strptime("".join(stamp.groups()), "%Y%m%d%H%M%S") - datetime.min
        ).total_seconds()
    except ValueError:
        return float("".join(stamp.groups()))
