"""The memory that `client`, `predict` and `inspect` take for days of HAPT's samples in one file.

python -m benchmarks.long_file --data FOLDER [--days 10] [--form cwa|csv]
"""

import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import click
import numpy as np

from benchmarks.support.board import HOUR, Client, Wearer, invite_from
from benchmarks.support.data_sets import DATA_SETS, data_option
from benchmarks.support.fleet import SEMIPFL, process
from benchmarks.support.long_files import write_cwa
from semipfl.core.recording import Dataset


def write(folder: Path, dataset: Dataset, form: str, hours: int) -> Path:
    if form == "csv":
        Wearer(dataset, "2").write(folder / "data", hours * HOUR)
        return folder / "data/data.csv"
    samples = np.concatenate([recording.samples for recording in dataset.of_subject("2")])
    counts = np.hstack([np.degrees(samples[:, 3:]) * 32768 / 2000, samples[:, :3] * 256])
    write_cwa(folder / "data.cwa", hours, counts)
    return folder / "data.cwa"


def report(folder: Path, *arguments: str) -> None:
    """Run a command, and read its peak from /proc until it ends."""
    log = folder / "command.log"
    megabytes = seconds = 0.0
    with process([*SEMIPFL, *arguments], log, stdin=subprocess.DEVNULL) as child:
        running = Client(child, log)
        while child.poll() is None:
            with suppress(IndexError):  # an ended process has no memory
                megabytes = running.megabytes()
                seconds = running.seconds()
            time.sleep(0.02)
    if child.returncode:
        raise click.ClickException(log.read_text()[-2000:])
    flags = [word for word in arguments if "/" not in word]
    print(f"{' '.join(flags)}: peak {megabytes:.0f} MB, {seconds:.0f} s", flush=True)


@click.command(help=__doc__)
@data_option
@click.option("--days", default=10.0)
@click.option("--form", default="cwa", type=click.Choice(["cwa", "csv"]))
@click.option("--only-client", is_flag=True)
def main(data: Path | None, days: float, form: str, only_client: bool) -> None:
    hapt = DATA_SETS["hapt"]
    dataset = hapt.read(data)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        path = str(write(folder, dataset, form, round(24 * days)))
        state = f"--state={folder / 'state'}"
        with invite_from(folder, dataset, hapt.server_subjects) as invite:
            report(folder, "client", f"--invite={invite}", f"--data={path}", state, "--rounds=2")
        if only_client:
            return
        report(folder, "predict", state, path)
        report(folder, "predict", "--smooth", state, path)
        report(folder, "inspect", path)


if __name__ == "__main__":
    main()
