"""What a real `semipfl client` process costs, on HAPT's samples repeated to the length wanted.

python -m benchmarks.client_footprint --data FOLDER [--hours 1,2.4,24] [--method M]
"""

import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np

from benchmarks.support.board import HOUR, Wearer, client, invite_from
from benchmarks.support.data_sets import DATA_SETS, data_option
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
def main(data: Path | None, lengths: Sequence[float], method: str) -> None:
    limit_threads(1)
    hapt = DATA_SETS["hapt"]
    dataset = hapt.read(data)
    wearer = Wearer(dataset, "2")
    results = {}
    print("Peak resident MB and processor seconds of a start with three rounds")
    with (
        tempfile.TemporaryDirectory() as scratch,
        invite_from(Path(scratch), dataset, hapt.server_subjects, f"--method={method}") as invite,
    ):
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
