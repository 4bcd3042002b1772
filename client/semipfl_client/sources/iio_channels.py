"""The channels of a Linux IIO device, by the kernel's Documentation/ABI/testing/sysfs-bus-iio.

A value is (raw + offset) * scale, in a unit that its type fixes. An `_input` has both applied.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

# A type's name here, its unit, and what turns the ABI's unit into that one.
_TYPES = {
    "accel": ("accel", "m/s^2", 1.0),
    "accel_linear": ("linear_accel", "m/s^2", 1.0),
    "gravity": ("gravity", "m/s^2", 1.0),
    "anglvel": ("gyro", "rad/s", 1.0),
    "magn": ("mag", "gauss", 1.0),
    "temp": ("temperature", "degC", 1e-3),
    "pressure": ("pressure", "kPa", 1.0),
    "voltage": ("voltage", "mV", 1.0),
}
_ATTRIBUTE = re.compile(rf"in_(({'|'.join(_TYPES)})(\d*)(?:_([xyz]))?)_(raw|input)")


@dataclass(frozen=True)
class Channel:
    file: Path
    key: str  # as the kernel names it: anglvel_x
    kind: str  # anglvel
    name: str  # as semipfl does: gyro_x

    @property
    def heading(self) -> str:
        """With no scale, a raw value is a count of no known size."""
        known = self.file.name.endswith("_input") or self.attribute("scale") is not None
        return f"{self.name} ({_TYPES[self.kind][1]})" if known else self.name

    def attribute(self, name: str) -> str | None:
        """The channel's own, or else its type's, or else the device's."""
        for prefix in (f"in_{self.key}_", f"in_{self.kind.partition('_')[0]}_", "in_", ""):
            path = self.file.with_name(prefix + name)
            if path.exists():
                return path.read_text().strip()
        return None

    def offset_and_scale(self) -> tuple[float, float]:
        factor = _TYPES[self.kind][2]
        if self.file.name.endswith("_input"):
            return 0.0, factor
        return float(self.attribute("offset") or 0), float(self.attribute("scale") or 1) * factor


def channels_of(device: Path) -> list[Channel]:
    found: dict[str, Channel] = {}
    for file in sorted(device.iterdir()):  # _input before _raw
        if match := _ATTRIBUTE.fullmatch(file.name):
            key, kind, index, axis, _ = match.groups()
            name = _TYPES[kind][0] + index + (f"_{axis}" if axis else "")
            found.setdefault(key, Channel(file, key, kind, name))
    return list(found.values())


def calibration(channels: list[Channel]) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and the matrix for which the values are matrix @ (raw + offsets).

    A mount matrix turns a chip's axes into the board's: board = mount @ chip.
    """
    offsets, scales = np.array([channel.offset_and_scale() for channel in channels]).T
    turn = np.eye(len(channels))
    names = [channel.name for channel in channels]
    for channel in channels:
        triad = [channel.name[:-1] + axis for axis in "xyz"]
        whole = channel.name.endswith("_x") and set(triad) <= set(names)
        if whole and (mount := channel.attribute("mount_matrix")):
            places = [names.index(name) for name in triad]
            turn[np.ix_(places, places)] = np.array(re.split("[,;]", mount), float).reshape(3, 3)
    return offsets, turn * scales
