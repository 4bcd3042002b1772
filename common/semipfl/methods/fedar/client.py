"""A FedAR device trains on its answers and on the labels that spread from them."""

import numpy as np

from semipfl.core.message import Message
from semipfl.core.method import DeviceOptions, Examples
from semipfl.core.recording import UNLABELLED
from semipfl.methods.fedar.propagation import propagate, stored_rows
from semipfl.methods.fedar.settings import FedARSettings
from semipfl.methods.fedavg.classifier import standardise
from semipfl.methods.fedavg.client import DenseClient, Variation
from semipfl.nn.dense import DenseNetwork

_FEWEST_OF_A_CLASS = 5


class FedARClient(DenseClient):
    """`train` makes the paper's shareable model, and `personalise` the copy that never leaves."""

    def __init__(
        self,
        dense: DenseNetwork,
        variation: Variation,
        settings: FedARSettings,
        options: DeviceOptions,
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
        return len(self._labelled_store(self.delivered)[1])

    def labelled(self, shared: Message, seed: int) -> tuple[np.ndarray, np.ndarray]:
        inputs, labels = self._labelled_store(shared)
        if not self._fedar.rehearse or not len(labels):
            return inputs, labels
        # Answers gather in the few confusing classes, and a network that sees only those forgets
        # the rest. So scarce classes are topped up with draws around the reference's class means.
        classes = shared.arrays["classes"]
        held = np.bincount(labels, minlength=self._dense.widths[-1])[classes]
        wanted = max(_FEWEST_OF_A_CLASS, len(labels) // len(classes))
        rows = np.repeat(np.arange(len(classes)), np.maximum(wanted - held, 0))
        draws = np.random.default_rng(seed).standard_normal(
            (len(rows), inputs.shape[1]), np.float32
        )
        draws = shared.arrays["class_means"][rows] + draws * shared.arrays["class_deviations"][rows]
        return np.concatenate([inputs, draws]), np.concatenate([labels, classes[rows]])

    def _labelled_store(self, shared: Message) -> tuple[np.ndarray, np.ndarray]:
        # The scaler and the seeds never change, so the store lasts as long as the examples.
        if self._store is None:
            settings = self._fedar
            arrays = shared.arrays
            enough = super().example_count() >= settings.min_answers
            rows = stored_rows(self.examples.labels, settings.store_size) if enough else slice(0)
            inputs = standardise(self.examples.inputs[rows], arrays)
            labels = self.examples.labels[rows]
            if settings.propagate:
                labels = propagate(
                    np.concatenate([inputs, arrays.get("windows", arrays["class_means"])]),
                    np.concatenate([labels, arrays.get("window_labels", arrays["classes"])]),
                    self._dense.widths[-1],
                    settings.gamma,
                    settings.similarity,
                )[: len(inputs)]
            self._store = inputs[labels != UNLABELLED], labels[labels != UNLABELLED]
        return self._store
