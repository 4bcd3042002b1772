"""The evaluation of the FedAR paper: devices meet their data a shard at a time, and ask about it.

Each shard is scored before anything is learnt from it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np

from semipfl.core.method import AnyMethod, DeviceOptions, Examples
from semipfl.core.model import Model
from semipfl.core.recording import UNLABELLED, Dataset
from semipfl.core.settings import parse_settings
from semipfl.methods import make_method
from semipfl.methods.active_learning import QuestionPolicy
from semipfl.methods.fedar.settings import FedARSettings
from semipfl.utils.scoring import score
from semipfl.utils.threads import limit_threads
from semipfl_simulation.fedar_partition import SHARDS, Partition, make_partition
from semipfl_simulation.federation import Federation

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Variant:
    settings: Mapping[str, Any]
    labels: str = "asked"  # or "none", or "all"


_SUPERVISED = {"propagate": False, "rehearse": False}
VARIANTS = {
    "fedar": Variant({}),
    "with propagation": Variant({"propagate": True}),
    "no propagation": Variant({"propagate": False}),
    "no questions": Variant({"min_answers": 0, "propagate": True}, "none"),
    "no personalisation": Variant({"personal_layers": 0}),
    "no rehearsal": Variant({"rehearse": False}),
    "all labels, fedavg": Variant({**_SUPERVISED, "personal_layers": 0}, "all"),
    "all labels, fedhealth": Variant(_SUPERVISED, "all"),
}


def run_fedar_protocol(
    dataset: Dataset,
    window: float | None,
    settings: Mapping[str, Any],
    seeds: int,
    say: Callable[[str], None],
    shuffled: bool = False,
) -> dict[str, Any]:
    """`shuffled` deals windows to shards at random, as the paper does. That is leaky."""
    parse_settings(FedARSettings, settings)
    runs = []
    limit_threads(1)
    for seed in range(seeds):
        partition = make_partition(dataset, window, settings, seed, shuffled)
        done = {}  # `fedar` is the same run as one of the two after it
        for name, variant in VARIANTS.items():
            say(f"Seed {seed}: {name}")
            method = make_method(
                "fedar", partition.benchmark.task, {**settings, **variant.settings}
            )
            key = (method.settings, variant.labels)
            if key not in done:
                done[key] = run_variant(method, partition, variant.labels, seed)
            subjects = {
                "pretraining": list(partition.benchmark.reference),
                "training": list(partition.shards),
                "left_out": list(partition.left_out),
            }
            runs.append({"variant": name, "seed": seed, "subjects": subjects, **done[key]})
    return {
        "version": FORMAT_VERSION,
        "protocol": "fedar",
        "leaky": shuffled,
        "settings": dict(settings),
        "runs": runs,
    }


def summary(document: Mapping[str, Any]) -> list[list[str]]:
    """Percentages, as means over the seeds."""

    def cell(runs: Sequence[Any], key: str, places: Sequence[int]) -> str:
        return " > ".join(f"{100 * fmean(run[key][at] for run in runs):.1f}" for at in places)

    rows = [["variant", "F1 by shard", "% asked by shard", "left-out F1, first and last"]]
    for name in VARIANTS:
        runs = [run for run in document["runs"] if run["variant"] == name]
        by_shard = [cell(runs, key, range(SHARDS)) for key in ("f1_by_shard", "asked_by_shard")]
        rows.append([name, *by_shard, cell(runs, "left_out_f1_by_round", (0, -1))])
    return rows


def run_variant(
    method: AnyMethod, partition: Partition, labels: str, seed: int
) -> dict[str, list[float]]:
    federation = Federation(method, partition.benchmark.reference, seed, partition.pretrained)
    stores = {name: _nothing_like(shards[0]) for name, shards in partition.shards.items()}
    policies = {name: QuestionPolicy() for name in stores}
    for name, store in stores.items():
        federation.add_device(name, store)
    federation.deliver_models()
    f1_by_shard = []
    asked_by_shard = []
    left_out_f1 = [_left_out_f1(federation, partition)]
    for index in range(SHARDS):
        f1 = []
        asked = []
        for name, shards in partition.shards.items():
            shard = shards[index]
            probabilities = method.load_model(federation.model(name)).probabilities(shard.inputs)
            f1.append(score(shard.labels, probabilities).macro_f1)
            if labels == "asked":
                known = _ask(policies[name], probabilities, shard.labels)
            else:
                known = np.full(len(shard.labels), labels == "all")
            asked.append(float(known.mean()))
            stores[name] = _extended(stores[name], shard, known)
            federation.devices[name].set_examples(stores[name])
        f1_by_shard.append(fmean(f1))
        asked_by_shard.append(fmean(asked))
        for _ in range(method.settings.rounds_per_update):
            federation.cohort_round()
            left_out_f1.append(_left_out_f1(federation, partition))
        if index < SHARDS - 1:
            federation.deliver_models()
    return {
        "f1_by_shard": f1_by_shard,
        "asked_by_shard": asked_by_shard,
        "left_out_f1_by_round": left_out_f1,
    }


def _ask(policy: QuestionPolicy, probabilities: np.ndarray, truth: np.ndarray) -> np.ndarray:
    asked = np.zeros(len(truth), dtype=bool)
    for row, window in enumerate(probabilities):
        asked[row] = policy.should_ask(window)
        if asked[row]:
            policy.record_answer(int(window.argmax()), truth[row])
    return asked


def _nothing_like(examples: Examples) -> Examples:
    return Examples(examples.inputs[:0], examples.labels[:0], examples.follows[:0])


def _extended(store: Examples, shard: Examples, known: np.ndarray) -> Examples:
    return Examples(
        np.concatenate([store.inputs, shard.inputs]),
        np.concatenate([store.labels, np.where(known, shard.labels, UNLABELLED)]),
        np.concatenate([store.follows, shard.follows]),
    )


def _left_out_f1(federation: Federation, partition: Partition) -> float:
    model = _global_model(federation, next(iter(partition.left_out.values())))
    return fmean(
        score(examples.labels, model.probabilities(examples.inputs)).macro_f1
        for examples in partition.left_out.values()
    )


def _global_model(federation: Federation, like: Examples) -> Model:
    """What a newcomer with no data would be given now."""
    newcomer = federation.method.device(DeviceOptions())
    newcomer.set_examples(_nothing_like(like))
    newcomer.handle(federation.coordinator.deliver("newcomer", 0), 0)
    model = newcomer.model()
    assert model is not None
    return federation.method.load_model(model)
