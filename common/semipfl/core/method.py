"""The one seam between a method and its hosts: the server, the client and the simulator.

A method is two halves that exchange messages and know nothing of gRPC, SQL or threads. It trains
in solo rounds (a short conversation with one device), in cohort rounds (phases that a group of
devices passes together), or in both. docs/architecture.md walks through them.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic

import numpy as np

from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.core.settings import Settings, SettingsT
from semipfl.core.task import TaskSpec
from semipfl.core.windows import Windows

NO_MODEL = -1


@dataclass(frozen=True)
class Examples:
    """A device's training windows in time order, as `Method.view` shows them. Read-only."""

    inputs: np.ndarray  # (n, ...)
    labels: np.ndarray  # (n,) an index into the task's classes, or UNLABELLED
    follows: np.ndarray  # (n,) whether a window directly follows the one before it in time


class PrivacyMechanism:
    """The gate for every value derived from a device's data. This one lets all through."""

    private: ClassVar[bool] = False

    def __call__(self, vector: np.ndarray, bound: float) -> np.ndarray:
        """Pass one flat vector, before it is quantised or masked.

        `bound` is a norm, fixed in advance, that honest vectors seldom exceed. A private release
        clips to it, adds noise, and raises BudgetSpentError when it may send no more.
        """
        return vector


@dataclass(frozen=True)
class DeviceOptions:
    """What the device's owner decides, and the coordinator cannot."""

    release: PrivacyMechanism = field(default_factory=PrivacyMechanism)
    share_statistics: bool = False


@dataclass(frozen=True)
class RoundMetrics:
    """What a dashboard may show of a device's last round. The host decides whether it is sent."""

    loss: float | None = None
    mixture: Mapping[str, float] = field(default_factory=dict)


class Model(ABC):
    @abstractmethod
    def probabilities(self, inputs: np.ndarray) -> np.ndarray:
        """Class probabilities for viewed windows, each window on its own."""

    def embed(self, inputs: np.ndarray) -> np.ndarray:
        """What the classifier sees of each window, for plots."""
        return inputs


class ClientAlgorithm(ABC):
    """Hosts call `restore` (after a restart), then `set_examples`, then the rest, one at a time."""

    @abstractmethod
    def set_examples(self, examples: Examples) -> None:
        """Take the training data, at start and whenever recordings or labels change."""

    @abstractmethod
    def handle(self, work: Message, seed: int) -> Message:
        """Do one unit of work and return the reply. The coordinator knows `seed`."""

    @abstractmethod
    def refit(self) -> None:
        """Bring the model, if there is one, up to date with the examples, with no coordinator."""

    @abstractmethod
    def model(self) -> Message | None:
        """The current model, for `Method.load_model`."""

    @abstractmethod
    def model_version(self) -> int:
        """The coordinator's `version` that the model was built from, or NO_MODEL."""

    @abstractmethod
    def state(self) -> Message:
        """All that must survive a restart. The host stores it before it sends a reply."""

    @abstractmethod
    def restore(self, state: Message) -> None: ...

    def cohort_ready(self) -> bool:
        """Whether the device wants to be drawn into a cohort round."""
        return False

    def round_metrics(self) -> RoundMetrics:
        return RoundMetrics()


@dataclass(frozen=True)
class Phase:
    """One step of a cohort round. Hosts store it, so the round survives a crash."""

    work: Mapping[str, Message]  # by device
    memo: Message  # handed back to `advance`; its kind names the phase
    deadline_seconds: float


@dataclass(frozen=True)
class Outcome:
    """How a cohort round ended: with an update, or aborted for a reason."""

    update: Message | None
    reason: str = ""


class CohortStrategy(ABC):
    """Synchronous rounds. No call changes the coordinator half: only `apply` does."""

    @abstractmethod
    def open(self, ready: Sequence[str], seed: int) -> Phase | None:
        """Draw a cohort from the sorted names of ready devices; None when no round is due."""

    @abstractmethod
    def check(self, sent: Message, reply: Message) -> None:
        """Raise MessageError unless `reply` is a well-formed answer to `sent`."""

    @abstractmethod
    def advance(self, memo: Message, replies: Mapping[str, Message]) -> Phase | Outcome:
        """Go on with the checked replies that came in time, sorted by device."""


class ServerAlgorithm(ABC):
    """State changes in `apply`, `forget` and the restores alone, and deterministically, so that a
    replay of the journal rebuilds it bit for bit on any replica.

    `accept` and `follow_up` may run beside any other call. Hosts serialise the rest.
    """

    cohort: CohortStrategy | None = None

    @property
    def version(self) -> int:
        """Grows when every device should fetch a new model through `deliver`."""
        return 0

    def open_round(self, device: str, seed: int) -> Message | None:
        """The first work of a solo round; None if the method has no solo rounds."""
        return None

    @abstractmethod
    def deliver(self, device: str, seed: int) -> Message:
        """The first work of a solo conversation that hands over a model and teaches us nothing."""

    def accept(self, device: str, sent: Message, reply: Message) -> Message | None:
        """Check a solo reply, raising MessageError, and return the update to journal, if any."""
        return None

    def follow_up(self, device: str, sent: Message, reply: Message, seed: int) -> Message | None:
        """The next work after an accepted solo reply; None ends the conversation."""
        return None

    def apply(self, device: str | None, update: Message) -> None:
        """Apply a journalled update; `device` is None for a cohort's.

        It must not fail, and of the per-device states it may change only that of `device`.
        """
        raise MessageError(f"this method takes no '{update.kind}' update")

    @abstractmethod
    def state(self) -> Message:
        """A copy of the shared state, with nothing in it that grows with the fleet."""

    @abstractmethod
    def restore(self, state: Message) -> None: ...

    def device_state(self, device: str) -> Message | None:
        """A copy of what is kept for one device. Dashboards map an array named `embedding`."""
        return None

    def restore_device(self, device: str, state: Message) -> None:
        raise MessageError("this method keeps no state for a device")

    def forget(self, device: str) -> None:  # noqa: B027 (most methods keep nothing to forget)
        """Drop what is kept for a deleted device."""


class Method(ABC, Generic[SettingsT]):
    """Makes the halves. Its module stays light: torch is imported inside the calls that need it."""

    name: ClassVar[str]
    settings_model: ClassVar[type[Settings]]
    # Hosts cache views on disk under this name, so it changes whenever the view's output does.
    transform_name: str = "raw"

    def __init__(self, task: TaskSpec, settings: SettingsT) -> None:
        self.task = task
        self.settings = settings

    def transform(self, windows: np.ndarray) -> np.ndarray:
        """Turn raw (window, time, channel) float32 into model inputs, each window on its own."""
        return windows

    def input_dtype(self) -> np.dtype:
        """The type of one viewed window, shape included."""
        blank = self.transform(np.zeros((1, self.task.window, len(self.task.channels)), np.float32))
        return np.dtype((blank.dtype, blank.shape[1:]))

    def transform_all(self, windows: Windows) -> np.ndarray:
        """`view`, a batch at a time."""
        inputs = np.empty(len(windows), self.input_dtype())
        filled = 0
        for batch in windows.batches():
            inputs[filled : filled + len(batch)] = self.transform(batch)
            filled += len(batch)
        return inputs

    def examples(self, windows: Windows) -> Examples:
        return Examples(self.transform_all(windows), windows.labels, windows.follows)

    def fewest_devices(self) -> int:
        """With fewer, no round can take place."""
        return 1

    @abstractmethod
    def default_rounds(self, devices: int) -> int:
        """Rounds in all for a fleet of this size; 0 for a method that only delivers a model."""

    @abstractmethod
    def coordinator(
        self, reference: Mapping[str, Windows], seed: int, state: Message | None = None
    ) -> ServerAlgorithm:
        """From each server subject's windows. With a stored `state`, skip pre-training."""

    @abstractmethod
    def device(self, options: DeviceOptions) -> ClientAlgorithm: ...

    @abstractmethod
    def load_model(self, model: Message) -> Model: ...

    @abstractmethod
    def to_onnx(self, model: Message) -> bytes:
        """A graph from `windows`, raw (batch, time, channel) float32, to `probabilities`."""


AnyMethod = Method[Any]
