"""All that a device knows before it looks at its own windows, read from the server's messages."""

from dataclasses import dataclass, replace

import numpy as np

from semipfl.core.bundle import whole_number
from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.features.scaler import Scaler
from semipfl.methods.semipfl.experts import USUAL_WEIGHTS
from semipfl.methods.semipfl.gaussian import ClassModel
from semipfl.methods.semipfl.model_spec import ModelSpec
from semipfl.wire.quantise import dequantise

MOST_DIRECTIONS = 40  # of the fleet's spread between people
_TAIL = 3.0
_STAY = 0.99  # where the coordinator has counted no transitions


@dataclass(frozen=True)
class Prior:
    """A first-release coordinator sends only `model`. The other fields then have plain values.

    Attributes:
        people: (class,) how many people each mean stands on; 0 for a class known by name only.
        shares: (class,) of the reference's windows.
        transitions: (class, class) from one window to the next.
        tails: (class,) how many times its usual squared distance a window of the class may have.
        stranger_distance: The most that a new wearer's usual squared distance from a mean can be.
        expert_weights: See experts.py.
        reference: This prior as it was before the fleet added to it, if it has.
    """

    model: ClassModel
    people: np.ndarray
    shares: np.ndarray
    transitions: np.ndarray
    tails: np.ndarray
    stranger_distance: float
    expert_weights: np.ndarray
    reference: "Prior | None" = None

    @classmethod
    def plain(cls, model: ClassModel) -> "Prior":
        classes = len(model.means)
        ones = np.ones(classes, np.float32)
        transitions = _STAY * np.diag(ones) + np.float32((1 - _STAY) / classes)
        return cls(model, ones, ones / classes, transitions, ones * _TAIL, np.inf, USUAL_WEIGHTS)

    @classmethod
    def read(cls, spec: ModelSpec, message: Message) -> "Prior":
        """From a `prior` message. Raises MessageError if it holds no valid one."""
        classes = spec.classes
        model = ClassModel.read(message, classes, spec.inputs)
        if "shares" not in message.arrays:
            return cls.plain(model)
        return cls(
            model,
            _positive(message, "people", (classes,), zero=True),
            _positive(message, "shares", (classes,)),
            _positive(message, "transitions", (classes, classes)),
            _positive(message, "tails", (classes,)),
            float(_positive(message, "stranger_distance", (1,))[0]),
            _positive(message, "expert_weights", USUAL_WEIGHTS.shape, zero=True),
        )

    def arrays(self) -> dict[str, np.ndarray]:
        """The fields beside `model`, as `read` takes them."""
        names = ("people", "shares", "transitions", "tails", "stranger_distance", "expert_weights")
        return {name: np.atleast_1d(np.float32(getattr(self, name))) for name in names}

    def with_means(self, means: np.ndarray) -> "Prior":
        return replace(self, model=self.model.with_means(means))

    def with_fleet(self, fleet: Message) -> "Prior":
        """With what a `fleet` message adds: covariance += D'D for its directions D."""
        classes, size = self.model.means.shape
        count = whole_number(fleet, "directions", 0, MOST_DIRECTIONS)
        directions = dequantise(fleet, "directions", count * size).reshape(count, size)
        model = replace(self.model, covariance=self.model.covariance + directions.T @ directions)
        return replace(
            self,
            model=model,
            people=_positive(fleet, "people", (classes,), zero=True),
            stranger_distance=float(_positive(fleet, "stranger_distance", (1,))[0]),
            reference=self,
        )

    def marginal(self, kept: np.ndarray) -> "Prior":
        """For a device whose other inputs are always 0. Dropping inputs from a Gaussian drops their
        rows and columns, so this is the model that the `kept` inputs alone would have given.
        """
        covariance = self.model.covariance * np.outer(kept, kept) + np.diag(~kept)
        model = replace(self.model, means=self.model.means * kept, covariance=covariance)
        return replace(
            self,
            model=model,
            stranger_distance=self.stranger_distance * kept.mean(),
            reference=self.reference and self.reference.marginal(kept),
        )


def read_templates(spec: ModelSpec, message: Message) -> np.ndarray | None:
    """The sensors' templates for the orientation search, if the message has any."""
    if "templates" not in message.arrays or not spec.sensors:
        return None
    shape = (spec.classes, sum(sensor.size for sensor in spec.sensors))
    return message.array("templates", shape, np.float32)


def inputs_without(spec: ModelSpec, scaler: Scaler, missing: tuple[str, ...]) -> np.ndarray:
    """Which of the scaler's inputs do not depend on the `missing` channels."""
    task = spec.task
    first, second = np.random.default_rng(0).normal(
        task.mean, task.deviation, (2, 4, task.window, len(task.channels))
    )
    changed = np.where(np.isin(task.channels, missing), second, first)
    same = np.isclose(spec.describe(first), spec.describe(changed), atol=1e-5).all(axis=0)
    return same[scaler.columns]


def _positive(
    message: Message, name: str, shape: tuple[int, ...], zero: bool = False
) -> np.ndarray:
    array = message.array(name, shape, np.float32)
    if array.min() < 0 or not (array.any() if zero else array.all()):
        raise MessageError(f"'{name}' is not positive")
    return array
