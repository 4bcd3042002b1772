"""How fast HAPT is read beside pandas, and how much memory a long file takes.

python -m benchmarks.reading --data FOLDER [--only hapt|day|gigabyte|pieces] [--days 10]
"""

import json
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np

from benchmarks.support.board import HOUR, RATE_HZ
from benchmarks.support.data_sets import data_option, public_file
from benchmarks.support.long_files import write_bin, write_cwa, write_gt3x
from semipfl.loading.source import read_source
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.reference_task import measure_task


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


def report_memory(name: str, path: Path, rows: int) -> None:
    for uneven in (False, True):
        write_csv(path, rows, uneven)
        command = [sys.executable, "-m", "benchmarks.support.read_alone", str(path)]
        seconds, array, peak = json.loads(subprocess.check_output(command))
        print(
            f"{name}, {'uneven' if uneven else 'even'} clock: {path.stat().st_size / 1e6:.0f} MB "
            f"in {seconds:.1f} s; samples {array / 1e6:.0f} MB, process peak {peak / 1e6:.0f} MB, "
            f"ratio {peak / array:.2f}"
        )


def report_pieces(folder: Path, days: float) -> None:
    writers: dict[str, Callable[[Path, int], None]] = {
        "cwa": write_cwa,
        "gt3x": write_gt3x,
        "bin": write_bin,
        "csv": lambda path, hours: write_csv(path, hours * HOUR, uneven=True),
    }
    for ending, write in writers.items():
        path = folder / f"long.{ending}"
        write(path, 1)
        task = measure_task(read_source(path, ReadOptions(rate=RATE_HZ)), 128)
        write(path, round(24 * days))
        command = [sys.executable, "-m", "benchmarks.support.read_in_pieces", str(path)]
        output = subprocess.check_output([*command, task.model_dump_json()])
        seconds, windows, peak = json.loads(output)
        print(
            f"{days:g} days of .{ending}, {len(task.channels)} channels: "
            f"{path.stat().st_size / 1e6:,.0f} MB in {seconds:.0f} s; {windows:,} windows, "
            f"process peak {peak / 1e6:.0f} MB",
            flush=True,
        )
        path.unlink()


@click.command(help=__doc__)
@data_option
@click.option("--only", type=click.Choice(["hapt", "day", "gigabyte", "pieces"]))
@click.option("--days", default=10.0, help="The length of the files that are read in pieces.")
def main(data: Path | None, only: str | None, days: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if only in (None, "hapt"):
            compare_hapt(public_file(data, "hapt.zip"), Path(folder, "hapt"))
        table = Path(folder, "long.csv")
        if only in (None, "day"):
            report_memory("1 hour", table, HOUR)
            report_memory("24 hours", table, 24 * HOUR)
        if only in (None, "gigabyte"):
            report_memory("1 GB", table, 86 * HOUR)
        if only in (None, "pieces"):
            report_pieces(Path(folder), days)


if __name__ == "__main__":
    main()
