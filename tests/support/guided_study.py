"""Machines that run the commands of docs/study.md, on one clock that a test can wind on."""

import os
import re
import shlex
import shutil
import subprocess
import time
from collections import Counter
from datetime import UTC, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from support.fleet import semipfl
from support.tools import require

GUIDE = Path(__file__).parents[2] / "docs" / "study.md"
PARIS = ZoneInfo("Europe/Paris")
RATE_HZ = 25
# libfaketime 0.9.10 makes the call behind Python 3.11's time.sleep fail with EINVAL.
SLEEP_BY_SELECT = "import select, time\ntime.sleep = lambda s: select.select([], [], [], s)\n"
# Hertz, amplitude, posture and noise, in m/s^2.
MOVEMENTS = {
    "run": (3.0, 5.0, (0, 9.8, 0), 0.3),
    "sit": (0.3, 0.1, (6.9, 0, 6.9), 0.05),
    "walk": (1.6, 2.0, (2, 9.6, 0), 0.3),
    "cycling": (1.1, 3.0, (5, 6, 6), 0.3),
    "not_worn": (0, 0, (0, 0, 9.8), 0.01),
}


class Guide:
    """The guide's shell commands. `unused` has those that nobody has asked for."""

    def __init__(self):
        blocks = re.findall(r"```sh\n(.*?)```", GUIDE.read_text().replace("\\\n", ""), re.DOTALL)
        self._lines = "".join(blocks).splitlines()
        self.unused = set(self._lines)

    def line(self, phrase):
        """The first command that has the phrase."""
        line = next(line for line in self._lines if phrase in line)
        self.unused.discard(line)
        return line

    def arguments(self, phrase):
        return shlex.split(self.line(phrase).partition(" > ")[0])[1:]


class Clock:
    """The date for every process that has `env`. Timeouts keep to real time."""

    def __init__(self, folder):
        faketime = require(shutil.which("faketime"), "faketime")
        # The library alone, since the wrapper would keep signals from the process under it.
        asking = [faketime, "-m", "-f", "+0", "printenv", "LD_PRELOAD"]
        self._path = folder / "offset"
        folder.mkdir()
        (folder / "sitecustomize.py").write_text(SLEEP_BY_SELECT)
        self.env = {
            "LD_PRELOAD": subprocess.check_output(asking, text=True).strip(),
            "FAKETIME_TIMESTAMP_FILE": str(self._path),
            "FAKETIME_CACHE_DURATION": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "NO_FAKE_STAT": "1",
            "PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.getenv("PYTHONPATH")])),
            "TZ": "UTC",  # as a board comes
        }

    def wind_to(self, moment):
        coming = self._path.with_suffix(".new")
        coming.write_text(f"{moment.timestamp() - time.time():+.0f}\n")
        coming.replace(self._path)
        time.sleep(2.1)  # until running processes have read it


class Machine:
    """A folder to type the guide's commands in. Flags that are added override the guide's."""

    def __init__(self, fleet, name, guide, clock):
        self.name = name
        self.folder = fleet.folder / name
        self.folder.mkdir()
        self.minutes_fed = Counter()  # by local date and activity
        self._fleet = fleet
        self._guide = guide
        self._env = clock.env

    def run(self, phrase, *flags):
        arguments = self._guide.arguments(phrase)
        return semipfl(*arguments, *flags, cwd=self.folder, env=os.environ | self._env)

    def start(self, phrase, *flags, without=None):
        arguments = [word for word in self._guide.arguments(phrase) if word != without]
        return self._fleet.spawn(*arguments, *flags, cwd=self.folder, env=self._env)

    def record(self, start, **minutes):
        """Add a logger's file: one activity after another, in local time with no zone or label."""
        rows = []
        for moment, activity, values in samples(self.name, start, minutes):
            self.minutes_fed[moment.date().isoformat(), activity] += 1 / RATE_HZ / 60
            rows.append(f"{moment:%Y-%m-%d %H:%M:%S.%f},{values}")
        write_table(self.folder / "recordings" / f"{start:%m%d-%H%M}.csv", "", rows)


def samples(person, start, minutes):
    """Each sample's time in Paris, its activity, and its values as CSV."""
    pace = np.random.default_rng(list(person.encode())).uniform(0.95, 1.05)
    rng = np.random.default_rng([start.hour, *person.encode()])
    moment = start.astimezone(UTC)
    for activity, length in minutes.items():
        hertz, amplitude, posture, noise = MOVEMENTS[activity]
        seconds = np.arange(round(length * 60 * RATE_HZ))[:, None] / RATE_HZ
        wave = np.sin(2 * np.pi * hertz * pace * seconds + np.arange(3))
        for row in posture + amplitude * wave + rng.normal(0, noise, wave.shape):
            yield moment.astimezone(PARIS), activity, ",".join(f"{value:.4f}" for value in row)
            moment += timedelta(seconds=1 / RATE_HZ)


def write_reference(path, start):
    rows = [
        f"{moment.isoformat(timespec='milliseconds')},{values},{activity}"
        for moment, activity, values in samples(path.stem, start, {"run": 1, "sit": 1, "walk": 1})
    ]
    write_table(path, ",label", rows)


def write_table(path, more_columns, rows):
    path.parent.mkdir(exist_ok=True)
    coming = path.parent.with_suffix(".new")  # a daemon may be watching the folder
    coming.write_text("\n".join([f"time,accel_x,accel_y,accel_z{more_columns}", *rows, ""]))
    coming.replace(path)
