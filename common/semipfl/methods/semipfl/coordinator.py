"""Steps 1, 3, 4 and 5: make autoencoders, learn from deltas, select samples, fit base models."""

from collections.abc import Mapping

import numpy as np

from semipfl.dense import Loss, cross_entropy, squared_error
from semipfl.message import Message
from semipfl.methods.seam import CoordinatorHalf, Examples
from semipfl.methods.semipfl.blueprint import Blueprint, standardise
from semipfl.methods.semipfl.hypernetwork import EMBEDDING_SIZE, Hypernetwork
from semipfl.seeds import derive_seed
from semipfl.wire.quantise import quantise


class Coordinator(CoordinatorHalf):
    def __init__(
        self, plan: Blueprint, reference: Mapping[str, Examples], seed: int, state: Message | None
    ) -> None:
        self._plan, self._seed, self._names = plan, seed, list(reference)
        labels = np.concatenate([examples.labels for examples in reference.values()])
        inputs = np.concatenate([examples.inputs for examples in reference.values()])[labels >= 0]
        sizes = [len(examples.labels) for examples in reference.values()]
        self._subjects = np.repeat(np.arange(len(sizes)), sizes)[labels >= 0]
        self._labels = labels[labels >= 0]
        self._scaling = np.stack([inputs.mean(axis=0), 1 / (inputs.std(axis=0) + 1e-3)])
        self._inputs = standardise(inputs, self._scaling)
        self._embeddings: dict[str, np.ndarray] = {}
        rng, settings = np.random.default_rng(seed), plan.settings
        weights = plan.autoencoder.initial(rng)

        def batches() -> tuple[np.ndarray, Loss]:
            batch = self._inputs[rng.integers(len(self._inputs), size=settings.batch)]
            return batch, squared_error(batch)

        if state is None:
            plan.autoencoder.train(weights, batches, settings.pretraining_steps, 2e-3, 0, rng)
        self._hypernetwork = Hypernetwork(weights, settings.rank, settings.hypernetwork_rate, rng)
        if state is not None:
            self.restore(state)

    def open_round(self, device: str, seed: int) -> Message:
        return self._autoencoder(device, learn=True)

    def deliver(self, device: str, seed: int) -> Message:
        return self._autoencoder(device, learn=False)

    def accept(self, device: str, sent: Message, reply: Message) -> Message | None:
        if sent.kind != "autoencoder":
            reply.expect("fitted")
            return None
        if not reply.expect("delta").arrays:
            return None
        delta = self._plan.delta(reply)
        return Message("delta", quantise("delta", delta)) if sent.meta["learn"] else None

    def apply(self, device: str | None, update: Message) -> None:
        assert device is not None
        delta = self._plan.delta(update)
        self._embeddings[device] = self._hypernetwork.update(self._embedding(device), delta)

    def follow_up(self, device: str, sent: Message, reply: Message, seed: int) -> Message | None:
        if sent.kind != "autoencoder":
            return None
        plan, settings, rng = self._plan, self._plan.settings, np.random.default_rng(seed)
        tuned = plan.tuned(sent, reply)
        errors = ((plan.autoencoder.forward(tuned, self._inputs) - self._inputs) ** 2).mean(axis=1)
        kept = np.zeros(len(errors), bool)
        groups = self._subjects * plan.classes + self._labels
        for group in np.unique(groups):
            rows = groups == group
            kept[rows] = errors[rows] <= np.quantile(errors[rows], settings.keep)
        if settings.threshold is not None:
            kept = errors < settings.threshold
        codes, labels = plan.encode(tuned, self._inputs[kept]), self._labels[kept]
        subjects = self._subjects[kept]
        models = np.zeros((len(self._names), plan.base.size), np.float32)
        if settings.base_model == "network":
            for subject, weights in enumerate(models):
                weights[:] = plan.base.initial(rng)
                rows = np.flatnonzero(subjects == subject)

                def batches(rows: np.ndarray = rows) -> tuple[np.ndarray, Loss]:
                    drawn = rng.choice(rows, settings.batch)
                    return codes[drawn], cross_entropy(labels[drawn])

                if len(rows):
                    plan.base.train(
                        weights, batches, settings.steps, settings.learning_rate, 0.2, rng
                    )
        elif len(labels):
            member = np.eye(plan.classes, dtype=np.float32)[labels]
            means = member.T @ codes / (member.sum(axis=0)[:, None] + 1e-6)
            residuals = codes - means[labels]
            covariance = residuals.T @ residuals / len(codes)
            precision = np.linalg.inv(covariance + 0.05 * np.eye(len(covariance)))
            for subject, weights in enumerate(models):
                own = member * (subjects == subject)[:, None]
                centres = means + 0.5 * own.T @ residuals / (own.sum(axis=0)[:, None] + 1)
                ((matrix, bias),) = plan.base.layers(weights)
                matrix[:] = precision @ centres.T / 4
                bias[:] = -0.5 * (centres * matrix.T).sum(axis=1)
        return Message("base-models", {"models": models}, {"names": self._names})

    def state(self) -> Message:
        return Message("semipfl-coordinator", self._hypernetwork.arrays())

    def restore(self, state: Message) -> None:
        self._hypernetwork.restore(state.expect("semipfl-coordinator"))

    def device_state(self, device: str) -> Message | None:
        embedding = self._embeddings.get(device)
        return None if embedding is None else Message("embedding", {"embedding": embedding.copy()})

    def restore_device(self, device: str, state: Message) -> None:
        self._embeddings[device] = state.array("embedding", (EMBEDDING_SIZE,), np.float32).copy()

    def forget(self, device: str) -> None:
        self._embeddings.pop(device, None)

    def _embedding(self, device: str) -> np.ndarray:
        if device in self._embeddings:
            return self._embeddings[device]
        rng = np.random.default_rng(derive_seed(self._seed, "embedding", device))
        return rng.standard_normal(EMBEDDING_SIZE, np.float32)

    def _autoencoder(self, device: str, learn: bool) -> Message:
        weights = self._hypernetwork.generate(self._embedding(device))
        arrays = {**quantise("weights", weights), "scaling": self._scaling}
        return Message("autoencoder", arrays, {"learn": learn})
