"""One device's windows, and what is fitted to them. Each step is kept until its inputs change."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from semipfl.core.bundle import optional_part, part, whole_number
from semipfl.core.message import Message
from semipfl.core.method import Examples
from semipfl.features.scaler import Scaler
from semipfl.methods.semipfl.adaptation import Adaptation, adapt, unadapted
from semipfl.methods.semipfl.correction import corrected
from semipfl.methods.semipfl.experts import describe_weights
from semipfl.methods.semipfl.mixture import Mixture
from semipfl.methods.semipfl.model import layer_arrays
from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.methods.semipfl.orientation import OrientationSearch
from semipfl.methods.semipfl.personal_model import PERSONAL_MODEL
from semipfl.methods.semipfl.personalisation import (
    Experts,
    fit_estimate,
    known_limits,
    tuned_weights,
    usual_distances,
)
from semipfl.methods.semipfl.poses import AS_WORN, turn
from semipfl.methods.semipfl.prior import Prior, inputs_without, read_templates
from semipfl.methods.semipfl.sampling import MOST_WINDOWS, sample
from semipfl.methods.semipfl.stretches import fit_wear

_FEW_WINDOWS = 3.5  # the mean of so few would say too much about each
_LEAST_CHANGE = 0.02  # chance of a change of class in a model's transitions, however scripted


@dataclass(frozen=True)
class _Oriented:
    source: Message  # the `prior` message that this was made for
    prior: Prior
    scaler: Scaler
    kept: np.ndarray  # which inputs the device's channels give
    orientations: np.ndarray
    own: Examples  # scaled, followed by a copy in any mirror pose
    copies: int


class Wearer:
    """`received` is a message with a `prior` part, and perhaps a `fleet` part and `means`."""

    def __init__(self, spec: ModelSpec, examples: Examples, missing: tuple[str, ...]) -> None:
        self._spec = spec
        self._examples = examples
        self._missing = missing
        self._oriented: _Oriented | None = None
        self._adapted: tuple[dict[str, np.ndarray], Adaptation] | None = None

    def adaptation(self, received: Message) -> Adaptation:
        spec = self._spec
        oriented = self._orient(part(received, "prior"))
        news = {k: v for k, v in received.arrays.items() if k == "means" or k.startswith("fleet/")}
        if self._adapted is None or not _same(news, self._adapted[0]):
            prior = oriented.prior
            if fleet := optional_part(received, "fleet"):
                prior = prior.with_fleet(fleet)
            if "means" in news:
                shape = (spec.classes, spec.inputs)
                prior = prior.with_means(received.array("means", shape, np.float16))
            if self._missing:
                prior = prior.marginal(oriented.kept)
            own = oriented.own
            adapted = (
                adapt(own, prior, oriented.copies) if spec.settings.adapt else unadapted(own, prior)
            )
            self._adapted = news, adapted
        return self._adapted[1]

    def class_means(self, received: Message) -> tuple[np.ndarray, np.ndarray]:
        """How many windows each class has, mirrored copies aside, and their mean."""
        counts, means = self.adaptation(received).own_means()
        return counts / self._orient(part(received, "prior")).copies, means

    def shareable(self, received: Message) -> np.ndarray:
        """(class,): whether the class has more than a few windows, so that its mean may leave."""
        copies = self._orient(part(received, "prior")).copies
        return self.adaptation(received).effective_counts() > _FEW_WINDOWS * copies

    def personalise(self, received: Message) -> Message:
        """The model, less the encoder and base models that `received` also holds."""
        spec = self._spec
        adaptation = self.adaptation(received)
        oriented = self._orient(part(received, "prior"))
        mixture = Mixture(spec, received)
        mixture.fit(adaptation.scaled, adaptation.labels)
        refuted = adaptation.contradiction(mixture)
        # Base models have nothing to say of a class that the reference lacks, nor without all of
        # their channels.
        mixture.untaught = ((oriented.prior.people == 0) | bool(self._missing)).astype(np.float32)
        prior = adaptation.prior
        weights = prior.expert_weights
        own = prior.model
        if spec.settings.adapt:
            own = adaptation.model()
            weights = tuned_weights(oriented.own, adaptation, mixture, oriented.copies)
        # Only after the tuning, which must not see base models that its held-out labels corrected.
        mixture.untaught = np.maximum(mixture.untaught, refuted).astype(np.float32)
        experts = Experts(adaptation, own, mixture)
        layer = experts.layer(weights)
        if spec.settings.adapt:
            layer = corrected(
                layer,
                adaptation,
                own,
                lambda scaled: np.tensordot(weights, experts.scores(scaled), 1),
            )
        # A class that nobody has shown must not be the nearest to any window.
        stand_ins = np.where(experts.known, np.arange(spec.classes), experts.known.argmax())
        own = own.with_means(own.means[stand_ins])
        usual = usual_distances(adaptation, own)
        arrays = {
            **oriented.scaler.arrays(),
            **own.arrays(),
            **layer_arrays(layer),
            "vote": weights[3:],
            "mixture": mixture.weights,
            "untaught": mixture.untaught,
            "orientations": oriented.orientations,
            "usual": usual,
            "limits": known_limits(prior, usual),
            "transitions": (1 - _LEAST_CHANGE) * prior.transitions
            + np.float32(_LEAST_CHANGE / spec.classes),
        }
        if (templates := read_templates(spec, oriented.source)) is not None:
            arrays["templates"] = templates
        meta = {
            "fit": fit_estimate(adaptation, experts),
            "notes": self._notes(oriented, adaptation, weights),
        }
        return Message(PERSONAL_MODEL, arrays, meta)

    def _notes(self, oriented: _Oriented, adaptation: Adaptation, weights: np.ndarray) -> list[str]:
        """What the owner may want to know about the fit."""
        spec = self._spec
        how_long = "The sensor" if len(oriented.orientations) == 1 else "At times the sensor"
        notes = [
            f"{how_long} is worn unlike the reference's: {spec.describe_orientation(each)}"
            for each in oriented.orientations
            if not np.array_equal(each, np.eye(len(each)))
        ]
        if doubted := int((oriented.own.labels != adaptation.labels).sum()) // oriented.copies:
            notes.append(f"{doubted} label(s) contradict the model and count once another agrees")
        if not np.array_equal(weights, adaptation.prior.expert_weights):
            notes.append(f"Tuned on this device's labels: {describe_weights(weights)}")
        return notes

    def _orient(self, source: Message) -> _Oriented:
        """Sample the windows, turn them into the reference's axes, describe and scale them."""
        if self._oriented is not None and _same(source.arrays, self._oriented.source.arrays):
            return self._oriented
        self._oriented = self._adapted = None  # frees the old sample first
        spec = self._spec
        scaler = spec.scaler(source)
        prior = Prior.read(spec, source)
        kept = np.ones(spec.inputs, bool)
        if self._missing:
            kept = inputs_without(spec, scaler, self._missing)
            scaler = replace(scaler, gain=scaler.gain * kept)
        mirror_pose = whole_number(source, "twin", 0, len(spec.poses[0]) - 1)
        copies = 1 if mirror_pose == AS_WORN else 2
        own = sample(self._examples, MOST_WINDOWS // copies)
        model = (prior.marginal(kept) if self._missing else prior).model
        wear = fit_wear(OrientationSearch(spec, scaler, model, read_templates(spec, source)), own)
        features = wear.features
        if copies == 2:
            features = np.vstack([features, turn(features, spec.poses, mirror_pose)])
        own = Examples(scaler(features), np.tile(own.labels, copies), np.tile(own.follows, copies))
        self._oriented = _Oriented(source, prior, scaler, kept, wear.orientations, own, copies)
        return self._oriented


def _same(first: Mapping[str, np.ndarray], second: Mapping[str, np.ndarray]) -> bool:
    return first.keys() == second.keys() and all(
        array is second[name] or np.array_equal(array, second[name])
        for name, array in first.items()
    )
