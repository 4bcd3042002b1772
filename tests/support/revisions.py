"""Made-up references that change, and recordings with and without a gyroscope."""

from dataclasses import replace

import numpy as np

from semipfl.core.recording import Recording
from semipfl_server.bootstrap import RunRequest
from support.protocol import coordinator_here
from support.synthetic import CHANNELS, CLASSES, RATE_HZ, synthetic_recording, write_csv

GYROSCOPE = ("gyro_x", "gyro_y", "gyro_z")
PEOPLE = ("ref-a", "ref-b")


def coordinator(fleet, db=None, server=None, **request):
    asked = RunRequest(str(fleet.reference), **request)
    return coordinator_here(fleet, asked, db=db, **(server or {}))


def swap_run_and_walk(fleet):
    for name in PEOPLE:
        write_csv(fleet.reference / f"{name}.csv", synthetic_recording(name), classes=CLASSES[::-1])


def write_cycling(path, seconds=40, label="cycle"):
    """An activity that is none of CLASSES. Its name sorts before them all."""
    rng = np.random.default_rng(list(path.name.encode()))
    time = np.arange(int(seconds * RATE_HZ))[:, None] / RATE_HZ
    samples = (-5, 5, -6.8) + 3 * np.sin(6 * time + rng.uniform(0, 6, 3))
    samples += rng.normal(0, 0.3, samples.shape)
    recording = Recording("", samples.astype(np.float32), np.zeros(len(time), np.int16))
    return write_csv(path, recording, classes=(label,))


def write_with_gyroscope(path, names=GYROSCOPE):
    recording = synthetic_recording(path.stem)
    turning = np.gradient(recording.samples, axis=0)[:, : len(names)] / 3
    samples = np.hstack([recording.samples, turning])
    return write_csv(path, replace(recording, samples=samples), (*CHANNELS, *names))


def give_reference_a_gyroscope(fleet):
    for name in PEOPLE:
        write_with_gyroscope(fleet.reference / f"{name}.csv")
