"""What a hostile or broken device might send in place of its class means and its delta.

Every attack stays within the coordinator's bounds, and the attackers agree with each other.
"""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from semipfl.core.message import Message
from semipfl.wire.quantise import dequantise, quantise

# From the generated means, the device's honest means, and a random generator that all share.
Attack = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]


def _nearest_other(means: np.ndarray) -> np.ndarray:
    distances = ((means[:, None] - means) ** 2).sum(axis=2)
    np.fill_diagonal(distances, np.inf)
    return means[distances.argmin(axis=1)]


ATTACKS: dict[str, Attack] = {
    "swapped names": lambda sent, own, rng: np.roll(own, 1, axis=0),
    "the opposite change": lambda sent, own, rng: 2 * sent - own,
    "noise": lambda sent, own, rng: rng.normal(size=own.shape),
    "one shared shift": lambda sent, own, rng: sent + 0.3 * rng.normal(size=own.shape),
    "all the way to the nearest class": lambda sent, own, rng: _nearest_other(sent),
    "a third of the way there": lambda sent, own, rng: own + (_nearest_other(sent) - sent) / 3,
}


def tamper_with(attack: Attack, hostile: Collection[str]) -> Callable[..., Message]:
    """For `Federation.tamper`. The autoencoder's delta is reversed too."""

    def tamper(name: str, work: Message, reply: Message) -> Message:
        if name not in hostile or "delta" not in reply.arrays:
            return reply
        arrays = quantise("delta", -dequantise(reply, "delta", reply.arrays["delta"].size))
        if "means" in reply.arrays:
            sent = work.arrays["means"].astype(np.float32)
            own = sent + dequantise(reply, "means", sent.size).reshape(sent.shape)
            arrays |= quantise(
                "means", (attack(sent, own, np.random.default_rng(0)) - sent).ravel()
            )
            arrays["class_weights"] = np.ones(len(sent), np.float32)
        return replace(reply, arrays=arrays)

    return tamper
