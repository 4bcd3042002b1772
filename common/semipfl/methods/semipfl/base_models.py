"""Steps 4 and 5 of a round: select reference windows like a device's, and fit base models."""

import numpy as np

from semipfl.methods.reference import Reference
from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.nn.dense import Loss, cross_entropy

MOST_REFERENCE_WINDOWS = 1024  # so that a round costs the same however much the server has


class BaseModels:
    """One small classifier for each reference subject, on the codes of a device's encoder."""

    def __init__(self, spec: ModelSpec, scaled: Reference) -> None:
        self._spec = spec
        self._server = scaled.thinned(MOST_REFERENCE_WINDOWS)
        self._groups = self._server.groups()

    def fit(self, tuned: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Given a device's tuned autoencoder, return the weights as (subject, weight)."""
        spec = self._spec
        server = self._server
        codes = spec.encode(tuned, server.inputs)
        decoder = tuned[spec.encoder.size :]
        errors = spec.decoder.forward(decoder, codes)[:, : spec.inputs]
        errors -= server.inputs
        kept = self.select(np.einsum("wi,wi->w", errors, errors) / spec.inputs)
        models = np.zeros((len(server.names), spec.base.size), np.float32)
        for subject, weights in enumerate(models):
            rows = kept[server.subjects[kept] == subject]
            if spec.settings.supervision:  # start from the autoencoder's own class scores
                weights[:] = decoder.reshape(codes.shape[1] + 1, -1)[:, spec.inputs :].ravel()
            elif len(rows):
                weights[:] = spec.base.initial(rng)
            if len(rows):
                self._train(weights, codes[rows], server.labels[rows], rng)
        return models

    def select(self, errors: np.ndarray) -> np.ndarray:
        """The rows to keep, given each one's mean squared reconstruction error.

        A low error means a window like the device's. With `threshold` this is the paper's Eq. 13,
        error < tau. Otherwise it is the share `keep` with the lowest errors in each subject's
        class.
        """
        settings = self._spec.settings
        if settings.threshold is not None:
            return np.flatnonzero(errors < settings.threshold)
        ranked = (rows[np.argsort(errors[rows], kind="stable")] for rows in self._groups)
        return np.concatenate([rows[: max(1, round(len(rows) * settings.keep))] for rows in ranked])

    def _train(
        self, weights: np.ndarray, codes: np.ndarray, labels: np.ndarray, rng: np.random.Generator
    ) -> None:
        """Minimise cross-entropy in place, on batches in which the classes are balanced."""
        settings = self._spec.settings
        balance = 1 / np.bincount(labels)[labels]
        shape = (settings.base_steps, settings.batch)
        drawn = iter(rng.choice(len(labels), shape, p=balance / balance.sum()))

        def batches() -> tuple[np.ndarray, Loss]:
            rows = next(drawn)
            return codes[rows], cross_entropy(labels[rows])

        self._spec.base.train(
            weights, batches, settings.base_steps, settings.learning_rate, settings.dropout, rng
        )
