"""How fast HAPT is read beside pandas, and how much memory a long CSV takes.

python benchmarks/reading.py --data FOLDER [--only hapt|day|gigabyte]
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from semipfl.data.source import read_source

RATE_HZ = 50
HOUR = 3600 * RATE_HZ


def best_seconds(*jobs: Callable[[], object]) -> list[float]:
    """Processor time, the jobs taking turns so that they meet the same conditions."""
    seconds = np.empty((3, len(jobs)))
    for turn, place in np.ndindex(seconds.shape):
        started = time.process_time()
        jobs[place]()
        seconds[turn, place] = time.process_time() - started
    return seconds.min(axis=0).tolist()


def compare_hapt(archive: Path, scratch: Path) -> None:
    import pandas

    def from_zip() -> None:
        with zipfile.ZipFile(archive) as packed:
            for name in packed.namelist():
                if "RawData/" in name and name.endswith(".txt"):
                    pandas.read_csv(packed.open(name), sep=" ", header=None)

    def from_folder() -> None:
        for path in scratch.glob("**/RawData/*.txt"):
            pandas.read_csv(path, sep=" ", header=None)

    with zipfile.ZipFile(archive) as packed:
        packed.extractall(scratch)
    for name, source, theirs in (("zip", archive, from_zip), ("folder", scratch, from_folder)):
        ours, pandas_seconds = best_seconds(lambda source=source: read_source(source), theirs)
        print(
            f"HAPT {name}: {ours:.2f} s, pandas {pandas_seconds:.2f} s, "
            f"ratio {ours / pandas_seconds:.2f}"
        )


def write_csv(path: Path, rows: int, uneven: bool) -> None:
    """Six channels and a label. An uneven clock jitters, drops rows and pauses now and then."""
    rng = np.random.default_rng(0)
    values = rng.normal((0, 0, 9.8, 0, 0, 0), 1, (HOUR // 10, 6))
    tails = [
        ",".join(f"{value:.5f}" for value in row) + (",sit\n", ",walk\n")[index // 3000 % 2]
        for index, row in enumerate(values)
    ]
    with path.open("w") as file:
        file.write("time,accel_x,accel_y,accel_z,gyro_x,gyro_y,gyro_z,label\n")
        for first in range(0, rows, len(tails)):
            times = (first + np.arange(len(tails))) / RATE_HZ
            if uneven:
                times += rng.uniform(-0.008, 0.008, len(times)) + first // (10 * HOUR) * 60
            lines = [f"{t:.3f},{tail}" for t, tail in zip(times.tolist(), tails, strict=True)]
            file.writelines(lines[5:] if uneven else lines)


def measure(path: str) -> None:
    """Runs in a process of its own, so that the peak is this read's."""
    started = time.process_time()
    dataset = read_source(path)
    seconds = time.process_time() - started
    array = sum(recording.samples.nbytes for recording in dataset.recordings)
    status = Path("/proc/self/status")  # Linux passes ru_maxrss on from the parent
    if status.exists():
        peak = int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024
    else:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([seconds, array, peak]))


def report_memory(name: str, path: Path, rows: int) -> None:
    for uneven in (False, True):
        write_csv(path, rows, uneven)
        command = [sys.executable, __file__, "--measure", str(path)]
        seconds, array, peak = json.loads(subprocess.check_output(command))
        print(
            f"{name}, {'uneven' if uneven else 'even'} clock: {path.stat().st_size / 1e6:.0f} MB "
            f"in {seconds:.1f} s; samples {array / 1e6:.0f} MB, process peak {peak / 1e6:.0f} MB, "
            f"ratio {peak / array:.2f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("SEMIPFL_TEST_DATA"))
    parser.add_argument("--only", choices=["hapt", "day", "gigabyte"])
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        measure(arguments.measure)
        return
    with tempfile.TemporaryDirectory() as folder:
        if arguments.only in (None, "hapt"):
            if arguments.data is None:
                parser.error("give the folder that holds hapt.zip with --data")
            compare_hapt(arguments.data / "hapt.zip", Path(folder, "hapt"))
        table = Path(folder, "long.csv")
        if arguments.only in (None, "day"):
            report_memory("1 hour", table, HOUR)
            report_memory("24 hours", table, 24 * HOUR)
        if arguments.only in (None, "gigabyte"):
            report_memory("1 GB", table, 86 * HOUR)


if __name__ == "__main__":
    main()
