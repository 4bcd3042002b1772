"""Ways in which real devices depart from the benchmark's."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from unittest.mock import patch

import numpy as np

from semipfl.core.message import Message
from semipfl.core.method import AnyMethod
from semipfl.core.recording import Dataset
from semipfl.features.channel_layout import ChannelLayout
from semipfl.methods.semipfl import client, fleet_model, gaussian, model_spec, prior, server
from semipfl.wire.quantise import dequantise, quantise
from semipfl_simulation.benchmark import Split


@dataclass(frozen=True)
class Parts:
    training: Split
    evaluation: Split
    never_labelled: Sequence[int] = ()


def _half_labelled(parts: Parts, method: AnyMethod, rng: np.random.Generator) -> Parts:
    count = len(method.task.classes)
    return replace(parts, never_labelled=rng.permutation(count)[: count // 2].tolist())


def _missing_classes(parts: Parts, method: AnyMethod, rng: np.random.Generator) -> Parts:
    count = len(method.task.classes)
    missing = rng.permutation(count)[: count // 3]
    both = (parts.training, parts.evaluation)
    return Parts(*(part.select(~np.isin(part.windows.labels, missing)) for part in both))


def _imbalanced(parts: Parts, method: AnyMethod, rng: np.random.Generator) -> Parts:
    count = len(method.task.classes)
    labels = parts.training.windows.labels
    kept = np.ones(len(labels), bool)
    for rare in rng.permutation(count)[: count // 2]:
        rows = np.flatnonzero(labels == rare)
        kept[rows[max(1, len(rows) // 10) :]] = False
    return replace(parts, training=parts.training.select(kept))


def _turned(parts: Parts, method: AnyMethod, rotation: np.ndarray) -> Parts:
    def turn(part: Split) -> Split:
        values = part.windows.values()
        for triad in ChannelLayout(method.task.channels).triads:
            values[:, :, triad.axes] = values[:, :, triad.axes] @ rotation.astype(np.float32)
        return Split(part.windows, method.transform(values))

    return Parts(turn(parts.training), turn(parts.evaluation))


def _right_angles(parts: Parts, method: AnyMethod, rng: np.random.Generator) -> Parts:
    matrix = np.eye(3)[rng.permutation(3)] * rng.choice([-1, 1], 3)
    return _turned(parts, method, matrix * np.linalg.det(matrix))


def random_rotation(rng: np.random.Generator) -> np.ndarray:
    """Uniform over all rotations."""
    matrix, triangle = np.linalg.qr(rng.normal(size=(3, 3)))
    matrix *= np.sign(triangle.diagonal())
    return matrix * np.linalg.det(matrix)


def _any_angle(parts: Parts, method: AnyMethod, rng: np.random.Generator) -> Parts:
    return _turned(parts, method, random_rotation(rng))


PERTURBATIONS = {
    "half the classes labelled": _half_labelled,
    "a third of the classes missing": _missing_classes,
    "half the classes ten times rarer": _imbalanced,
    "turned by right angles": _right_angles,
    "turned by any angle": _any_angle,
}

HOSTILE: dict[str, Callable[[np.ndarray, np.random.Generator], np.ndarray]] = {
    "honest": lambda delta, rng: delta,
    "huge": lambda delta, rng: delta * 1e6,
    "sign-flipped": lambda delta, rng: delta * -1e6,
    "random": lambda delta, rng: rng.normal(0, 1e3, delta.shape),
}


def hostile_tamper(
    kind: str, hostile: Sequence[str], seed: int
) -> Callable[[str, Message, Message], Message]:
    rng = np.random.default_rng(seed)

    def tamper(name: str, work: Message, reply: Message) -> Message:
        if name not in hostile or "delta" not in reply.arrays:
            return reply
        delta = dequantise(reply, "delta", reply.arrays["delta"].size)
        return replace(
            reply, arrays={**reply.arrays, **quantise("delta", HOSTILE[kind](delta, rng))}
        )

    return tamper


@contextmanager
def unquantised() -> Iterator[None]:
    """Make the method send float32 wherever it would send bytes."""
    stand_ins = {
        "quantise": lambda name, vector: {name: vector.astype(np.float32)},
        "dequantise": lambda message, name, size: message.arrays[name].copy(),
    }
    with ExitStack() as stack:
        for module in (model_spec, server, client, gaussian, fleet_model, prior):
            for name in stand_ins.keys() & vars(module).keys():
                stack.enter_context(patch.object(module, name, stand_ins[name]))
        yield


def without_triads(dataset: Dataset) -> Dataset:
    """Four of the channels, under names that say nothing of axes."""
    kept = [0, 1, 3, 5]
    recordings = tuple(replace(r, samples=r.samples[:, kept]) for r in dataset.recordings)
    return replace(dataset, recordings=recordings, channels=("one", "two", "three", "four"))
