"""The server side of SemiPFL: steps 1, 3, 4 and 5 of a round."""

from collections.abc import Mapping

import numpy as np

from semipfl.core.bundle import bundle
from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.core.method import ServerAlgorithm
from semipfl.core.protocol import FIRST_PROTOCOL, ClientInfo
from semipfl.core.windows import Windows
from semipfl.features.scaler import LIMIT
from semipfl.methods.reference import Reference
from semipfl.methods.semipfl.base_models import BaseModels
from semipfl.methods.semipfl.hypernetwork import CODE_SIZE, Hypernetwork
from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.methods.semipfl.shared_model import SharedModel
from semipfl.methods.semipfl.tuning import tune
from semipfl.nn.dense import one_hot
from semipfl.utils.seeds import derive_seed
from semipfl.wire.quantise import dequantise, quantise

_STATE = "semipfl-coordinator-2"
_FIRST_RELEASE_STATE = "semipfl-coordinator-1"  # no tuning in its prior, and no fleet
_FLOAT16_MAX = float(np.finfo(np.float16).max)
_MAPPED_CODE = 0.1  # the code starts at random, so it must not swamp the style on a map


class SemiPFLServer(ServerAlgorithm):
    """`reference` holds the unscaled features of the labelled `windows`."""

    def __init__(
        self,
        spec: ModelSpec,
        reference: Reference,
        windows: Mapping[str, Windows],
        seed: int,
        state: Message | None,
    ) -> None:
        self._spec = spec
        self._reference = reference
        self._windows = windows
        self._seed = seed
        self._embeddings: dict[str, np.ndarray] = {}
        settings = spec.settings
        rng = np.random.default_rng(seed)
        weights = spec.autoencoder.initial(rng)
        if state is None:
            self._adopt(None)
            scaled = self._shared.scaled
            targets = one_hot(scaled.labels, spec.classes)
            tune(spec, weights, scaled.inputs, targets, settings.pretraining_steps, rng)
        self._hypernetwork = Hypernetwork(weights, settings.rank, settings.hypernetwork_rate, rng)
        if state is None:
            self._set_class_head()
        else:
            self.restore(state)

    @property
    def version(self) -> int:
        return self._shared.version

    def first_work(self, device: str, seed: int, client: ClientInfo, *, learns: bool) -> Message:
        """Leaves out the parts that `client` holds, and everything if it has settled on them."""
        shared = self._shared
        if learns and client.cached.get("settled") == str(self.version):
            return Message("settled")
        weights, means = self._hypernetwork.generate(self._embedding(device))
        arrays = quantise("weights", weights)
        meta = {"learn": learns, "version": self.version}
        if client.protocol == FIRST_PROTOCOL:
            return bundle(Message("autoencoder", arrays, meta), prior=shared.first_release_prior())
        if shared.fleet_model:
            arrays["means"] = means.astype(np.float16)
        digests = {name: digest for name, (_, digest) in shared.parts.items()}
        lacking = {
            n: m for n, (m, digest) in shared.parts.items() if client.cached.get(n) != digest
        }
        wanted = learns and self._spec.settings.fleet_learning and shared.fleet_model is not None
        work = Message("autoencoder", arrays, {**meta, "parts": digests, "wants_means": wanted})
        return bundle(work, **lacking)

    def open_round(self, device: str, seed: int) -> Message:
        return self.first_work(device, seed, ClientInfo(), learns=True)

    def deliver(self, device: str, seed: int) -> Message:
        return self.first_work(device, seed, ClientInfo(), learns=False)

    def accept(self, device: str, sent: Message, reply: Message) -> Message | None:
        if sent.kind != "autoencoder":
            reply.expect("fitted")
            return None
        if not reply.expect("delta").arrays:  # it had nothing to tune on, or may not tell
            return None
        arrays = quantise("delta", self._spec.delta(reply))
        if sent.meta.get("wants_means") and "class_weights" in reply.arrays:
            arrays |= self._class_means(sent, reply)
        return Message("delta", arrays) if sent.meta["learn"] else None

    def follow_up(self, device: str, sent: Message, reply: Message, seed: int) -> Message | None:
        if sent.kind != "autoencoder":
            return None
        bases = self._base_models.fit(self._spec.tuned(sent, reply), np.random.default_rng(seed))
        bases = np.clip(bases, -_FLOAT16_MAX, _FLOAT16_MAX).astype(np.float16)
        return Message("base-models", {"bases": bases}, {"names": list(self._reference.names)})

    def apply(self, device: str | None, update: Message) -> None:
        if device is None:
            self._shared.add_sum(update)
        else:
            embedding = self._hypernetwork.update(self._embedding(device), self._spec.delta(update))
            if "class_weights" in update.arrays and self._shared.fleet_model:
                weights = update.arrays["class_weights"]
                means = update.arrays["means"]
                # A class that the fleet does not know yet says nothing of the wearer's style.
                trust = weights * self._shared.fleet_model.means.any(axis=1)
                embedding = self._hypernetwork.fit_style(embedding, means, trust)
                self._shared.add_means(device, weights, means)
            self._embeddings[device] = embedding
        self._set_class_head()

    def state(self) -> Message:
        return bundle(Message(_STATE, self._hypernetwork.arrays()), **self._shared.state())

    def restore(self, state: Message) -> None:
        self._hypernetwork.restore(
            state if state.kind == _FIRST_RELEASE_STATE else state.expect(_STATE)
        )
        self._adopt(state)
        self._set_class_head()

    def device_state(self, device: str) -> Message | None:
        embedding = self._embeddings.get(device)
        if embedding is None:
            return None
        code, style = np.split(embedding.copy(), [CODE_SIZE])
        mapped = np.concatenate([code * np.float32(_MAPPED_CODE), style])
        return Message("embedding", {"embedding": mapped, "code": code})

    def restore_device(self, device: str, state: Message) -> None:
        embedding = np.zeros(self._hypernetwork.embedding_size, np.float32)
        if "code" in state.arrays:
            embedding[:] = state.array("embedding", embedding.shape, np.float32)
        stored = "code" if "code" in state.arrays else "embedding"  # the first release had no style
        embedding[:CODE_SIZE] = state.array(stored, (CODE_SIZE,), np.float32)
        self._embeddings[device] = embedding

    def forget(self, device: str) -> None:
        self._embeddings.pop(device, None)
        self._shared.forget(device)
        self._set_class_head()

    def _adopt(self, state: Message | None) -> None:
        self._shared = SharedModel(self._spec, self._reference, self._windows, self._seed, state)
        self._base_models = BaseModels(self._spec, self._shared.scaled)
        self.cohort = self._shared.peers

    def _set_class_head(self) -> None:
        if model := self._shared.fleet_model:
            self._hypernetwork.set_class_head(model.means, model.loadings)

    def _class_means(self, sent: Message, reply: Message) -> dict[str, np.ndarray]:
        """The device's own class means, from their change. No scaled input can pass LIMIT."""
        generated = sent.arrays["means"]
        weights = reply.array("class_weights", (len(generated),), np.float32)
        if weights.min() < 0 or weights.max() > 1:
            raise MessageError("the weight of a class is not from 0 to 1")
        change = dequantise(reply, "means", generated.size).reshape(generated.shape)
        means = np.clip(generated + change, -LIMIT, LIMIT) * (weights > 0)[:, None]
        return {"class_weights": weights, "means": means.astype(np.float16)}

    def _embedding(self, device: str) -> np.ndarray:
        if device in self._embeddings:
            return self._embeddings[device]
        embedding = np.zeros(self._hypernetwork.embedding_size, np.float32)
        rng = np.random.default_rng(derive_seed(self._seed, "embedding", device))
        embedding[:CODE_SIZE] = rng.standard_normal(CODE_SIZE, np.float32)
        return embedding
