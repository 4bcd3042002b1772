"""Steps 2 and 6: tune the autoencoder, and weigh the base models. NumPy alone."""

import numpy as np

from semipfl.dense import Loss, softmax, squared_error
from semipfl.message import Message
from semipfl.methods.seam import NO_MODEL, DeviceHalf, DeviceOptions, Examples, Insight, Model
from semipfl.methods.semipfl.blueprint import Blueprint, standardise
from semipfl.wire.quantise import dequantise, quantise


class Mixture(Model):
    def __init__(self, plan: Blueprint, model: Message) -> None:
        self._plan, self._arrays = plan, model.arrays

    def each(self, inputs: np.ndarray) -> np.ndarray:
        scaled = standardise(inputs, self._arrays["scaling"])
        codes = self._plan.encode(self._arrays["encoder"], scaled)
        models = self._arrays["models"]
        return softmax(np.stack([self._plan.base.forward(model, codes) for model in models]))

    def probabilities(self, inputs: np.ndarray) -> np.ndarray:
        return np.tensordot(self._arrays["mixture"], self.each(inputs), 1)


class Device(DeviceHalf):
    def __init__(self, plan: Blueprint, options: DeviceOptions) -> None:
        self._plan, self._options = plan, options
        self._arrays: dict[str, np.ndarray] = {}
        self._names: list[str] = []
        self._loss: float | None = None

    def set_examples(self, examples: Examples) -> None:
        self._examples = examples

    def handle(self, work: Message, seed: int) -> Message:
        if work.kind == "autoencoder":
            return self._tune(work, np.random.default_rng(seed))
        self._names = work.expect("base-models").meta["names"]
        self._arrays |= {
            "models": work.arrays["models"],
            "encoder": self._arrays["next_encoder"],
            "scaling": self._arrays["next_scaling"],
        }
        self.refit()
        return Message("fitted")

    def _tune(self, work: Message, rng: np.random.Generator) -> Message:
        plan, settings, inputs = self._plan, self._plan.settings, self._examples.inputs
        scaling = work.array("scaling", (2, plan.inputs), np.float32)
        reply = Message("delta")

        def batches() -> tuple[np.ndarray, Loss]:
            batch = standardise(inputs[rng.integers(len(inputs), size=settings.batch)], scaling)
            return batch, squared_error(batch)

        if len(inputs) and (work.meta["learn"] or not self._options.release.private):
            sent = dequantise(work, "weights", plan.autoencoder.size)
            weights = sent.copy()
            self._loss = plan.autoencoder.train(
                weights, batches, settings.steps, settings.learning_rate, settings.dropout, rng
            )
            delta = self._options.release(weights - sent, plan.delta_bound)
            reply = Message("delta", quantise("delta", delta))
        self._arrays["next_encoder"] = plan.tuned(work, reply)[: plan.encoder.size]
        self._arrays["next_scaling"] = scaling
        return reply

    def refit(self) -> None:
        if not self._names:
            return
        mixture = np.full(len(self._names), 1 / len(self._names), np.float32)
        rows = np.flatnonzero(self._examples.labels >= 0)[-2000:]
        if len(rows):
            each = Mixture(self._plan, self.state()).each(self._examples.inputs[rows])
            likelihoods = each[:, np.arange(len(rows)), self._examples.labels[rows]] + 1e-6
            for _ in range(10):
                mixture = mixture * (likelihoods / (mixture @ likelihoods)).mean(axis=1)
        self._arrays["mixture"] = mixture

    def model(self) -> Message | None:
        names = ("scaling", "encoder", "models", "mixture")
        return Message("semipfl", {n: self._arrays[n] for n in names}) if self._names else None

    def model_version(self) -> int:
        return 0 if self._names else NO_MODEL

    def state(self) -> Message:
        return Message("semipfl-device", dict(self._arrays), {"names": self._names})

    def restore(self, state: Message) -> None:
        self._arrays, self._names = dict(state.arrays), state.meta["names"]

    def insight(self) -> Insight:
        weights = self._arrays["mixture"].tolist() if self._names else []
        return Insight(self._loss, dict(zip(self._names, weights, strict=True)))
