"""The server side of SemiPFL: steps 1, 3, 4 and 5 of a round."""

from dataclasses import replace

import numpy as np

from semipfl.core.bundle import bundle, part
from semipfl.core.message import Message
from semipfl.core.method import ServerAlgorithm
from semipfl.federated.one_shot import OneShotSum
from semipfl.methods.reference import Reference
from semipfl.methods.semipfl import peers
from semipfl.methods.semipfl.base_models import BaseModels
from semipfl.methods.semipfl.gaussian import ClassModel
from semipfl.methods.semipfl.hypernetwork import EMBEDDING_SIZE, Hypernetwork
from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.methods.semipfl.orientation import with_mirror_pose
from semipfl.methods.semipfl.prior import fit_prior
from semipfl.methods.semipfl.tuning import tune
from semipfl.nn.dense import one_hot
from semipfl.utils.seeds import derive_seed
from semipfl.wire.quantise import quantise

_STATE = "semipfl-coordinator-1"
_FLOAT16_MAX = float(np.finfo(np.float16).max)


class SemiPFLServer(ServerAlgorithm):
    def __init__(
        self, spec: ModelSpec, reference: Reference, seed: int, state: Message | None
    ) -> None:
        self._spec = spec
        self._reference = reference
        self._seed = seed
        self._embeddings: dict[str, np.ndarray] = {}
        settings = spec.settings
        rng = np.random.default_rng(seed)
        self._peers: OneShotSum | None = None
        if spec.has_class_model and settings.adapt:
            length = peers.statistics_length(spec)
            bound = peers.statistics_bound(spec)
            self.cohort = self._peers = OneShotSum(length, bound, settings.min_cohort)
        weights = spec.autoencoder.initial(rng)
        if state is None:
            server = self._adopt(fit_prior(spec, reference))
            targets = one_hot(server.labels, spec.classes)
            tune(spec, weights, server.inputs, targets, settings.pretraining_steps, rng)
        self._hypernetwork = Hypernetwork(weights, settings.rank, settings.hypernetwork_rate, rng)
        if state is not None:
            self.restore(state)

    @property
    def version(self) -> int:
        return self._peers.sums if self._peers else 0

    def open_round(self, device: str, seed: int) -> Message:
        return self._autoencoder(device, learn=True)

    def deliver(self, device: str, seed: int) -> Message:
        return self._autoencoder(device, learn=False)

    def accept(self, device: str, sent: Message, reply: Message) -> Message | None:
        if sent.kind != "autoencoder":
            reply.expect("fitted")
            return None
        if not reply.expect("delta").arrays:  # it had nothing to tune on, or may not tell
            return None
        delta = self._spec.delta(reply)
        return Message("delta", quantise("delta", delta)) if sent.meta["learn"] else None

    def follow_up(self, device: str, sent: Message, reply: Message, seed: int) -> Message | None:
        if sent.kind != "autoencoder":
            return None
        bases = self._base_models.fit(self._spec.tuned(sent, reply), np.random.default_rng(seed))
        bases = np.clip(bases, -_FLOAT16_MAX, _FLOAT16_MAX).astype(np.float16)
        return Message("base-models", {"bases": bases}, {"names": list(self._reference.names)})

    def apply(self, device: str | None, update: Message) -> None:
        if device is not None:
            delta = self._spec.delta(update)
            self._embeddings[device] = self._hypernetwork.update(self._embedding(device), delta)
        elif self._peers:
            total = update.arrays["total"]
            if not peers.is_plausible(total, len(update.meta["devices"]), self._spec):
                update = replace(update, arrays={"total": np.zeros_like(total)})
            self._peers.apply(update)
            self._pool()

    def state(self) -> Message:
        summed = self._peers.state() if self._peers else None
        state = Message(_STATE, self._hypernetwork.arrays())
        return bundle(state, prior=self._server_prior, peers=summed)

    def restore(self, state: Message) -> None:
        self._hypernetwork.restore(state.expect(_STATE))
        self._adopt(part(state, "prior"))
        if self._peers:
            self._peers.restore(part(state, "peers"))
            self._pool()

    def device_state(self, device: str) -> Message | None:
        embedding = self._embeddings.get(device)
        return None if embedding is None else Message("embedding", {"embedding": embedding.copy()})

    def restore_device(self, device: str, state: Message) -> None:
        self._embeddings[device] = state.array("embedding", (EMBEDDING_SIZE,), np.float32).copy()

    def forget(self, device: str) -> None:
        self._embeddings.pop(device, None)

    def _adopt(self, prior: Message) -> Reference:
        """Start using this prior, and return the reference windows as it scales them."""
        self._prior = self._server_prior = prior
        server = with_mirror_pose(self._reference, self._spec.poses, prior.meta["twin"])
        server = replace(server, inputs=self._spec.scaler(prior)(server.inputs))
        self._base_models = BaseModels(self._spec, server)
        if self._peers:
            self._peers.request = prior
        return server

    def _pool(self) -> None:
        """Fold the statistics that devices have shared into the prior that is sent out."""
        if not (self._peers and self._peers.sums):
            return
        prior = self._server_prior
        server = ClassModel.read(prior, self._spec.classes, self._spec.inputs)
        pooled = peers.pool(server, prior.meta["subjects"], self._peers.total)
        self._prior = replace(prior, arrays={**prior.arrays, **pooled.arrays()})

    def _embedding(self, device: str) -> np.ndarray:
        if device in self._embeddings:
            return self._embeddings[device]
        rng = np.random.default_rng(derive_seed(self._seed, "embedding", device))
        return rng.standard_normal(EMBEDDING_SIZE, np.float32)

    def _autoencoder(self, device: str, learn: bool) -> Message:
        weights = quantise("weights", self._hypernetwork.generate(self._embedding(device)))
        work = Message("autoencoder", weights, {"learn": learn, "version": self.version})
        return bundle(work, prior=self._prior)
