"""What the default method costs on HAPT, as ratios of processor time taken side by side.

python -m benchmarks.speed --data FOLDER
"""

import itertools
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from statistics import median

import click
import numpy as np
import torch

from benchmarks.support.data_sets import DATA_SETS, data_option
from benchmarks.support.tables import heading, row
from semipfl.core.method import Examples
from semipfl.methods import make_method
from semipfl.methods.semipfl.method import SemiPFL
from semipfl.methods.semipfl.tuning import tune
from semipfl.nn.dense import DenseNetwork
from semipfl.utils.threads import limit_threads
from semipfl_simulation.benchmark import Benchmark
from semipfl_simulation.federation import Federation
from semipfl_simulation.protocol import keep_labels


def side_by_side(jobs: Mapping[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """Median milliseconds. The jobs take turns, so that a busy machine slows them alike."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(repeats):
        for name, job in jobs.items():
            began = time.process_time()
            job()
            times[name].append(1000 * (time.process_time() - began))
    return {name: median(values) for name, values in times.items()}


def bare_products(network: DenseNetwork, steps: int, batch: int) -> Callable[[], None]:
    """The forward and backward products of the same steps, into arrays made beforehand."""
    rng = np.random.default_rng(0)
    products = []
    for depth, (inputs, outputs) in enumerate(itertools.pairwise(network.widths)):
        values, matrix, slope = (
            rng.random(shape, np.float32)
            for shape in ((batch, inputs), (inputs, outputs), (batch, outputs))
        )
        products += [(values, matrix), (values.T, slope), *([(slope, matrix.T)] if depth else [])]
    results = [left @ right for left, right in products]

    def run() -> None:
        for _ in range(steps):
            for (left, right), result in zip(products, results, strict=True):
                np.matmul(left, right, out=result)

    return run


@click.command(help=__doc__)
@data_option
def main(data: Path | None) -> None:
    limit_threads(1)
    torch.set_num_threads(1)
    benchmark = Benchmark(DATA_SETS["hapt"].read(data), DATA_SETS["hapt"].protocol())
    method = make_method("semipfl", benchmark.task)
    assert isinstance(method, SemiPFL)
    spec = method.spec
    rng = np.random.default_rng(0)
    windows = keep_labels(next(iter(benchmark.devices.values()))[0], 5, 0)
    examples = method.examples(windows)
    federation = Federation(method, benchmark.reference, 0)
    device = federation.add_device("one", examples)
    federation.solo_round("one")
    sent = federation.bytes_down
    received = federation.bytes_up
    model = method.load_model(federation.model("one"))
    window = windows.values()[:1]
    scaled = spec.scaler(federation.model("one"))(examples.inputs)
    weights = spec.autoencoder.initial(rng)
    targets = np.full((len(scaled), 6), 1 / 6, np.float32)
    steps = spec.settings.steps

    def first_round(own: Examples) -> None:
        device.set_examples(own)
        federation.solo_round("one")

    def from_raw(copies: int) -> None:
        many = windows.select(np.tile(np.arange(len(windows)), copies))
        first_round(replace(method.examples(many), follows=np.tile(windows.follows, copies)))

    times = side_by_side(
        {
            "Bare matrix products": bare_products(spec.autoencoder, steps, spec.settings.batch),
            "Fine-tuning": lambda: tune(spec, weights.copy(), scaled, targets, steps, rng),
            "A whole round": lambda: federation.solo_round("one"),
        },
        31,
    )
    sizes = (1, 10, 100)
    times |= side_by_side({"A round after new data": lambda: first_round(examples)}, 5)
    times |= side_by_side(
        {
            f"Features and a round, {copies * len(windows):,} windows": lambda n=copies: from_raw(n)
            for copies in sizes
        },
        3,
    )
    times |= side_by_side(
        {"Predicting one raw window": lambda: model.probabilities(method.transform(window))}, 201
    )
    heading("", "Milliseconds", "Times the bare products")
    for name, value in times.items():
        row(name, f"{value:.2f}", f"{value / times['Bare matrix products']:.2f}")

    work = federation.coordinator.open_round("one", 0)
    reply = device.handle(work, 0)
    bases = federation.coordinator.follow_up("one", work, reply, 0)
    assert bases is not None
    print(f"\nBase models: {bases.nbytes:,} bytes")
    for way, moved, messages in (("down", sent, (work, bases)), ("up", received, (reply,))):
        arrays = [(name, array) for message in messages for name, array in message.arrays.items()]
        plain = 4 * sum(array.size for name, array in arrays if not name.endswith(".scales"))
        print(f"Bytes {way}: {moved:,}, which is {moved / plain:.2f} of float32")


if __name__ == "__main__":
    main()
