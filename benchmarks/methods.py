"""One table of every method on the standard protocol, with a real client's peak memory.

python benchmarks/methods.py --data FOLDER [--set-name hapt] [--seeds 3] [METHOD[:KEY=VALUE]...]
"""

import json
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import click
from client_footprint import HOUR, Client, Wearer, coordinator
from methods_data import DATA_SETS, data_option

from semipfl.methods import make_method, method_names
from semipfl.threads import limit_threads
from semipfl_cli.simulation.benchmark import Protocol
from semipfl_cli.simulation.results import make_run
from semipfl_cli.simulation.trial import Runner, Start, Trial

LABELS = (0, 5)
COLUMNS = (
    *("Method", "F1, 0 labels", "F1, 5 labels", "Kappa, 5", "Worst device, 5"),
    *("Rounds", "CPU s", "MB down", "MB up", "Client MB"),
)
FIGURES = ("macro_f1", "kappa", "worst_f1", "rounds", "bytes_down", "bytes_up")


def simulate(runner: Runner, entry: str, seed: int) -> list[dict[str, float]]:
    """A run for each number of labels. Its time is the processor's, for all sides together."""
    method, *pairs = entry.split(":")
    settings = dict(pair.split("=", 1) for pair in pairs)
    rounds = settings.pop("rounds", None)
    start = Start(method=method, settings=settings, seed=seed)
    benchmark, viewer = runner.benchmark(), make_method(method, runner.benchmark().task, settings)
    for subject in benchmark.devices:  # features are computed once, so they stay off the clock
        benchmark.parts(viewer, subject, seed)
    began = time.process_time()
    pretrained = runner.pretrain(start)
    pretraining, runs = time.process_time() - began, []
    for labels in LABELS:
        trial = Trial(start=start, labels_per_class=labels, rounds=rounds)
        began = time.process_time()
        run = make_run(trial, [runner.run(trial, pretrained)], runner.protocol)
        seconds = pretraining + time.process_time() - began
        runs.append({"seconds": seconds, **{key: run[key] for key in FIGURES}})
    return runs


def client_megabytes(runner: Runner, method: str) -> float:
    """With 180,000 samples, an hour at 50 Hz, through a round (if there are any) to a model."""
    dataset, benchmark = runner.dataset, runner.benchmark()
    own = tuple(r for r in dataset.recordings if r.subject in runner.protocol.server_subjects)
    wearer = Wearer(dataset, next(iter(benchmark.devices)))
    plan = make_method(method, benchmark.task)
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as running:
        reference = replace(dataset, recordings=own)
        invite = running.enter_context(coordinator(Path(scratch), reference, method))
        # A secure sum needs several devices. The last is measured, and the others have less data.
        peers = getattr(plan.settings, "fewest_devices", 1) - 1
        for index, samples in enumerate([HOUR // 20] * peers + [HOUR]):
            folder = Path(scratch, str(index))
            folder.mkdir()
            with (folder / "data.csv").open("w") as file:
                file.writelines([wearer.header, *wearer.lines(0, samples)])
            client = running.enter_context(Client(folder, invite, "--pause=0"))
        if plan.default_rounds(1):
            client.wait_for("Round ", 2)
        while not (folder / "state/model.spfl").exists() and client.process.poll() is None:
            time.sleep(0.1)
        return client.megabytes()


def row(entry: str, seeds: list[list[dict[str, float]]], megabytes: float | None) -> list[str]:
    none, five = (
        {key: fmean(run[key] for run in runs) for key in runs[0]}
        for runs in zip(*seeds, strict=True)
    )
    scores = (none["macro_f1"], five["macro_f1"], five["kappa"], five["worst_f1"])
    return [
        f"`{entry}`",
        *(f"{100 * value:.1f}" for value in scores),
        *(f"{five[key]:.0f}" for key in ("rounds", "seconds")),
        *(f"{five[key] / 1e6:.1f}" for key in ("bytes_down", "bytes_up")),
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
    entries: tuple[str, ...], data: Path, set_name: str, seeds: int, memory: bool, keep: Path | None
) -> None:
    limit_threads(1)
    chosen = DATA_SETS[set_name]
    protocol = Protocol(server_subjects=chosen.server_subjects, window=chosen.window)
    runner = Runner(chosen.read(data), protocol)
    kept = json.loads(keep.read_text()) if keep and keep.exists() else {}

    def once(measure, *arguments):
        key = " ".join(map(str, (set_name, measure.__name__, *arguments)))
        if key not in kept:
            kept[key] = measure(runner, *arguments)
            if keep:
                keep.write_text(json.dumps(kept, indent=1))
        return kept[key]

    import torch._dynamo  # noqa: F401 (or the first method to train pays for loading it)

    for cells in (COLUMNS, ["---"] * len(COLUMNS)):
        click.echo(f"| {' | '.join(cells)} |")
    for entry in entries or method_names():
        runs = [once(simulate, entry, seed) for seed in range(seeds)]
        method, *pairs = entry.split(":")
        as_it_comes = all(pair.startswith("rounds=") for pair in pairs)
        measurable = memory and set_name == "hapt" and as_it_comes
        cells = row(entry, runs, once(client_megabytes, method) if measurable else None)
        click.echo(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
