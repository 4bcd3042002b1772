"""One table of every method on the standard protocol, with a real client's peak memory.

python -m benchmarks.methods --data FOLDER [--set-name hapt] [--seeds 3] [METHOD[:KEY=VALUE]...]
"""

import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import fmean

import click

from benchmarks.support.board import HOUR, Wearer, client, invite_from
from benchmarks.support.data_sets import DATA_SETS, data_option
from benchmarks.support.fleet import wait_until
from benchmarks.support.memo import Memo
from benchmarks.support.tables import heading, mean_and_deviation, row
from semipfl.methods import make_method, method_names
from semipfl.utils.threads import limit_threads
from semipfl_simulation.results import make_run
from semipfl_simulation.trial import Runner, Start, Trial

LABELS = (0, 5)
COLUMNS = (
    *("Method", "F1, 0 labels", "F1, 5 labels", "Kappa, 5", "Worst device, 5"),
    *("Rounds", "CPU s", "MB down", "MB up", "Client MB"),
)
FIGURES = ("macro_f1", "kappa", "worst_f1", "rounds", "bytes_down", "bytes_up")


def simulate(runner: Runner, entry: str, seed: int) -> list[dict[str, float]]:
    """A run for each number of labels. Its time is the CPU time of server and clients."""
    method, *pairs = entry.split(":")
    settings = dict(pair.split("=", 1) for pair in pairs)
    rounds = settings.pop("rounds", None)
    start = Start(method=method, settings=settings, seed=seed)
    benchmark = runner.benchmark()
    viewer = make_method(method, runner.benchmark().task, settings)
    for subject in benchmark.devices:  # features are computed once, so they stay off the clock
        benchmark.parts(viewer, subject, seed)
    began = time.process_time()
    pretrained = runner.pretrain(start)
    pretraining = time.process_time() - began
    runs = []
    for labels in LABELS:
        trial = Trial(start=start, labels_per_class=labels, rounds=rounds)
        began = time.process_time()
        run = make_run(trial, [runner.run(trial, pretrained)], runner.protocol)
        seconds = pretraining + time.process_time() - began
        runs.append({"seconds": seconds, **{key: run[key] for key in FIGURES}})
    return runs


def client_megabytes(runner: Runner, name: str) -> float:
    """With an hour of samples, through two rounds (if there are any) to a model."""
    dataset = runner.dataset
    benchmark = runner.benchmark()
    wearer = Wearer(dataset, next(iter(benchmark.devices)))
    method = make_method(name, benchmark.task)
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        servers = runner.protocol.server_subjects
        invite = stack.enter_context(
            invite_from(Path(scratch), dataset, servers, f"--method={name}")
        )
        # A secure sum needs several devices. The last is measured, and the others have less data.
        for index, samples in enumerate([HOUR // 20] * (method.fewest_devices() - 1) + [HOUR]):
            folder = Path(scratch, str(index))
            wearer.write(folder, samples)
            running = stack.enter_context(client(folder, invite, "--pause=0"))
        if method.default_rounds(1):
            running.wait_for("Round ", 2)
        wait_until((folder / "state/model.spfl").exists)
        return running.megabytes()


def cells(seeds: list[list[dict[str, float]]], megabytes: float | None) -> list[str]:
    none, five = zip(*seeds, strict=True)
    mean = {key: fmean(run[key] for run in five) for key in five[0]}
    return [
        *(mean_and_deviation([100 * run["macro_f1"] for run in runs]) for runs in (none, five)),
        *(f"{100 * mean[key]:.1f}" for key in ("kappa", "worst_f1")),
        *(f"{mean[key]:.0f}" for key in ("rounds", "seconds")),
        *(f"{mean[key] / 1e6:.1f}" for key in ("bytes_down", "bytes_up")),
        "" if megabytes is None else f"{megabytes:.0f}",
    ]


@click.command(help=__doc__)
@click.argument("entries", nargs=-1)
@data_option
@click.option("--set-name", default="hapt", type=click.Choice(list(DATA_SETS)))
@click.option("--seeds", default=3, type=click.IntRange(1))
@click.option("--memory/--no-memory", default=True, help="On HAPT, for methods as they come.")
@click.option("--keep", type=Path, help="Keep figures in this file, and reuse those that it has.")
def main(
    entries: tuple[str, ...],
    data: Path | None,
    set_name: str,
    seeds: int,
    memory: bool,
    keep: Path | None,
) -> None:
    limit_threads(1)
    chosen = DATA_SETS[set_name]
    memo = Memo(keep)
    runner = Runner(chosen.read(data), chosen.protocol())
    import torch._dynamo  # noqa: F401 (or the first method to train pays for loading it)

    heading(*COLUMNS)
    for entry in entries or method_names():
        runs = [
            memo.once(f"{set_name} {entry} {seed}", partial(simulate, runner, entry, seed))
            for seed in range(seeds)
        ]
        name, *pairs = entry.split(":")
        megabytes = None
        if memory and set_name == "hapt" and all(pair.startswith("rounds=") for pair in pairs):
            megabytes = memo.once(f"memory {name}", partial(client_megabytes, runner, name))
        row(f"`{entry}`", *cells(runs, megabytes))


if __name__ == "__main__":
    main()
