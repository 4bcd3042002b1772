"""Tells a sensor that a device does not have from a channel that was misnamed or lost."""

import difflib
import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from semipfl.core.task import TaskSpec
from semipfl.preprocessing.names import standard_name
from semipfl.preprocessing.paging import allocate, pieces, scratch_of
from semipfl.preprocessing.units import accelerometers

_AXIS = re.compile(r"(.*?(?:accel|gyro|mag|gravity))_[xyz]")
_SINGLE = ("heart_rate", "temperature", "eda", "bvp")
_MISSPELT = 0.7  # difflib's ratio


def sensor_of(channel: str) -> str | None:
    """Such as 'wrist_gyro'; None if the name does not tell."""
    name = standard_name(channel)
    if found := _AXIS.fullmatch(name):
        return found[1]
    return name if name in _SINGLE else None


def can_go_without(task: TaskSpec, channels: Collection[str]) -> bool:
    """Whether `channels` are whole sensors, and leave an accelerometer if the task has one."""
    left = [name for name in task.present_channels if name not in channels]
    whole = not set(map(sensor_of, channels)) & (set(map(sensor_of, left)) - {None})
    return whole and bool(accelerometers(left) if accelerometers(task.channels) else left)


def is_plainly_absent(task: TaskSpec, lacking: Collection[str], seen: Iterable[str]) -> bool:
    """Whether `lacking` are known sensors, and no channel that was `seen` could be one of them."""
    if None in map(sensor_of, lacking) or not can_go_without(task, lacking):
        return False
    wanted = [standard_name(name) for name in lacking]
    used = set(map(standard_name, task.channels)) - set(wanted)
    others = set(map(standard_name, seen)) - used
    kinds = {_kind(name) for name in wanted}
    if any(_kind(name) in kinds for name in others if sensor_of(name)):
        return False
    unknown = [name for name in others if sensor_of(name) is None]
    if len(unknown) >= 3:  # enough to be a sensor's axes
        return False
    return not any(
        kind[:3] in name or difflib.get_close_matches(name, wanted, 1, _MISSPELT)
        for name in unknown
        for kind in kinds
    )


def in_channels(values: np.ndarray, names: Sequence[str], task: TaskSpec) -> np.ndarray | None:
    """(time, channel) with columns called `names`, in the task's channels; None if one is lacking.

    The task's missing channels hold zeros.
    """
    if tuple(names) == task.channels and not task.missing_channels:
        return values
    if not set(task.present_channels) <= set(names):
        return None
    sources = [names.index(name) for name in task.present_channels]
    targets = [task.channels.index(name) for name in task.present_channels]
    laid_out = allocate(scratch_of(values), (len(values), len(task.channels)), values.dtype)
    for first, stop in pieces(0, len(values)):
        block = np.zeros((stop - first, len(task.channels)), values.dtype)
        block[:, targets] = values[first:stop][:, sources]
        laid_out[first:stop] = block
    return laid_out


def _kind(channel: str) -> str:
    """The sensor without its place on the body."""
    return (sensor_of(channel) or "").rpartition("_")[2]
