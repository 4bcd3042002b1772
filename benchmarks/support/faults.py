"""Synthetic signals of a sensor that is off the body or broken, and of a sleeper.

Each function returns float32 (time, channel) samples in a task's channels, units and rate.
Whatever is not given is drawn from `rng`.
"""

from collections.abc import Callable

import numpy as np

from semipfl.core.task import TaskSpec
from semipfl.preprocessing.quality.sensors import Sensors


def table(
    task: TaskSpec,
    rng: np.random.Generator,
    length: int,
    *,
    noise_g: float | None = None,
    step_g: float | None = None,
) -> np.ndarray:
    """A sensor at rest in any pose: noise, a gyroscope's bias, drift, and rounding to `step_g`."""
    noise_g = _log_uniform(rng, 1e-4, 1e-2) if noise_g is None else noise_g
    step_g = rng.choice([0, 0, 1 / 4096, 1 / 256, 1 / 64]) if step_g is None else step_g
    samples = _at_rest(task, rng, length, noise_g)
    sensors = Sensors(task)
    hours = np.arange(length)[:, None] / task.rate_hz / 3600
    drift = 0.002 * np.sin(2 * np.pi * hours + rng.uniform(0, 7, len(sensors.axes)))
    samples[:, sensors.axes] += drift * sensors.axis_units
    for sensor in sensors.inertial if step_g else ():
        step = sensor.unit * (step_g if sensor in sensors.accelerometers else 0.001)
        samples[:, sensor.axes] = np.round(samples[:, sensor.axes] / step) * step
    return samples.astype(np.float32)


def sleep(
    task: TaskSpec,
    rng: np.random.Generator,
    length: int,
    *,
    noise_g: float | None = None,
    breath_g: float | None = None,
) -> np.ndarray:
    """No fault: uneven breathing that tilts the sensor by `breath_g`, and a turn now and then."""
    noise_g = _log_uniform(rng, 5e-4, 5e-3) if noise_g is None else noise_g
    breath_g = _log_uniform(rng, 2e-3, 1e-2) if breath_g is None else breath_g
    sensors = Sensors(task)
    rate = task.rate_hz
    postures = []
    while sum(map(len, postures)) < length:
        count = round(rng.uniform(600, 2400) * rate)
        seconds = np.arange(count) / rate
        phase = 2 * np.pi * rng.uniform(0.2, 0.3) * seconds + 2 * np.sin(seconds / 15)
        turn = np.sin(2 * np.pi * 0.7 * seconds) * (seconds < 4)
        samples = _at_rest(task, rng, count, noise_g)
        for sensor in sensors.inertial:
            breath = np.sin(phase) if sensor in sensors.accelerometers else np.cos(phase)
            samples[:, sensor.axes] += sensor.unit * (
                np.outer(breath_g * breath, _direction(rng)) + np.outer(0.4 * turn, _direction(rng))
            )
        postures.append(samples)
    return np.concatenate(postures)[:length].astype(np.float32)


def white_noise(
    task: TaskSpec, rng: np.random.Generator, length: int, *, size: float | None = None
) -> np.ndarray:
    """Independent values of `size` times each channel's deviation, around its mean or zero."""
    size = _log_uniform(rng, 0.05, 5) if size is None else size
    shape = (length, len(task.channels))
    noise = rng.normal(size=shape) if rng.random() < 0.7 else rng.uniform(-1.73, 1.73, shape)
    centre = np.array(task.mean) * rng.integers(2)
    return (centre + size * noise * task.deviation).astype(np.float32)


def zeros(task: TaskSpec, rng: np.random.Generator, length: int) -> np.ndarray:
    return np.zeros((length, len(task.channels)), np.float32)


def frozen(task: TaskSpec, rng: np.random.Generator, length: int) -> np.ndarray:
    """One plausible row, repeated."""
    return np.tile(rng.normal(task.mean, task.deviation).astype(np.float32), (length, 1))


def stuck_axis(task: TaskSpec, rng: np.random.Generator, worn: np.ndarray) -> np.ndarray:
    """The real samples `worn`, with one channel held at its first value."""
    samples = worn.copy()
    channel = rng.integers(len(task.channels))
    samples[:, channel] = samples[0, channel]
    return samples


def dead_gyroscope(task: TaskSpec, rng: np.random.Generator, worn: np.ndarray) -> np.ndarray:
    """The real samples `worn`, with every gyroscope at zero or at a bias."""
    samples = worn.copy()
    for sensor in Sensors(task).gyroscopes:
        samples[:, sensor.axes] = rng.normal(0, 0.02 * sensor.unit, 3) * rng.integers(2)
    return samples


Replacement = Callable[[TaskSpec, np.random.Generator, int], np.ndarray]
Damage = Callable[[TaskSpec, np.random.Generator, np.ndarray], np.ndarray]
REPLACEMENTS: dict[str, Replacement] = {
    "table": table,
    "frozen": frozen,
    "zeros": zeros,
    "white noise": white_noise,
}
DAMAGES: dict[str, Damage] = {"stuck axis": stuck_axis, "dead gyroscope": dead_gyroscope}


def _at_rest(task: TaskSpec, rng: np.random.Generator, length: int, noise_g: float) -> np.ndarray:
    noise = rng.normal(size=(length, len(task.channels)))
    samples = task.mean + 0.01 * noise * task.deviation
    sensors = Sensors(task)
    for sensor in sensors.accelerometers:
        weightless = bool(task.gravity) and task.gravity[sensor.axes[0]] is False
        pose = _direction(rng) * (not weightless)
        samples[:, sensor.axes] = sensor.unit * (pose + noise_g * noise[:, sensor.axes])
    for sensor in sensors.gyroscopes:
        size = _log_uniform(rng, 5e-4, 1e-2)
        samples[:, sensor.axes] = sensor.unit * (
            rng.normal(0, 0.02, 3) + size * noise[:, sensor.axes]
        )
    return samples


def _direction(rng: np.random.Generator) -> np.ndarray:
    vector = rng.normal(size=3)
    return vector / np.linalg.norm(vector)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
