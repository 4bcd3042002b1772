"""How names are compared: labels, subjects, and the vocabulary of channels."""

import re
import unicodedata
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import lru_cache

_SENSOR_SPELLINGS = {
    "linear_accel": r"(?:linear|lin|free|(?:motion)?user)_?acc(?:el(?:eration|erometer)?)?",
    "accel": r"(?:total_?|accelerometer)?acc(?:el(?:eration|erometer)?)?|g_?force|gf",
    "gyro": r"gyr(?:o(?:scope|rotation)?)?|rotation_?rate|angular_?(?:velocity|rate)",
    "mag": r"mag(?:n|netometer|netic(?:_?field)?)?",
    "gravity": r"(?:motion)?grav(?:ity)?",
}
_SENSOR_LETTERS = {
    "a": "accel",
    "ac": "accel",
    "g": "gyro",
    "gy": "gyro",
    "w": "gyro",
    "m": "mag",
    "b": "mag",
}
_SINGLE_CHANNELS = {
    "hr": "heart_rate",
    "heartrate": "heart_rate",
    "temp": "temperature",
    "gsr": "eda",
    "ppg": "bvp",
}


def tidy(name: str) -> str:
    """The user's spelling without invisible characters and surplus space."""
    uncoloured = re.sub(r"\x1b\[[0-9;]*m", "", name)  # from a serial console
    spaced = " ".join(unicodedata.normalize("NFC", uncoloured).split())
    return "".join(filter(str.isprintable, spaced)).strip()


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """Equal for names that differ only in case, or in what separates their words."""
    return re.sub(r"(?<=\w)[ _-]+(?=\w)", "_", _folded(name)).removesuffix(".")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", tidy(name)).casefold()


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts s2 before s10."""
    pieces = re.split(r"([0-9]+)", name_key(name))
    return [(len(piece) if index % 2 else 0, piece) for index, piece in enumerate(pieces)]


def matches(pattern: str, name: str) -> bool:
    return name_key(pattern) == name_key(name) or fnmatchcase(
        name_key(name), _folded(pattern).replace(" ", "_")
    )


def column_name(heading: str) -> str:
    """A heading in lower case with underscores."""
    return re.sub(r"[\s_.:/-]+", "_", _folded(heading)).strip("_")


def sensor_name(word: str) -> str | None:
    """The vocabulary's name for a three-axis sensor."""
    for sensor, spelling in _SENSOR_SPELLINGS.items():
        if re.fullmatch(spelling, word):
            return sensor
    return None


@lru_cache(maxsize=4096)
def standard_name(channel: str) -> str:
    """The name under which a channel is matched: ax, AccX and x_acc are all accel_x."""
    name = column_name(channel)
    if name in _SINGLE_CHANNELS:
        return _SINGLE_CHANNELS[name]
    bare = re.sub(r"_?axis", "", name)
    if found := re.fullmatch(r"(?P<stem>.+?)_?(?P<axis>[xyz])", bare) or re.fullmatch(
        r"(?P<axis>[xyz])_?(?P<stem>.+)", bare
    ):
        words = found["stem"].split("_")
        for first in range(max(0, len(words) - 3), len(words)):
            word = "_".join(words[first:])
            if sensor := sensor_name(word) or _SENSOR_LETTERS.get(word):
                return "_".join([*words[:first], sensor, found["axis"]])
    return name


def is_motion(channel: str) -> bool:
    """Whether a channel is an axis of an inertial sensor, named or not."""
    sensors = "|".join(_SENSOR_SPELLINGS)
    return bool(re.fullmatch(rf"(?:.*(?:{sensors})_)?[xyz](?:_axis)?", standard_name(channel)))


def listing(names: Iterable[str], most: int = 12) -> str:
    """Names for a message, cut short when they are many or long."""
    shown = [tidy(name[:60]) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return (", ".join(shown[:most]) or "none") + rest
