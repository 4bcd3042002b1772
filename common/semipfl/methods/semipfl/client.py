"""The client side of SemiPFL: steps 2 and 6 of a round, in NumPy alone."""

from dataclasses import replace

import numpy as np

from semipfl.core.bundle import bundle, optional_part, part, whole_number
from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.core.method import NO_MODEL, ClientAlgorithm, DeviceOptions, Examples, RoundMetrics
from semipfl.federated.one_shot import OneShotContributor
from semipfl.methods.semipfl import peers
from semipfl.methods.semipfl.adaptation import Adaptation, adapt
from semipfl.methods.semipfl.gaussian import ClassModel
from semipfl.methods.semipfl.model import MODEL, base_probabilities, fit_mixture, layer_arrays
from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.methods.semipfl.orientation import AS_WORN, find_pose, turn
from semipfl.methods.semipfl.sampling import MOST_WINDOWS, sample
from semipfl.methods.semipfl.tuning import tune
from semipfl.nn.dense import one_hot
from semipfl.wire.quantise import dequantise, quantise

_STATE = "semipfl-device-1"
_MIXTURE_LABELS = 512


class SemiPFLClient(ClientAlgorithm):
    """Answers `autoencoder` with `delta`, and then `base-models` with `fitted`."""

    def __init__(self, spec: ModelSpec, options: DeviceOptions) -> None:
        self._spec = spec
        self._options = options
        self._examples = Examples(
            np.empty((0, spec.feature_count), np.float32), np.empty(0, np.int64), np.empty(0, bool)
        )
        self._sharing = OneShotContributor(
            peers.statistics_bound(spec), options.release, spec.settings.min_cohort
        )
        self._pending: Message | None = None  # an encoder that waits for its base models
        self._received: Message | None = None  # all that the model was built from
        self._fitted: Message | None = None  # what the device's own windows add to that
        self._adapted: tuple[Message, Adaptation] | None = None  # for this prior
        self._loss: float | None = None

    def set_examples(self, examples: Examples) -> None:
        self._examples = examples
        self._adapted = None

    def handle(self, work: Message, seed: int) -> Message:
        if self._sharing.takes(work):
            if not self._may_share():
                raise MessageError("this device does not share its class statistics")
            return self._sharing.handle(work, self._statistics)
        if work.kind == "autoencoder":
            return self._tune(work, np.random.default_rng(seed))
        names = work.expect("base-models").meta.get("names")
        if not (isinstance(names, list) and names and all(isinstance(n, str) for n in names)):
            raise MessageError("the base models have no names")
        bases = work.array("bases", (len(names), self._spec.base.size), np.float16)
        source = self._pending or self._received  # the latter when this work comes twice
        if source is None:
            raise MessageError("base models came before any autoencoder")
        arrays = {**source.arrays, "bases": bases}
        meta = {**source.meta, "names": names}
        self._received = replace(source, arrays=arrays, meta=meta)
        self._pending = None
        self.refit()
        return Message("fitted")

    def refit(self) -> None:
        if self._received is None:
            return
        own = self._adaptation(part(self._received, "prior"))
        rows = np.flatnonzero(own.labels >= 0)
        rows = rows[:: 1 + len(rows) // _MIXTURE_LABELS]
        encoder = self._received.arrays["encoder"]
        bases = self._received.arrays["bases"]
        each = base_probabilities(self._spec, encoder, bases.astype(np.float32), own.scaled[rows])
        mixture = fit_mixture(each[:, np.arange(len(rows)), own.labels[rows]])
        arrays = {**own.scaler.arrays(), "mixture": mixture}
        if own.layer is not None:
            arrays |= layer_arrays(own.layer)
        if own.class_mixing is not None:
            arrays["doubt"] = own.class_mixing.astype(np.float32)
        self._fitted = Message(MODEL, arrays)

    def model(self) -> Message | None:
        if self._received is None or self._fitted is None:
            return None
        received = {name: self._received.arrays[name] for name in ("encoder", "bases")}
        return Message(MODEL, {**self._fitted.arrays, **received})

    def model_version(self) -> int:
        return self._received.meta["version"] if self._received else NO_MODEL

    def state(self) -> Message:
        return bundle(
            Message(_STATE, meta={"loss": self._loss}),
            pending=self._pending,
            received=self._received,
            fitted=self._fitted,
            sharing=self._sharing.state(),
        )

    def restore(self, state: Message) -> None:
        self._loss = state.expect(_STATE).meta["loss"]
        self._pending, self._received, self._fitted = (
            optional_part(state, name) for name in ("pending", "received", "fitted")
        )
        self._sharing.restore(part(state, "sharing"))

    def cohort_ready(self) -> bool:
        if not self._may_share() or self._sharing.contributed:
            return False
        return bool((self._examples.labels >= 0).any())

    def round_metrics(self) -> RoundMetrics:
        if self._received is None or self._fitted is None:
            return RoundMetrics(self._loss)
        weights = self._fitted.arrays["mixture"].tolist()
        return RoundMetrics(
            self._loss, dict(zip(self._received.meta["names"], weights, strict=True))
        )

    def _tune(self, work: Message, rng: np.random.Generator) -> Message:
        """Step 2. Returns tuned minus sent weights, and keeps the encoder for step 6."""
        spec = self._spec
        privacy = self._options.release
        prior = part(work, "prior")
        version = whole_number(work, "version", 0, 2**31)
        sent = dequantise(work, "weights", spec.autoencoder.size)
        own = self._adaptation(prior)
        reply = Message("delta")
        # A private device spends nothing on a delivery, and hides even that it has no windows.
        if work.meta.get("learn") if privacy.private else len(own.labels):
            weights = sent.copy()
            if len(own.labels):
                self._loss = tune(spec, weights, own.scaled, own.targets, spec.settings.steps, rng)
            weights -= sent
            reply = Message("delta", quantise("delta", privacy(weights, spec.delta_bound)))
            sent += spec.delta(reply)
        encoder = {"encoder": sent[: spec.encoder.size].copy()}
        self._pending = bundle(Message("encoder", encoder, {"version": version}), prior=prior)
        return reply

    def _adaptation(self, prior: Message) -> Adaptation:
        """Worked out again only when the examples or the prior have changed."""
        if self._adapted is None or not _same_arrays(prior, self._adapted[0]):
            self._adapted = None  # frees the old sample first
            self._adapted = prior, self._adapt(prior)
        return self._adapted[1]

    def _adapt(self, prior: Message) -> Adaptation:
        """Sample the windows, turn them into the server's pose, scale them, and adapt to them."""
        spec = self._spec
        scaler = self._spec.scaler(prior)
        poses = self._spec.poses
        mirror_pose = whole_number(prior, "twin", 0, len(poses[0]) - 1)
        own = sample(self._examples, MOST_WINDOWS // (1 if mirror_pose == AS_WORN else 2))
        model = ClassModel.read(prior, spec.classes, spec.inputs) if spec.has_class_model else None
        pose = find_pose(own, scaler, model, poses) if model and len(own.labels) else AS_WORN
        own = replace(own, inputs=turn(own.inputs, poses, pose))
        if mirror_pose != AS_WORN:
            inputs = np.vstack([own.inputs, turn(own.inputs, poses, mirror_pose)])
            own = Examples(inputs, np.tile(own.labels, 2), np.tile(own.follows, 2))
        scaled = scaler(own.inputs)
        scaler = scaler.posed(poses[0][pose], poses[1][pose])
        own = replace(own, inputs=scaled)
        if model and spec.settings.adapt and len(scaled):
            return adapt(own, scaler, model)
        layer = model.layer(model.temperature) if model else None
        return Adaptation(scaler, scaled, own.labels, one_hot(own.labels, spec.classes), layer)

    def _may_share(self) -> bool:
        # Under differential privacy the noise would drown the whole cohort's sum.
        return self._options.share_statistics and not self._options.release.private

    def _statistics(self, prior: Message) -> np.ndarray:
        server = ClassModel.read(prior, self._spec.classes, self._spec.inputs)
        return peers.class_statistics(self._adaptation(prior), server)


def _same_arrays(first: Message, second: Message) -> bool:
    return first.arrays.keys() == second.arrays.keys() and all(
        np.array_equal(array, second.arrays[name]) for name, array in first.arrays.items()
    )
