"""What single windows show. Whether a symptom lasts long enough to count is the judge's matter."""

import math
from dataclasses import dataclass

import numpy as np

from semipfl.core.task import TaskSpec
from semipfl.preprocessing.quality.flags import Flag
from semipfl.preprocessing.quality.sensors import Sensors
from semipfl.preprocessing.quality.spectra import is_white

# Standard deviations within a window, in g and rad/s.
_MOVING_G = 0.05
_TURNING = 0.1
_VIGOROUS_G = 0.12
_GYROSCOPE_NOISE = 0.02

_LOUD = 0.8  # of these limits, so that noise at a limit is always either loud or still
_BLANK_SHARE = 0.5  # a window with a shorter dropout still shows its activity
_ROUNDING = 2e-6  # of float32 values, after resampling
_UNCALIBRATED_GYROSCOPE_SECONDS = 8.0  # some gyroscopes report exactly zero at rest
_NOISE_SECONDS = 6.0
_NOISE_SAMPLES = 250
_SILENT_GYROSCOPE_SECONDS = 4.0


@dataclass(frozen=True)
class Symptoms:
    """Of n windows. The checks are one for each channel, then a silent gyroscope, then noise.

    An unbroken run of windows in which a check `holds` is a fault if one of them is `proven`, or
    if it is `suspect` in as many of them as `Examiner.needed` says.
    """

    holds: np.ndarray  # (n, check)
    suspect: np.ndarray  # (n, check)
    proven: np.ndarray  # (n, check)
    zero: np.ndarray  # (n,) every channel is zero throughout
    blank: np.ndarray  # (n,) an accelerometer is zero on all axes for half of the time
    still: np.ndarray  # (n,) no inertial sensor shows plain movement


class Examiner:
    """Finds the symptoms of a task's windows.

    Attributes:
        needed: For each check, the suspect windows that make a fault; infinite if it is off.
    """

    def __init__(self, task: TaskSpec) -> None:
        self.sensors = sensors = Sensors(task)
        self._task = task
        self._channels = len(task.channels)
        turning = [axis for sensor in sensors.gyroscopes for axis in sensor.axes]
        usual = [
            _UNCALIBRATED_GYROSCOPE_SECONDS * (channel in turning) if changes else None
            for channel, changes in enumerate(sensors.waveforms)
        ]
        noise_seconds = max(_NOISE_SECONDS, _NOISE_SAMPLES / task.rate_hz)
        seconds = [
            *(task.constant_seconds or usual),
            None if "silent_gyroscope" in task.normal_symptoms else _SILENT_GYROSCOPE_SECONDS,
            None if "noise" in task.normal_symptoms else noise_seconds,
        ]
        self.needed = np.array(
            [math.inf if s is None else windows_in(s, task) for s in seconds], float
        )
        self.needed[: self._channels][np.isin(task.channels, task.missing_channels)] = math.inf
        # A pulse or a skin temperature may keep its value, but not at zero.
        self._never_zero = sensors.levels & (np.abs(task.mean) > 4 * np.array(task.deviation))

    def symptoms(self, values: np.ndarray) -> Symptoms:
        """`values` are shaped (window, time, channel)."""
        series = np.ascontiguousarray(values.transpose(0, 2, 1), np.float64)
        size = np.abs(series).max(axis=2)
        constant = np.ptp(series, axis=2) <= _ROUNDING * size
        zero = size == 0
        deviation = series.std(axis=2)
        lively = (np.diff(series, axis=2) != 0).mean(axis=2) > 0.5
        frozen = constant.all(axis=1)
        suspect = constant.copy()
        proven = np.zeros_like(constant)
        still = np.full(len(values), bool(self.sensors.inertial))
        silent = np.zeros(len(values), bool)
        noise = np.zeros(len(values), bool)
        for sensor in self.sensors.inertial:
            axes = sensor.axes
            turns = sensor in self.sensors.gyroscopes
            spread = deviation[:, axes].max(axis=1) / sensor.unit
            motion = spread / (_TURNING if turns else _MOVING_G)
            moving = motion > 1
            still &= ~moving
            loud = motion > _LOUD
            noise[loud] |= is_white(series[loud][:, axes])
            # At rest, a coarse sensor keeps one value on an axis while the others only flicker.
            others = (lively | constant)[:, axes].all(axis=1) & lively[:, axes].any(axis=1)
            dead = constant[:, axes].all(axis=1)
            if turns and (beside := self.sensors.accelerometer_beside(sensor)):
                shaking = deviation[:, beside.axes].max(axis=1) / beside.unit
                silent |= (shaking > _VIGOROUS_G) & (spread < _GYROSCOPE_NOISE)
                moving = moving | (dead & (shaking > _MOVING_G))
                dead &= lively[:, beside.axes].all(axis=1)
            suspect[:, axes] &= (others | dead | frozen)[:, None]
            proven[:, axes] = moving[:, None]
        proven &= constant & np.isfinite(self.needed[: self._channels])
        proven |= zero & self._never_zero
        never = np.zeros_like(noise)
        return Symptoms(
            np.column_stack([constant, silent, noise]),
            np.column_stack([suspect, silent, noise]),
            np.column_stack([proven, never, never]),
            zero.all(axis=1),
            self._blank(series),
            still,
        )

    def _blank(self, series: np.ndarray) -> np.ndarray:
        """Gravity never vanishes exactly, even in a fall. The step to zero can look like one."""
        blank = np.zeros(len(series), bool)
        for sensor in self.sensors.accelerometers:
            has_gravity = self._task.gravity and self._task.gravity[sensor.axes[0]]
            if has_gravity and self.needed[sensor.axes].max() <= windows_in(60, self._task):
                blank |= (series[:, sensor.axes] == 0).all(axis=1).mean(axis=1) >= _BLANK_SHARE
        return blank

    def name_faults(self, symptoms: Symptoms, faults: np.ndarray) -> np.ndarray:
        """The `Flag` of each window, given which checks, (n, check), found a fault in it."""
        constant = symptoms.holds[:, : self._channels]
        stuck = faults[:, : self._channels].any(axis=1)
        dead = faults[:, -2].copy()
        for sensor in self.sensors.gyroscopes:
            dead |= faults[:, sensor.axes].any(axis=1) & constant[:, sensor.axes].all(axis=1)
        reasons = {
            Flag.ALL_ZERO: (stuck & symptoms.zero) | symptoms.blank,
            Flag.FROZEN: stuck & constant.all(axis=1),
            Flag.DEAD_GYROSCOPE: dead,
            Flag.STUCK_CHANNEL: stuck,
            Flag.NOISE: faults[:, -1],
        }
        return np.select(list(reasons.values()), list(map(np.uint8, reasons)), np.uint8(0))


def windows_in(seconds: float, task: TaskSpec) -> int:
    """The fewest windows in a row that span `seconds`."""
    return max(1, math.ceil((seconds * task.rate_hz - task.window) / task.hop - 1e-9) + 1)
