"""What kind of sensor each of a task's channels comes from."""

import re
from dataclasses import dataclass

import numpy as np

from semipfl.core.task import TaskSpec
from semipfl.preprocessing.names import standard_name
from semipfl.preprocessing.units import accelerometers, factor

_WAVEFORMS = re.compile(r"(?<![a-z])(s?emg|ecg|ekg|eeg|eog|bvp|ppg)")
_LEVELS = re.compile(
    r"heart|pulse|bpm|temp|eda|gsr|spo2|light|lux|press|baro|alti|humid|batt|step|prox|gravity"
    r"|(?<![a-z])(hr|ibi|rr)(?![a-z])"
)


@dataclass(frozen=True)
class InertialSensor:
    """The three axes of an accelerometer or a gyroscope."""

    axes: list[int]
    unit: float  # 1 g or 1 rad/s in the task's units
    place: str  # what its name has before the kind of sensor, such as "wrist_"


class Sensors:
    """A task's inertial sensors, and what the names of its other channels tell.

    Attributes:
        waveforms: For each channel, whether it is known to change from sample to sample.
        levels: For each channel, whether it is known to keep one value for long.
    """

    def __init__(self, task: TaskSpec) -> None:
        # A sensor that the device lacks reads zero, and is not to be taken for a dead one.
        names = ["" if n in task.missing_channels else standard_name(n) for n in task.channels]
        units = task.units or ("",) * len(names)
        sizes = np.hypot(task.mean, task.deviation)

        def sensor(axes: list[int], unit: str) -> InertialSensor:
            # With no unit to go by: a worn sensor's usual size is about 1 g, or 1 rad/s.
            usual = max(1.0, float(np.linalg.norm(sizes[axes])))
            size = factor(unit, units[axes[0]]) or usual
            place = re.sub(r"((linear_)?accel_|gyro_)?x$", "", names[axes[0]])
            return InertialSensor(axes, size, place)

        self.accelerometers = [
            sensor(axes, "g")
            for axes in accelerometers(names)
            if names[axes[0]] != "x" or factor("g", units[axes[0]])
        ]
        self.gyroscopes = [
            sensor([names.index(name[:-1] + axis) for axis in "xyz"], "rad/s")
            for name in names
            if name.endswith("gyro_x") and {name[:-1] + "y", name[:-1] + "z"} <= set(names)
        ]
        self.inertial = self.accelerometers + self.gyroscopes
        self.axes = [axis for sensor in self.inertial for axis in sensor.axes]
        self.axis_units = np.repeat([sensor.unit for sensor in self.inertial], 3)
        self.waveforms = np.array([bool(_WAVEFORMS.search(name)) for name in names])
        self.waveforms[self.axes] = True
        self.levels = np.array([bool(_LEVELS.search(name)) for name in names]) & ~self.waveforms

    def accelerometer_beside(self, gyroscope: InertialSensor) -> InertialSensor | None:
        return next((own for own in self.accelerometers if own.place == gyroscope.place), None)
