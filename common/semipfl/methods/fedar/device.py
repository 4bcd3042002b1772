"""A FedAR device trains on its answers and on the labels that spread from them."""

import numpy as np

from semipfl.data.recording import UNLABELLED
from semipfl.message import Message
from semipfl.methods.fedar.propagation import propagate, stored_rows
from semipfl.methods.fedar.settings import FedARSettings
from semipfl.methods.fedavg.classifier import standardise
from semipfl.methods.fedavg.device import DenseDevice, Variation
from semipfl.methods.seam import DeviceOptions, Examples
from semipfl.methods.semipfl.network import Network


class FedARDevice(DenseDevice):
    """`train` makes the paper's shareable model, and `personalise` the copy that never leaves."""

    def __init__(
        self, dense: Network, variation: Variation, settings: FedARSettings, options: DeviceOptions
    ) -> None:
        super().__init__(dense, variation, settings, options)
        self._fedar = settings
        self._store: tuple[np.ndarray, np.ndarray] | None = None

    def set_examples(self, examples: Examples) -> None:
        super().set_examples(examples)
        self._store = None

    def example_count(self) -> int:
        if self.delivered is None:
            return super().example_count()
        return len(self.labelled(self.delivered)[1])

    def labelled(self, shared: Message) -> tuple[np.ndarray, np.ndarray]:
        # The scaler and the seeds never change, so the store lasts as long as the examples.
        if self._store is None:
            rows = stored_rows(self.examples.labels, self._fedar.store_size)
            inputs = standardise(self.examples.inputs[rows], shared.arrays)
            labels = self.examples.labels[rows]
            if self._fedar.propagate:
                labels = propagate(
                    np.concatenate([inputs, shared.arrays["seeds"]]),
                    np.concatenate([labels, shared.arrays["seed_labels"]]),
                    self._dense.widths[-1],
                    self._fedar.gamma,
                    self._fedar.similarity,
                )[: len(rows)]
            self._store = inputs[labels != UNLABELLED], labels[labels != UNLABELLED]
        return self._store
