"""What the coordinator knows of the classes: the reference's model, and what devices add to it."""

import hashlib
import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from semipfl.core.bundle import optional_part, part
from semipfl.core.message import Message
from semipfl.core.windows import Windows
from semipfl.federated.one_shot import OneShotSum
from semipfl.methods.reference import Reference
from semipfl.methods.semipfl import peers
from semipfl.methods.semipfl.fleet import Fleet
from semipfl.methods.semipfl.fleet_model import FleetModel, People, fit_fleet_model
from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.methods.semipfl.poses import with_mirror_pose
from semipfl.methods.semipfl.prior import Prior
from semipfl.methods.semipfl.reference_model import fit_prior
from semipfl.methods.semipfl.self_tuning import describe_tuning, tune_prior
from semipfl.wire.codec import pack

log = logging.getLogger(__name__)

_FIRST_RELEASE_ARRAYS = (
    "columns",
    "centre",
    "gain",
    "means",
    "diagonal",
    "factor",
    "factor.scales",
    "temperature",
)
_LEAST_SHIFT = 0.005  # squared distance for each input: a mean that moves less has not changed


class SharedModel:
    """Made from unscaled reference features, and from the server's stored state if there is one.

    Attributes:
        scaled: The reference as the prior scales it, with any mirrored copies.
        prior: The reference's model and the secure sums so far. It seldom changes.
        fleet_model: What the devices' class means add, if the method has a class model.
        parts: What a device needs of these, by name, each with a digest of its content.
    """

    def __init__(
        self,
        spec: ModelSpec,
        reference: Reference,
        windows: Mapping[str, Windows],
        seed: int,
        state: Message | None,
    ) -> None:
        self._spec = spec
        prior = part(state, "prior") if state else fit_prior(spec, reference, balanced=True)
        scaled = with_mirror_pose(reference, spec.poses, prior.meta["twin"])
        self.scaled = replace(scaled, inputs=spec.scaler(prior)(scaled.inputs))
        if spec.has_class_model and "shares" not in prior.arrays:
            prior = tune_prior(spec, prior, self.scaled, windows, seed)
        self.prior = self._reference_prior = prior
        self.fleet_model: FleetModel | None = None
        self.parts = {"prior": _with_digest(prior)}
        self.peers: OneShotSum | None = None
        self._fleet: Fleet | None = None
        if spec.has_class_model and spec.settings.adapt:
            self._open_to_devices(seed, state)
        if spec.has_class_model and state:
            log.info("%s", describe_tuning(prior))

    @property
    def version(self) -> int:
        return self.peers.sums + self._fleet.version if self.peers and self._fleet else 0

    def first_release_prior(self) -> Message:
        arrays = {k: v for k, v in self.prior.arrays.items() if k in _FIRST_RELEASE_ARRAYS}
        meta = {key: value for key, value in self.prior.meta.items() if key in ("subjects", "twin")}
        return Message(self.prior.kind, arrays, meta)

    def add_means(self, device: str, weights: np.ndarray, means: np.ndarray) -> None:
        if self._fleet:
            before = self._fleet.version
            self._fleet.offer(device, weights, means, _LEAST_SHIFT * self._spec.inputs)
            if self._fleet.version != before:
                untaught = self._untaught()
                self._refit_fleet()
                for name in sorted(untaught - self._untaught()):
                    log.info("The fleet has learnt %s from its wearers", name)

    def add_sum(self, update: Message) -> None:
        """Take in a secure sum, less whatever is impossible or would expose a device."""
        if self.peers:
            total = update.arrays["total"]
            if peers.is_plausible(total, len(update.meta["devices"]), self._spec):
                total = peers.without_rare_classes(
                    total, self._spec.settings.min_cohort, self._spec
                )
            else:
                total = np.zeros_like(total)
            self.peers.apply(replace(update, arrays={"total": total}))
            self._pool_sums()

    def forget(self, device: str) -> None:
        if self._fleet:
            before = self._fleet.version
            self._fleet.forget(device)
            if self._fleet.version != before:
                self._refit_fleet()

    def state(self) -> dict[str, Message | None]:
        """The parts of the server's state."""
        return {
            "prior": self._reference_prior,
            "peers": self.peers.state() if self.peers else None,
            "fleet": self._fleet.state() if self._fleet else None,
        }

    def _untaught(self) -> set[str]:
        """The classes of which neither the reference nor the fleet has a mean."""
        assert self.fleet_model is not None
        means = zip(self._spec.task.classes, self.fleet_model.means, strict=True)
        return {name for name, mean in means if not mean.any()}

    def _open_to_devices(self, seed: int, state: Message | None) -> None:
        spec = self._spec
        quorum = spec.settings.min_cohort
        self.peers = OneShotSum(peers.statistics_length(spec), peers.statistics_bound(spec), quorum)
        # Members must take their statistics about the same means, in a form that all releases read.
        self.peers.request = self.first_release_prior()
        self._people = People.of_reference(self.scaled, spec.classes)
        whitener = Prior.read(spec, self.prior).model.whitener
        shown = self._people.weights > 0
        anchors = [self._people.means[shown[:, c], c] @ whitener for c in range(spec.classes)]
        self._fleet = Fleet(whitener, anchors, quorum, seed)
        if state:
            self.peers.restore(part(state, "peers"))
            if fleet := optional_part(state, "fleet"):
                self._fleet.restore(fleet)
        self._pool_sums()

    def _pool_sums(self) -> None:
        assert self.peers is not None
        spec = self._spec
        if self.peers.sums:
            prior = self._reference_prior
            own = Prior.read(spec, prior)
            # A total from the first release may still hold a class of fewer devices.
            total = peers.without_rare_classes(self.peers.total, spec.settings.min_cohort, spec)
            people = (own.people + np.maximum(total[: spec.classes], 0).round(2)).astype(np.float32)
            pooled = peers.pool(own.model, own.people, total).arrays()
            self.prior = replace(prior, arrays={**prior.arrays, **pooled, "people": people})
        self._parsed = Prior.read(spec, self.prior)
        self.parts["prior"] = _with_digest(self.prior)
        self._refit_fleet()

    def _refit_fleet(self) -> None:
        assert self._fleet is not None
        published = self._fleet.published
        self.fleet_model = fit_fleet_model(self._parsed, self._people, published)
        self.parts.pop("fleet", None)
        if self.fleet_model.message:
            self.parts["fleet"] = _with_digest(self.fleet_model.message)


def _with_digest(message: Message) -> tuple[Message, str]:
    ordered = replace(message, arrays=dict(sorted(message.arrays.items())))
    return ordered, hashlib.sha256(pack(ordered)).hexdigest()[:16]
