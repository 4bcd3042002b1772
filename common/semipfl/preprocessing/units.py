"""Units: their spellings, conversion between them, and what gravity gives away about them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from semipfl.core.recording import Recording
from semipfl.preprocessing.names import listing, standard_name
from semipfl.preprocessing.paging import pieces

RAW = "raw"
STANDARD_GRAVITY = 9.80665
_UNITS = {  # name: (quantity, size, spellings)
    "m/s^2": (
        "acceleration",
        1.0,
        r"m/s\^?2|m/s/s|m/s²|m[·*]?s\^?-2|m/\(s\^?2\)?|mps2|ms\^?2|m/sec\^?2",
    ),
    "g": ("acceleration", STANDARD_GRAVITY, "g|g-?force"),
    "mg": ("acceleration", STANDARD_GRAVITY / 1000, "mg|milli-?g"),
    "rad/s": ("rotation", 1.0, "rad(?:ians?)?/s(?:ec)?"),
    "deg/s": ("rotation", math.pi / 180, "(?:deg(?:rees?)?|°|º)/s(?:ec)?|dps"),
    "uT": ("field", 1.0, "[uμ]t|microtesla"),
    "gauss": ("field", 100.0, "gauss"),
    "tesla": ("field", 1e6, "tesla"),
    "mV": ("voltage", 1e-3, "mv"),
    "uV": ("voltage", 1e-6, "[uμ]v"),
    "V": ("voltage", 1.0, "v|volts?"),
    RAW: (RAW, 1.0, RAW),
}
KNOWN_UNITS = tuple(_UNITS)
_POSTURE_SECONDS = 2.0
_POSTURES = 500


@dataclass(frozen=True)
class Scale:
    """What is known of a channel's values."""

    unit: str = ""
    gravity: bool | None = None


def unit_name(text: str) -> str:
    spelling = "".join(text.casefold().split())
    for name, (_, _, spellings) in _UNITS.items():
        if re.fullmatch(spellings, spelling):
            return name
    return text.strip()


def counted_in(text: str) -> tuple[str, float]:
    """A unit's name and the counts that make one of it: g/16384 is ("g", 16384)."""
    found = re.fullmatch(r"(.+)/ *(\d{1,12}(?:\.\d+)?) *", text)
    if found and float(found[2]) > 1e-9:
        return unit_name(found[1]), float(found[2])
    return unit_name(text), 1.0


def is_known_unit(unit: str) -> bool:
    return unit in _UNITS or unit in ("s", "ms", "us", "ns")


def factor(unit: str, target: str) -> float | None:
    """What turns values in one unit into the other; None if nothing does."""
    if unit in _UNITS and target in _UNITS and _UNITS[unit][0] == _UNITS[target][0]:
        return _UNITS[unit][1] / _UNITS[target][1]
    return None


def accelerometers(channels: Sequence[str]) -> list[list[int]]:
    """The columns of each triad that is, or with bare x, y and z may be, an accelerometer."""
    places = {standard_name(name): place for place, name in enumerate(channels)}
    stems = [name[:-1] for name in places if name == "x" or name.endswith("accel_x")]
    return [
        [places[stem + axis] for axis in "xyz"]
        for stem in stems
        if stem + "y" in places and stem + "z" in places
    ]


def scales(
    recordings: Sequence[Recording], channels: Sequence[str], units: Sequence[str], rate: float
) -> list[Scale]:
    """Each channel's unit, and whether it includes gravity: as stated, or else inferred."""
    found = [Scale(unit) for unit in units]
    for triad in accelerometers(channels):
        stated = units[triad[0]]
        if stated != RAW:
            scale = _by_gravity(recordings, triad, stated, rate)
            if scale.gravity is None and "linear" in standard_name(channels[triad[0]]):
                scale = Scale(stated, False)
            for place in triad:
                found[place] = Scale(units[place] or scale.unit, scale.gravity)
    return found


def _by_gravity(
    recordings: Sequence[Recording], triad: list[int], stated: str, rate: float
) -> Scale:
    """Infer an accelerometer's unit, and whether it includes gravity, from two-second blocks.

    With gravity, |mean(a)| (`steady`) or sqrt(mean(|a|^2)) (`whole`) is near 1 g in most blocks,
    and the unit is the one that makes it so. Without gravity, |mean(a)| is small.
    """
    length = max(4, round(_POSTURE_SECONDS * rate))
    stride = max(length, sum(len(recording.samples) for recording in recordings) // _POSTURES)
    blocks = [
        recording.samples[first : first + length, triad].astype(np.float64)
        for recording in recordings
        for first in range(0, len(recording.samples) - length + 1, stride)
    ]
    # A dead sensor's zeros say nothing about gravity.
    blocks = [block for block in blocks if np.mean(~block.any(axis=1)) <= 0.1]
    if not blocks:
        return Scale(stated)
    steady = np.array([np.linalg.norm(block.mean(axis=0)) for block in blocks])
    whole = np.array([np.sqrt(np.square(block).sum(axis=1).mean()) for block in blocks])
    steady_share = np.median(steady / np.maximum(whole, 1e-12))
    for unit in [stated] if stated else ["g", "m/s^2", "mg"]:
        size = factor(unit, "g") or math.nan
        near = np.mean((steady * size > 0.45) & (steady * size < 1.6))
        at_rest = near >= 0.8 and 0.7 < np.median(steady) * size < 1.3 and steady_share > 0.45
        # A swinging limb turns gravity about, which shortens its mean but not its length.
        swinging = np.mean((whole * size > 0.85) & (whole * size < 1.7)) >= 0.8
        if at_rest or (swinging and steady_share > 0.35):
            return Scale(unit, True)
    weak = np.quantile(steady, 0.8) * (factor(stated, "g") or 1.0) < 0.3
    return Scale(stated, False if weak or steady_share < 0.25 else None)


def convert(
    recordings: Sequence[Recording],
    channels: Sequence[str],
    units: Sequence[str],
    targets: Sequence[str],
) -> list[str]:
    """Rescale the recordings in place, and say what was done and what could not be."""
    factors = np.ones(len(channels), dtype=np.float32)
    changes: dict[tuple[str, str], list[str]] = {}
    for place, (unit, target) in enumerate(zip(units, targets, strict=True)):
        if unit and target and unit.lower() != target.lower() and RAW not in (unit, target):
            factors[place] = factor(unit, target) or 1.0
            changes.setdefault((unit, target), []).append(channels[place])
    if (factors != 1).any():
        for recording in recordings:
            for first, stop in pieces(0, len(recording.samples)):
                recording.samples[first:stop] *= factors
    return [
        f"converted {listing(names)} from {unit} to {target}"
        if factor(unit, target)
        else f"{listing(names)} in {unit} cannot be converted to {target}, and stay as they are"
        for (unit, target), names in changes.items()
    ]
