"""Keeps all that a private device sends, bar the mechanism's output, independent of its data.

A method's code branches on the data, and fails on it, in ways that a coordinator can provoke. So
two copies of the client algorithm get each piece of work. The wearer's copy trains the model, and
nothing that it returns is sent. A decoy, which holds made-up windows that are the same on every
device, does all the talking: replies, failures, readiness and the model's version. Where the decoy
releases a vector, it is handed the noisy vector of the wearer's copy, or noisy zeros if there is
none that fits. The decoy thus sees only the coordinator's messages and the mechanism's outputs,
and whatever it does is post-processing (Dwork and Roth, 2014, proposition 2.1).
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from semipfl.core.method import AnyMethod, Examples, PrivacyMechanism
from semipfl.privacy.gaussian import GaussianMechanism

_WINDOWS_A_CLASS = 4


def decoy_examples(method: AnyMethod) -> Examples:
    """Labelled noise, which depends on the task alone."""
    task = method.task
    labels = np.repeat(np.arange(len(task.classes)), _WINDOWS_A_CLASS)
    noise = np.random.default_rng(0).standard_normal((len(labels), task.window, len(task.channels)))
    windows = (noise * task.deviation + task.mean).astype(np.float32)
    return Examples(method.transform(windows), labels, np.zeros(len(labels), bool))


class Handover(PrivacyMechanism):
    """The wearer's copy's mechanism. It costs no budget, since its outputs stay on the device."""

    private = True

    def __init__(self, mechanism: GaussianMechanism) -> None:
        self._mechanism = mechanism
        self._waiting: list[tuple[np.ndarray, float]] = []

    def __call__(self, vector: np.ndarray, bound: float) -> np.ndarray:
        self._mechanism.require_budget()
        noisy = self._mechanism.add_noise(vector.astype(np.float64), bound)
        self._waiting.append((noisy, bound))
        return noisy.astype(np.result_type(vector, np.float32))

    @contextmanager
    def one_step(self) -> Iterator[None]:
        """Around both copies' turns at one piece of work."""
        self._waiting.clear()
        try:
            yield
        finally:
            self._waiting.clear()

    def release(self, shape: tuple[int, ...], bound: float) -> np.ndarray:
        """Pay for the next noisy vector, and return it as float64."""
        self._mechanism.spend()
        if self._waiting:
            noisy, its_bound = self._waiting.pop(0)
            if noisy.shape == shape and its_bound == bound:
                return noisy
        return self._mechanism.add_noise(np.zeros(shape), bound)


class DecoyMechanism(PrivacyMechanism):
    """The decoy's mechanism. Of the vector that it is given it uses only the shape and type."""

    private = True

    def __init__(self, handover: Handover) -> None:
        self._handover = handover

    def __call__(self, vector: np.ndarray, bound: float) -> np.ndarray:
        noisy = self._handover.release(vector.shape, bound)
        return noisy.astype(np.result_type(vector, np.float32))
