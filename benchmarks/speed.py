"""What the default method costs on HAPT, as ratios of processor time taken side by side.

python -m benchmarks.speed --data FOLDER
"""

import itertools
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

import click
import numpy as np
import torch

from benchmarks.support.data_sets import DATA_SETS, data_option
from benchmarks.support.tables import heading, row
from semipfl.core.protocol import ClientInfo
from semipfl.methods import make_method
from semipfl.methods.semipfl.base_models import MOST_REFERENCE_WINDOWS
from semipfl.methods.semipfl.method import SemiPFL
from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.methods.semipfl.tuning import tune
from semipfl.utils.threads import limit_threads
from semipfl_simulation.benchmark import Benchmark
from semipfl_simulation.federation import Federation
from semipfl_simulation.protocol import keep_labels

_FLEETS = (100, 10_000)


def side_by_side(jobs: Mapping[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """Median milliseconds. The jobs take turns, so that a busy machine slows them alike."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(repeats):
        for name, job in jobs.items():
            began = time.process_time()
            job()
            times[name].append(1000 * (time.process_time() - began))
    return {name: median(values) for name, values in times.items()}


def bare_products(shapes: Sequence[tuple[int, int, int]]) -> Callable[[], None]:
    """Products of (rows, inner) by (inner, columns), into arrays made beforehand."""
    rng = np.random.default_rng(0)
    arrays = {
        shape: [rng.random(size, np.float32) for size in (shape[:2], shape[1:], shape[::2])]
        for shape in set(shapes)
    }

    def run() -> None:
        for shape in shapes:
            left, right, result = arrays[shape]
            np.matmul(left, right, out=result)

    return run


def tuning_products(spec: ModelSpec) -> list[tuple[int, int, int]]:
    """Forward and backward through the autoencoder, for every step."""
    batch = spec.settings.batch
    shapes = []
    for depth, (inputs, outputs) in enumerate(itertools.pairwise(spec.autoencoder.widths)):
        shapes += [(batch, inputs, outputs), (inputs, batch, outputs)]
        shapes += [(batch, outputs, inputs)] if depth else []
    return shapes * spec.settings.steps


def round_products(spec: ModelSpec, windows: int) -> list[tuple[int, int, int]]:
    """Tuning; the reference's pass through the autoencoder; and the class model's whitening,
    scatter and distances. Factorising the covariance is not counted.
    """
    layers = itertools.pairwise(spec.autoencoder.widths)
    selection = [(MOST_REFERENCE_WINDOWS, inputs, outputs) for inputs, outputs in layers]
    return tuning_products(spec) + selection + [(windows, spec.inputs, spec.inputs)] * 3


def update_milliseconds(federation: Federation, sizes: Sequence[int]) -> Iterator[float]:
    """The coordinator's mean time to generate work and apply an update, as ever more devices have
    sent class means of their own. At each size, 200 rounds are timed.
    """
    server = federation.coordinator
    rng = np.random.default_rng(0)
    work = server.open_round("one", 0)
    update = server.accept("one", work, federation.devices["one"].handle(work, 0))

    def take_turn(number: int) -> None:
        means = update.arrays["means"] + rng.normal(0, 0.3, update.arrays["means"].shape)
        arrays = {**update.arrays, "means": means.astype(np.float16)}
        server.apply(f"device-{number}", replace(update, arrays=arrays))

    for known, size in itertools.pairwise((0, *sizes)):
        for number in range(known, size):
            take_turn(number)
        began = time.process_time()
        for number in rng.integers(size, size=200):
            server.open_round(f"device-{number}", 0)
            take_turn(number)
        yield 5 * (time.process_time() - began)


def bytes_of_a_round(federation: Federation) -> int:
    before = federation.bytes_down + federation.bytes_up
    federation.solo_round("one")
    return federation.bytes_down + federation.bytes_up - before


@click.command(help=__doc__)
@data_option
def main(data: Path | None) -> None:
    limit_threads(1)
    torch.set_num_threads(1)
    benchmark = Benchmark(DATA_SETS["hapt"].read(data), DATA_SETS["hapt"].protocol())
    method = make_method("semipfl", benchmark.task, {"settle_after": 0})
    assert isinstance(method, SemiPFL)
    spec = method.spec
    rng = np.random.default_rng(0)
    windows = keep_labels(next(iter(benchmark.devices.values()))[0], 0, 0)
    examples = method.examples(windows)
    federation = Federation(method, benchmark.reference, 0)
    start = federation.coordinator.state()
    device = federation.add_device("one", examples)
    federation.solo_round("one")
    model = method.load_model(federation.model("one"))
    scaled = spec.scaler(federation.model("one"))(spec.describe(examples.inputs))
    weights = spec.autoencoder.initial(rng)
    targets = np.full((len(scaled), 6), 1 / 6, np.float32)
    steps = spec.settings.steps

    def round_on_new_means() -> None:
        """A device adapts anew only when its class means differ, so they are made to."""
        work = federation.coordinator.first_work(
            "one", 0, ClientInfo(2, device.cached()), learns=True
        )
        means = (work.arrays["means"] + rng.normal(0, 0.01)).astype(np.float16)
        reply = device.handle(replace(work, arrays={**work.arrays, "means": means}), 0)
        federation.coordinator.apply("one", federation.coordinator.accept("one", work, reply))
        device.handle(federation.coordinator.follow_up("one", work, reply, 0), 0)

    def after_new_data(copies: int) -> None:
        many = windows.select(np.tile(np.arange(len(windows)), copies))
        device.set_examples(
            replace(method.examples(many), follows=np.tile(windows.follows, copies))
        )
        federation.solo_round("one")

    times = side_by_side(
        {
            "Matrix products of fine-tuning": bare_products(tuning_products(spec)),
            "Fine-tuning": lambda: tune(spec, weights.copy(), scaled, targets, steps, rng),
            "Matrix products of a round": bare_products(round_products(spec, len(windows))),
            "A whole round": round_on_new_means,
        },
        21,
    )
    times |= side_by_side(
        {
            f"A round on {copies * len(windows):,} new windows": partial(after_new_data, copies)
            for copies in (1, 10, 100)
        },
        3,
    )
    one = examples.inputs[:1]
    times |= side_by_side({"Predicting one raw window": lambda: model.probabilities(one)}, 201)
    fresh = Federation(make_method("semipfl", benchmark.task), benchmark.reference, 0, start)
    fresh.add_device("one", examples)
    for size, value in zip(_FLEETS, update_milliseconds(fresh, _FLEETS), strict=True):
        times[f"The coordinator's steps 1 and 3, with {size:,} devices"] = value
    heading("", "Milliseconds", "Times a round's products")
    for name, value in times.items():
        row(name, f"{value:.2f}", f"{value / times['Matrix products of a round']:.2f}")

    fresh.add_device("one", examples)
    work = fresh.coordinator.open_round("one", 0)
    reply = fresh.devices["one"].handle(work, 0)
    messages = (work, reply, fresh.coordinator.follow_up("one", work, reply, 0))
    arrays = [pair for message in messages for pair in message.arrays.items()]
    plain = 4 * sum(array.size for name, array in arrays if not name.endswith(".scales"))
    fresh.add_device("one", examples)
    moved = [bytes_of_a_round(fresh) for _ in range(8)]
    heading("Round", "Bytes both ways", "Share of a first round in float32")
    for name, count in (("The first", moved[0]), ("A later one", moved[2]), ("Settled", moved[-1])):
        row(name, f"{count:,}", f"{count / plain:.2g}")


if __name__ == "__main__":
    main()
