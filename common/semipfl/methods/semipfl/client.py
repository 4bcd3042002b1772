"""The client side of SemiPFL: steps 2 and 6 of a round, in NumPy alone."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from semipfl.core.bundle import bundle, optional_part, part, whole_number
from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.core.method import NO_MODEL, ClientAlgorithm, DeviceOptions, Examples, RoundMetrics
from semipfl.federated.one_shot import OneShotContributor
from semipfl.methods.semipfl import mixture, peers
from semipfl.methods.semipfl.adaptation import HALF_WEIGHT
from semipfl.methods.semipfl.gaussian import ClassModel
from semipfl.methods.semipfl.model import MODEL
from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.methods.semipfl.sampling import sample
from semipfl.methods.semipfl.settling import Settling
from semipfl.methods.semipfl.tuning import tune
from semipfl.methods.semipfl.wearer import Wearer
from semipfl.nn.dense import one_hot
from semipfl.wire.quantise import dequantise, quantise

log = logging.getLogger(__name__)

_STATE = "semipfl-device-2"
_FIRST_RELEASE_STATE = "semipfl-device-1"  # no settling, and its encoder is float32


class SemiPFLClient(ClientAlgorithm):
    """Answers `autoencoder` with `delta`, and then `base-models` with `fitted`.

    A round that would change nothing is only `settled`, answered with `fitted`.
    """

    def __init__(self, spec: ModelSpec, options: DeviceOptions) -> None:
        self._spec = spec
        self._options = options
        self._sharing = OneShotContributor(
            peers.statistics_bound(spec), options.release, spec.settings.min_cohort
        )
        self._pending: Message | None = None  # an encoder that waits for its base models
        self._received: Message | None = None  # all that the model was built from
        self._fitted: Message | None = None  # what the device's own windows add to that
        self._loss: float | None = None
        self._settling = Settling()
        task = spec.task
        shape = (task.window, len(task.channels)) if spec.has_class_model else (spec.feature_count,)
        self.set_examples(
            Examples(np.empty((0, *shape), np.float32), np.empty(0, np.int64), np.empty(0, bool))
        )

    def set_examples(self, examples: Examples) -> None:
        self._examples = examples
        self._wearer = Wearer(self._spec, examples, self._options.missing_channels)

    def handle(self, work: Message, seed: int) -> Message:
        if self._sharing.takes(work):
            if not self._may_join_a_sum():
                raise MessageError("this device does not share its class statistics")
            return self._sharing.handle(work, self._statistics)
        if work.kind == "autoencoder":
            return self._tune(work, np.random.default_rng(seed))
        if work.kind != "settled":
            self._take_base_models(work.expect("base-models"))
        return Message("fitted")

    def refit(self) -> None:
        if self._received is None:
            return
        self._fit()
        if self._spec.has_class_model:
            self._settling.see_data(*self._wearer.class_means(self._received))

    def model(self) -> Message | None:
        if self._received is None or self._fitted is None:
            return None
        received = {k: v for k, v in self._received.arrays.items() if k in mixture.ARRAYS}
        return Message(self._fitted.kind, {**self._fitted.arrays, **received})

    def model_version(self) -> int:
        return self._received.meta["version"] if self._received else NO_MODEL

    def cached(self) -> Mapping[str, str]:
        if self._received is None:
            return {}
        cached = dict(self._received.meta.get("parts", {}))
        rounds = self._spec.settings.settle_after if self._spec.has_class_model else 0
        owes_means = self._sends_means() and self._settling.owes_means(self.model_version())
        if 0 < rounds <= self._settling.rounds and not owes_means:
            cached["settled"] = str(self.model_version())
        return cached

    def state(self) -> Message:
        return bundle(
            Message(_STATE, meta={"loss": self._loss}),
            pending=self._pending,
            received=self._received,
            fitted=self._fitted,
            sharing=self._sharing.state(),
            settling=self._settling.state(),
        )

    def restore(self, state: Message) -> None:
        if state.kind != _FIRST_RELEASE_STATE:
            self._settling.restore(part(state.expect(_STATE), "settling"))
        self._loss = state.meta["loss"]
        self._pending, self._received, self._fitted = (
            optional_part(state, name) for name in ("pending", "received", "fitted")
        )
        self._sharing.restore(part(state, "sharing"))

    def carry_over(self, state: Message) -> None:
        self._sharing.contributed = part(state, "sharing").meta["contributed"]

    def cohort_ready(self) -> bool:
        if not self._may_join_a_sum() or self._sharing.contributed:
            return False
        labels = self._examples.labels
        if self._sums_every_class():
            return self._received is not None and len(labels) > 0
        return bool((labels >= 0).any())

    def round_metrics(self) -> RoundMetrics:
        if self._received is None or self._fitted is None:
            return RoundMetrics(self._loss)
        weights = self._fitted.arrays["mixture"].tolist()
        named = dict(zip(self._received.meta["names"], weights, strict=True))
        return RoundMetrics(self._loss, named, self._fitted.meta.get("fit"))

    def _tune(self, work: Message, rng: np.random.Generator) -> Message:
        """Step 2. Returns tuned minus sent, and keeps the encoder for step 6."""
        spec = self._spec
        options = self._options
        pending = self._with_cached_parts(work)
        sent = dequantise(work, "weights", spec.autoencoder.size)
        scaled, _, targets = self._training_set(pending)
        reply = Message("delta")
        # A private device spends nothing on a delivery, and hides even that it has no windows.
        tells = work.meta.get("learn") if options.release.private else len(scaled)
        if tells and not (options.receive_only or options.missing_channels):
            weights = sent.copy()
            if len(scaled):
                self._loss = tune(spec, weights, scaled, targets, spec.settings.steps, rng)
            weights -= sent
            arrays = quantise("delta", options.release(weights, spec.delta_bound))
            if work.meta.get("wants_means") and self._sends_means():
                arrays |= self._change_in_means(pending)
            reply = Message("delta", arrays)
            sent += spec.delta(reply)
        self._settling.rounds += bool(work.meta.get("learn"))
        encoder = sent[: spec.encoder.size].copy()
        arrays = quantise("encoder", encoder) if spec.has_class_model else {"encoder": encoder}
        self._pending = replace(pending, arrays={**pending.arrays, **arrays})
        return reply

    def _with_cached_parts(self, work: Message) -> Message:
        """The class model in `work`, with the parts that it left out as this device holds them."""
        digests = work.meta.get("parts", {"prior": ""})  # the first release always sends its prior
        if not (isinstance(digests, dict) and all(isinstance(d, str) for d in digests.values())):
            raise MessageError("the work does not say which parts it has")
        held = self._received.meta.get("parts", {}) if self._received else {}
        parts = {}
        for name in ("prior", "fleet"):
            if name in digests:
                cached = name not in work.meta and held.get(name) == digests[name]
                parts[name] = part(self._received if self._received and cached else work, name)
        meta = {
            "version": whole_number(work, "version", 0, 2**31),
            "parts": {name: digests[name] for name in parts},
        }
        means = {"means": work.arrays["means"]} if "means" in work.arrays else {}
        return bundle(Message("encoder", means, meta), **parts)

    def _take_base_models(self, work: Message) -> None:
        names = work.meta.get("names")
        if not (isinstance(names, list) and names and all(isinstance(n, str) for n in names)):
            raise MessageError("the base models have no names")
        bases = work.array("bases", (len(names), self._spec.base.size), np.float16)
        source = self._pending or self._received  # the latter when this work comes twice
        if source is None:
            raise MessageError("base models came before any autoencoder")
        arrays = {**source.arrays, "bases": bases}
        self._received = replace(source, arrays=arrays, meta={**source.meta, "names": names})
        self._pending = None
        self._fit()
        if self._spec.has_class_model:
            self._settling.remember(*self._wearer.class_means(self._received))

    def _fit(self) -> None:
        """Step 6."""
        received = self._received
        assert received is not None
        if not self._spec.has_class_model:
            mixed = mixture.Mixture(self._spec, received)
            mixed.fit(*self._training_set(received)[:2])
            scaler = self._spec.scaler(part(received, "prior"))
            self._fitted = Message(MODEL, {**scaler.arrays(), "mixture": mixed.weights})
            return
        said = self._fitted.meta.get("notes", ()) if self._fitted else ()
        self._fitted = self._wearer.personalise(received)
        for note in self._fitted.meta["notes"]:
            if note not in said and not self._options.quiet:
                log.info("%s", note)

    def _training_set(self, received: Message) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Scaled windows, their labels, and the class probabilities to train toward."""
        if self._spec.has_class_model:
            own = self._wearer.adaptation(received)
            return own.scaled, own.labels, own.targets
        some = sample(self._examples)
        scaled = self._spec.scaler(part(received, "prior"))(some.inputs)
        return scaled, some.labels, one_hot(some.labels, self._spec.classes)

    def _change_in_means(self, pending: Message) -> dict[str, np.ndarray]:
        """The device's class means minus the generated ones, and a weight for each class."""
        if not self._settling.take_pass(pending.meta["version"]):
            return {}
        counts, means = self._wearer.class_means(pending)
        weights = self._wearer.shareable(pending) * counts / (counts + HALF_WEIGHT)
        generated = pending.array("means", means.shape, np.float16)
        change = (means - generated) * (weights > 0)[:, None]
        return {"class_weights": weights.astype(np.float32), **quantise("means", change.ravel())}

    def _may_contribute(self) -> bool:
        # Under differential privacy the noise would drown a mean, and a whole cohort's sum.
        options = self._options
        held_back = options.release.private or options.receive_only or options.missing_channels
        return self._spec.has_class_model and self._spec.settings.adapt and not held_back

    def _sends_means(self) -> bool:
        chosen = self._options.class_means == "send" and not self._options.share_statistics
        return self._may_contribute() and chosen and self._spec.settings.fleet_learning

    def _sums_every_class(self) -> bool:
        return self._options.class_means == "secure" and self._spec.settings.fleet_learning

    def _may_join_a_sum(self) -> bool:
        return self._may_contribute() and (
            self._options.share_statistics or self._sums_every_class()
        )

    def _statistics(self, request: Message) -> np.ndarray:
        spec = self._spec
        received = self._received or bundle(Message("encoder"), prior=request)
        own = self._wearer.adaptation(received)
        shared = self._wearer.shareable(received)
        if not self._sums_every_class():
            shared &= np.isin(np.arange(spec.classes), own.labels)
        return peers.class_statistics(
            own, ClassModel.read(request, spec.classes, spec.inputs), shared
        )
