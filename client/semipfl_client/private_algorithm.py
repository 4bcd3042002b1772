"""A private device's client algorithm: the wearer's copy, behind a decoy that does the talking.

semipfl/privacy/decoy.py says why.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from semipfl.core.message import Message
from semipfl.core.method import AnyMethod, ClientAlgorithm, DeviceOptions, Examples
from semipfl.federated.masking import repeated_secrets
from semipfl.privacy.decoy import DecoyMechanism, Handover, decoy_examples
from semipfl.privacy.gaussian import GaussianMechanism
from semipfl.wire.codec import encode
from semipfl_client.model_check import require_working

log = logging.getLogger(__name__)


class PrivateAlgorithm(ClientAlgorithm):
    """`state` and `model` are the wearer's copy's. The host stores `decoy.state()` beside them."""

    def __init__(
        self, method: AnyMethod, options: DeviceOptions, mechanism: GaussianMechanism
    ) -> None:
        self._method = method
        self._handover = Handover(mechanism)
        self._options = replace(options, release=self._handover)
        self._own = method.device(self._options)
        self._examples: Examples | None = None
        # Not `options`, since some of those, such as the missing channels, describe the data.
        self.decoy = method.device(
            DeviceOptions(
                DecoyMechanism(self._handover),
                options.share_statistics,
                options.class_means,
                options.receive_only,
                quiet=True,
            )
        )
        self._decoy_has_examples = False

    def set_examples(self, examples: Examples) -> None:
        if not self._decoy_has_examples:
            self.decoy.set_examples(decoy_examples(self._method))
            self._decoy_has_examples = True
        self._examples = examples
        self._own.set_examples(examples)

    def handle(self, work: Message, seed: int) -> Message:
        # With the same keys, the wearer's copy can follow a secure sum that the decoy has joined.
        keys: list[bytes] = []
        with self._handover.one_step():
            with self._in_silence(), repeated_secrets(keys):
                self._own.handle(work, seed)
            with repeated_secrets(keys):
                return self.decoy.handle(work, seed)

    def refit(self) -> None:
        with self._in_silence():
            self._own.refit()

    def model(self) -> Message | None:
        return self._own.model()

    def model_version(self) -> int:
        return self.decoy.model_version()

    def cohort_ready(self) -> bool:
        return self.decoy.cohort_ready()

    def state(self) -> Message:
        return self._own.state()

    def restore(self, state: Message) -> None:
        self._own.restore(state)

    def carry_over(self, state: Message) -> None:
        self._own.carry_over(state)

    @contextmanager
    def _in_silence(self) -> Iterator[None]:
        """A step of the wearer's copy that fails is undone, and only the device's log tells."""
        before = self._own.state()
        try:
            yield
            if (model := self._own.model()) is not None:
                require_working(self._method, model)
            encode(self._own.state())  # a NaN loss would fail later, when it is stored
        except Exception as error:
            log.warning("The model is unchanged, and the coordinator is not told: %s", error)
            self._own = self._method.device(self._options)
            self._own.restore(before)
            if self._examples is not None:
                self._own.set_examples(self._examples)
