"""What a real `semipfl client` process costs, on HAPT's samples repeated to the length wanted.

python -m benchmarks.client_footprint --data FOLDER [--hours 1,2.4,24] [--method M]
python -m benchmarks.client_footprint --data FOLDER --live-hours 24
"""

import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np

from benchmarks.support.board import HOUR, Client, Wearer, client, invite_from
from benchmarks.support.data_sets import DATA_SETS, data_option
from benchmarks.support.fleet import process
from semipfl.core.recording import Dataset
from semipfl.utils.threads import limit_threads
from semipfl_cli.flag_types import CommaList
from semipfl_client import DeviceModel


def measure(folder: Path, invite: Path, wearer: Wearer, hours: float) -> dict[str, float]:
    rows = round(hours * HOUR)
    figures = {}
    wearer.write(folder, rows)

    with client(folder, invite, "--pause=0") as running:
        running.wait_for("Round ", 3)
        figures |= {"first MB": running.megabytes(), "first s": running.seconds()}

    cached = {path: path.stat().st_mtime_ns for path in folder.glob("state/cache/*")}
    with client(folder, invite, "--pause=0") as running:
        running.wait_for("Round ", 3)
        figures |= {"cached MB": running.megabytes(), "cached s": running.seconds()}
    if not cached or any(path.stat().st_mtime_ns != written for path, written in cached.items()):
        sys.exit("the second start computed features again")

    # The worst case: the whole file is read again beside the training set, rounds and live samples.
    with client(folder, invite, "--pause=1", "--stdin", "--http=0", "--questions=10") as running:
        running.wait_for("Round ")
        for minute in range(3):
            with (folder / "data.csv").open("a") as file:
                file.writelines(wearer.lines(rows + 3000 * minute, rows + 3000 * (minute + 1)))
            running.wait_for("Training on", minute + 2)
            if minute == 1:
                assert running.process.stdin is not None
                running.process.stdin.writelines([wearer.header, *wearer.lines(HOUR, HOUR + 128)])
                running.process.stdin.flush()
                running.wait_for("0.000,2.560,")
        figures["growing MB"] = running.megabytes()
    return figures


def live_writes(folder: Path, invite: Path, wearer: Wearer, hours: float) -> dict[str, float]:
    """What the kernel writes for a client that gets live samples and does a round every 5 minutes.

    Five minutes of samples are sent for each round that ends, as with `--pause 300`.
    """
    wearer.write(folder, HOUR // 4)
    state = folder / "state"
    flags = [f"--invite={invite}", f"--data={folder / 'data.csv'}", f"--state={state}", "--stdin"]
    command = [sys.executable, "-m", "benchmarks.support.sample_clock", "client", *flags]
    log = folder / "client.log"
    step = HOUR // 12
    with process([*command, "--pause=0.6"], log, stdin=subprocess.PIPE, text=True) as child:
        running = Client(child, log)
        running.wait_for("Round ")
        assert child.stdin is not None
        child.stdin.write(wearer.header)
        before = _bytes_written(child.pid) - log.stat().st_size
        for number in range(1, round(12 * hours) + 1):
            child.stdin.writelines(wearer.lines(HOUR + (number - 1) * step, HOUR + number * step))
            child.stdin.flush()
            running.wait_for("Round ", 1 + number)
        # The log takes the predictions too, which a device need not keep.
        written = _bytes_written(child.pid) - log.stat().st_size - before
        text = log.read_text()
        return {
            "MB written a day": written / 1e6 * 24 / hours,
            "rounds": text.count("Round "),
            "refits": text.count("Training on"),
            "MB a save": sum(path.stat().st_size for path in state.glob("*.spfl")) / 1e6,
            "cache MB": sum(path.stat().st_size for path in state.glob("cache/*")) / 1e6,
            "peak MB": running.megabytes(),
        }


def _bytes_written(pid: int) -> int:
    counters = dict(re.findall(r"(\w+): (\d+)", Path(f"/proc/{pid}/io").read_text()))
    if not int(counters["write_bytes"]):
        sys.exit("the kernel counts no writes to the temporary folder: set TMPDIR to one on a disk")
    return int(counters["write_bytes"])


def window_milliseconds(state: Path, dataset: Dataset) -> tuple[float, float]:
    """From raw samples to probabilities, one window a call: the median and the 99th percentile."""
    model = DeviceModel.load(state)
    times = []
    samples = max((recording.samples for recording in dataset.recordings), key=len)
    for call in range(2000):
        first = call % (len(samples) - model.window)
        began = time.thread_time()
        model.probabilities(samples[None, first : first + model.window])
        times.append(1000 * (time.thread_time() - began))
    return float(np.median(times)), float(np.quantile(times, 0.99))


@click.command(help=__doc__)
@data_option
@click.option("--hours", "lengths", default="1,2.4,24", type=CommaList(click.FLOAT, "H,I"))
@click.option("--method", default="semipfl")
@click.option("--live-hours", type=float, help="Measure only what so much live use writes to disk.")
def main(
    data: Path | None, lengths: Sequence[float], method: str, live_hours: float | None
) -> None:
    limit_threads(1)
    hapt = DATA_SETS["hapt"]
    dataset = hapt.read(data)
    wearer = Wearer(dataset, "2")
    results = {}
    with (
        tempfile.TemporaryDirectory() as scratch,
        invite_from(Path(scratch), dataset, hapt.server_subjects, f"--method={method}") as invite,
    ):
        if live_hours:
            figures = live_writes(Path(scratch, "live"), invite, wearer, live_hours)
            print(", ".join(f"{name} {value:.4g}" for name, value in figures.items()))
            return
        print("Peak resident MB and processor seconds of a start with three rounds")
        for hours in lengths:
            folder = Path(scratch, f"{hours:g}")
            results[hours] = measure(folder, invite, wearer, hours)
            shown = ", ".join(f"{name} {value:.1f}" for name, value in results[hours].items())
            print(f"{hours:4g} h: {shown}", flush=True)
        median, slowest = window_milliseconds(folder / "state", dataset)
    print(f"One window: median {median:.2f} ms, 99th percentile {slowest:.2f} ms")
    for hours, figures in results.items():
        if tenth := results.get(round(hours / 10, 6)):
            ratio = figures["first s"] / tenth["first s"]
            print(f"{hours:g} h take {ratio:.1f} times as long as {hours / 10:g} h")


if __name__ == "__main__":
    main()
