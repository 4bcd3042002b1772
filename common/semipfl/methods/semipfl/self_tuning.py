"""The coordinator tunes the method on its own reference people, by leaving them out in turn.

Each one plays a device with no labels: it adapts to the first 70% of each of its classes, and is
scored on the rest. With one reference person nobody can be left out, and the usual values stay.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from semipfl.core.message import Message
from semipfl.core.method import Examples
from semipfl.core.recording import UNLABELLED
from semipfl.core.windows import Windows
from semipfl.methods.reference import Reference
from semipfl.methods.semipfl.adaptation import adapt
from semipfl.methods.semipfl.experts import choose_weights, combine, describe_weights
from semipfl.methods.semipfl.gaussian import ClassModel
from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.methods.semipfl.personalisation import Experts, Mixed
from semipfl.methods.semipfl.poses import AS_WORN
from semipfl.methods.semipfl.prior import Prior
from semipfl.methods.semipfl.sampling import sample
from semipfl.methods.semipfl.smoothing import count_transitions
from semipfl.nn.dense import DenseNetwork, Loss, cross_entropy, softmax
from semipfl.utils.scoring import score
from semipfl.utils.subsampling import evenly

_FOLDS = 4
_MOST_PEOPLE = 12
_TRAINING_SHARE = 0.7
_MOST_WINDOWS = 512  # of a person, to adapt to and to score on
_TEMPLATE_WINDOWS = 64  # of a person's class
# For each scored window, divided by the number of people. A few reference people cannot show what
# the fleet's model will be worth, so the weights of the two class models are held.
_CAUTION = np.array([0.002, 1e3, 1e3, 0.1, 0.1])
_MOST_RESCALING = 1.3  # for the same reason
_TAIL_ROOM = 1.3
_DISTANCE_ROOM = 1.25  # a wearer may be this much further off than the furthest reference person
_LONE_DISTANCE = 4.0  # a stranger's, for each input, when there is one reference person


def tune_prior(
    spec: ModelSpec, prior: Message, scaled: Reference, windows: Mapping[str, Windows], seed: int
) -> Message:
    """`prior` with the fields of `Prior` and the sensors' templates added.

    `scaled` holds the labelled `windows` as the prior scales them, then any mirrored copies.
    Its `expected_f1` is the mean macro-F1 of the people left out, if there were any.
    """
    follows = np.concatenate([_follows_among_labelled(own) for own in windows.values()])
    follows = np.tile(follows, len(scaled.labels) // len(follows))
    model = ClassModel.read(prior, spec.classes, spec.inputs)
    tuned = _counted(model, scaled, follows)
    tuned, expected_f1 = _cross_validated(spec, tuned, scaled, follows, np.random.default_rng(seed))
    arrays = {**prior.arrays, **tuned.arrays()}
    if spec.sensors:
        arrays["templates"] = _templates(spec, windows, prior.meta["twin"])
    return Message(prior.kind, arrays, {**prior.meta, "expected_f1": expected_f1})


def describe_tuning(prior: Message) -> str:
    weights = f"the experts' weights are {describe_weights(prior.arrays['expert_weights'])}"
    if prior.meta["expected_f1"] is None:
        return (
            f"Too few reference people to tune on, or to say what a stranger can expect; {weights}"
        )
    return (
        f"Tuned on {prior.meta['subjects']} reference people: {weights}. A stranger with no "
        f"labels can expect a macro-F1 of about {100 * prior.meta['expected_f1']:.0f}, "
        "before the fleet adds to it"
    )


def _follows_among_labelled(windows: Windows) -> np.ndarray:
    """Whether no gap lies between each labelled window and the labelled one before it."""
    runs = np.cumsum(~windows.follows)[windows.labels >= 0]
    return np.diff(runs, prepend=-1) == 0


def _counted(model: ClassModel, scaled: Reference, follows: np.ndarray) -> Prior:
    classes = len(model.means)
    counts = np.bincount(scaled.labels, minlength=classes).astype(np.float32)
    counts[counts == 0] = counts[counts > 0].min()
    people = np.bincount([scaled.labels[rows[0]] for rows in scaled.groups()], minlength=classes)
    plain = Prior.plain(model)
    return replace(
        plain,
        tails=np.maximum(plain.tails, _tails(model, scaled)),
        people=people.astype(np.float32),
        shares=counts / counts.sum(),
        transitions=count_transitions(scaled.labels, follows, classes),
        stranger_distance=_LONE_DISTANCE * model.means.shape[1],
    )


def _tails(model: ClassModel, scaled: Reference) -> np.ndarray:
    """For each class, its 99% quantile of squared distance over its geometric mean, with room."""
    tails = np.zeros(len(model.means), np.float32)
    for label in np.unique(scaled.labels):
        own = scaled.inputs[evenly(np.flatnonzero(scaled.labels == label), _MOST_WINDOWS)]
        misfits = np.log(model.distances(own)[:, label])
        tails[label] = _TAIL_ROOM * np.exp(np.quantile(misfits, 0.99) - misfits.mean())
    return tails


def _cross_validated(
    spec: ModelSpec, prior: Prior, scaled: Reference, follows: np.ndarray, rng: np.random.Generator
) -> tuple[Prior, float | None]:
    scores = []
    truths = []
    usual_distances = []
    people = evenly(np.unique(scaled.subjects), _MOST_PEOPLE)
    for fold in range(min(_FOLDS, len(people))):
        others = ~np.isin(scaled.subjects, people[fold::_FOLDS])
        rest = scaled.select(others)
        if len(np.unique(rest.labels)) < 2:
            continue
        model = ClassModel.fit(rest.inputs, rest.labels, spec.classes, balanced=True)
        fitted = _counted(model, rest, follows[others])
        mixed = _stand_in_for_base_models(spec, rest, rng)
        for person in people[fold::_FOLDS]:
            rows = np.flatnonzero((scaled.subjects == person) & (fitted.people[scaled.labels] > 0))
            early, late = _split_each_class(scaled.labels[rows])
            if not (early.any() and late.any()):
                continue
            early, late = rows[early], evenly(rows[late], _MOST_WINDOWS)
            linked = follows[early] & (np.diff(early, prepend=-2) == 1)
            own = Examples(scaled.inputs[early], np.full(len(early), UNLABELLED), linked)
            adaptation = adapt(sample(own, 2 * _MOST_WINDOWS), fitted)
            scores.append(
                Experts(adaptation, adaptation.model(), mixed).scores(scaled.inputs[late])
            )
            truths.append(scaled.labels[late])
            distances = model.distances(scaled.inputs[late])[np.arange(len(late)), truths[-1]]
            usual_distances.append(np.median(distances))
    if not scores:
        return prior, None
    labels = np.concatenate(truths)
    caution = _CAUTION * len(labels) / len(scores)
    weights = choose_weights(np.hstack(scores), labels, prior.expert_weights, caution)
    scale = weights[0] / prior.expert_weights[0]
    weights *= np.clip(scale, 1 / _MOST_RESCALING, _MOST_RESCALING) / scale
    each = [score(truth, combine(own, weights)) for own, truth in zip(scores, truths, strict=True)]
    furthest = _DISTANCE_ROOM * max(usual_distances)
    tuned = replace(prior, expert_weights=weights, stranger_distance=furthest)
    return tuned, float(np.mean([result.macro_f1 for result in each]))


def _split_each_class(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the early and the late windows, less the one that would overlap both."""
    early, late = np.zeros((2, len(labels)), bool)
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        cut = int(_TRAINING_SHARE * len(rows))
        early[rows[: max(0, cut - 1)]] = True
        late[rows[cut:]] = True
    return early, late


def _stand_in_for_base_models(spec: ModelSpec, rest: Reference, rng: np.random.Generator) -> Mixed:
    """A small classifier, since pre-training an autoencoder for every fold would take too long."""
    network = DenseNetwork((spec.inputs, spec.settings.latent, spec.classes))
    weights = network.initial(rng)
    steps = spec.settings.pretraining_steps
    drawn = iter(rng.integers(len(rest.labels), size=(steps, 64)))
    noise = spec.settings.noise * rng.standard_normal((256, spec.inputs), np.float32)

    def batches() -> tuple[np.ndarray, Loss]:
        rows = next(drawn)
        return rest.inputs[rows] + noise[rng.integers(256, size=64)], cross_entropy(
            rest.labels[rows]
        )

    network.train(weights, batches, steps, spec.settings.learning_rate, 0, rng)
    return lambda scaled: softmax(network.forward(weights, scaled))


def _templates(spec: ModelSpec, windows: Mapping[str, Windows], mirror_pose: int) -> np.ndarray:
    chosen = [
        own.select(evenly(np.flatnonzero(own.labels == label), _TEMPLATE_WINDOWS))
        for own in windows.values()
        for label in np.unique(own.labels[own.labels >= 0])
    ]
    turns = [spec.pose_matrix(pose).T for pose in sorted({AS_WORN, mirror_pose})]
    labels = np.concatenate([own.labels for own in chosen for _ in turns])
    return np.hstack(
        [
            sensor.templates(
                np.vstack(
                    [sensor.statistics(own.values() @ turn) for own in chosen for turn in turns]
                ),
                labels,
                spec.classes,
            )
            for sensor in spec.sensors
        ]
    )
