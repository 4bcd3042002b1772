"""The method interface: all that the server, the client and the simulator know of a method.

A `Method` makes a `ServerAlgorithm` and a `ClientAlgorithm`, which exchange messages and know
nothing of gRPC, SQL or threads. It trains in solo rounds (a short conversation with one device),
in cohort rounds (phases that a group of devices passes together), or in both.
docs/architecture.md walks through them. A "host" is whichever program runs an algorithm.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Literal

import numpy as np

from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.core.model import Model
from semipfl.core.protocol import FIRST_PROTOCOL, ClientInfo, protocol_needed
from semipfl.core.renamed import CLIENT_MEMBERS, METHOD_MEMBERS, join_names
from semipfl.core.settings import Settings, SettingsT
from semipfl.core.task import TaskSpec
from semipfl.core.windows import Windows

NO_MODEL = -1

ClassMeansSharing = Literal["send", "secure", "keep"]


@dataclass(frozen=True)
class Examples:
    """A device's training windows in time order, after `Method.transform`. Read-only."""

    inputs: np.ndarray  # (n, ...)
    labels: np.ndarray  # (n,) an index into the task's classes, or UNLABELLED
    follows: np.ndarray  # (n,) whether a window directly follows the one before it in time


class PrivacyMechanism:
    """Every value derived from a device's data leaves through one. This base changes nothing."""

    private: ClassVar[bool] = False

    def __call__(self, vector: np.ndarray, bound: float) -> np.ndarray:
        """Return what may be sent in place of a flat `vector`, before quantising or masking.

        `bound` is an L2 norm, fixed in advance, that honest vectors seldom exceed. A private
        mechanism clips to it, adds noise, and raises BudgetSpentError when it may send no more.
        """
        return vector


@dataclass(frozen=True)
class DeviceOptions:
    """What the device's owner decides, and the coordinator cannot.

    Attributes:
        release: The privacy mechanism that everything sent must pass through.
        share_statistics: Whether the owner allows statistics of the data to be sent.
        class_means: Whether the wearer's class means are sent, added to a secure sum, or kept.
        receive_only: Whether the device sends no update of any kind.
        missing_channels: The task's channels that the device lacks. Windows hold zeros there.
        quiet: Whether to log nothing about the data, since it is not the wearer's.
    """

    release: PrivacyMechanism = field(default_factory=PrivacyMechanism)
    share_statistics: bool = False
    class_means: ClassMeansSharing = "send"
    receive_only: bool = False
    missing_channels: tuple[str, ...] = ()
    quiet: bool = False


@dataclass(frozen=True)
class RoundMetrics:
    """What a dashboard may show of a device's last round. The host decides whether it is sent.

    Attributes:
        loss: The local training loss.
        mixture: The weight of each base model, by name, if the model is a mixture.
        fit: From 0 to 1, an estimate of how well the model fits the wearer. It needs no labels.
    """

    loss: float | None = None
    mixture: Mapping[str, float] = field(default_factory=dict)
    fit: float | None = None


class ClientAlgorithm(ABC):
    """The device's side of a method.

    Hosts call `restore` (after a restart), then `set_examples`, then the rest, one at a time.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        join_names(cls, CLIENT_MEMBERS)

    @abstractmethod
    def set_examples(self, examples: Examples) -> None:
        """Replace the training data, at start and whenever recordings or labels change."""

    @abstractmethod
    def handle(self, work: Message, seed: int) -> Message:
        """Do one unit of `work` from the server algorithm, and return the reply.

        The coordinator knows `seed`, so it must not seed noise or keys. Raises MessageError for
        work that is malformed or of an unknown kind.
        """

    @abstractmethod
    def refit(self) -> None:
        """Bring the model, if there is one, up to date with the examples, with no coordinator."""

    @abstractmethod
    def model(self) -> Message | None:
        """Return the current model, for `Method.load_model`; None before the first."""

    @abstractmethod
    def model_version(self) -> int:
        """Return the `ServerAlgorithm.version` that the model was built from, or NO_MODEL."""

    @abstractmethod
    def state(self) -> Message:
        """Return all that must survive a restart. The host stores it before it sends a reply."""

    @abstractmethod
    def restore(self, state: Message) -> None:
        """Continue from what `state` returned, in this release or an earlier one."""

    def carry_over(self, state: Message) -> None:  # noqa: B027 (most methods keep nothing)
        """Take what must outlast a revision of the task from the `state` under the one before."""

    def cached(self) -> Mapping[str, str]:
        """Name what the device holds from the coordinator, so that it need not be sent again.

        It reaches `ServerAlgorithm.first_work` as `ClientInfo.cached`: up to 8 entries, with keys
        and values of up to 128 characters. It bypasses the privacy mechanism, so hosts do not
        send a private device's.
        """
        return {}

    def cohort_ready(self) -> bool:
        """Return whether the device wants to be drawn into a cohort round."""
        return False

    def round_metrics(self) -> RoundMetrics:
        """Return the metrics of the last round."""
        return RoundMetrics()


@dataclass(frozen=True)
class Phase:
    """One step of a cohort round. Hosts store it, so the round survives a crash."""

    work: Mapping[str, Message]  # by device
    memo: Message  # handed back to `advance`; its kind names the phase
    deadline_seconds: float


@dataclass(frozen=True)
class Outcome:
    """How a cohort round ended: with an update for `apply`, or aborted for a reason."""

    update: Message | None
    reason: str = ""


class CohortStrategy(ABC):
    """Synchronous rounds. No call here changes the server algorithm: only its `apply` does."""

    # Hosts keep clients of an older protocol out of `ready`. Those still get deliveries.
    min_protocol: int = FIRST_PROTOCOL

    @abstractmethod
    def open(self, ready: Sequence[str], seed: int) -> Phase | None:
        """Draw a cohort from the sorted names in `ready`, and return its first phase.

        Returns None when no round is due.
        """

    @abstractmethod
    def check(self, sent: Message, reply: Message) -> None:
        """Raise MessageError unless `reply` is a well-formed answer to `sent`."""

    @abstractmethod
    def advance(self, memo: Message, replies: Mapping[str, Message]) -> Phase | Outcome:
        """Close the phase that `memo` belongs to, and return the next one or the outcome.

        `replies` are the checked replies that came in time, sorted by device.
        """


class ServerAlgorithm(ABC):
    """The coordinator's side of a method. `device` is always a device's name.

    State changes in `apply`, `forget` and the restores alone, and deterministically, so that a
    replay of the journal rebuilds it bit for bit on any replica. `accept` and `follow_up` may run
    beside any other call. Hosts serialise the rest.
    """

    cohort: CohortStrategy | None = None  # None for a method with no cohort rounds

    @property
    def version(self) -> int:
        """Grows when every device should fetch a new model through `deliver`."""
        return 0

    def first_work(
        self, device: str, seed: int, client: ClientInfo, *, learns: bool
    ) -> Message | None:
        """Return the first work of a solo round if `learns`, and of a delivery otherwise.

        Hosts call this, never `open_round` or `deliver`. Override it to suit the work to
        `client`, which must be sent only the kinds of message that its protocol has.
        """
        return self.open_round(device, seed) if learns else self.deliver(device, seed)

    def open_round(self, device: str, seed: int) -> Message | None:
        """Return the first work of a solo round; None if the method has no solo rounds."""
        return None

    @abstractmethod
    def deliver(self, device: str, seed: int) -> Message:
        """Return the first work of a delivery, which hands over a model and updates nothing."""

    def accept(self, device: str, sent: Message, reply: Message) -> Message | None:
        """Check the `reply` to the solo work `sent`, and return the update to journal, if any.

        Raises MessageError for a malformed reply, which ends the round.
        """
        return None

    def follow_up(self, device: str, sent: Message, reply: Message, seed: int) -> Message | None:
        """Return the next work after an accepted solo `reply`; None ends the conversation."""
        return None

    def apply(self, device: str | None, update: Message) -> None:
        """Apply a journalled `update`; `device` is None for a cohort's.

        It must not fail, and of the per-device states it may change only that of `device`.
        """
        raise MessageError(f"this method takes no '{update.kind}' update")

    @abstractmethod
    def state(self) -> Message:
        """Return a copy of the shared state, with nothing in it that grows with the fleet."""

    @abstractmethod
    def restore(self, state: Message) -> None:
        """Continue from what `state` returned, in this release or an earlier one."""

    def device_state(self, device: str) -> Message | None:
        """Return a copy of what is kept for `device`. Dashboards map its array `embedding`."""
        return None

    def restore_device(self, device: str, state: Message) -> None:
        """Take back what `device_state` returned."""
        raise MessageError("this method keeps no state for a device")

    def forget(self, device: str) -> None:  # noqa: B027 (most methods keep nothing to forget)
        """Drop what is kept for a deleted device."""


class Method(ABC, Generic[SettingsT]):
    """Makes both algorithms for a task. Import torch only inside the calls that need it.

    Attributes:
        name: What `--method` takes.
        settings_model: The class of `settings`.
        added_in: The first protocol whose clients have this method.
        changeable_settings: The settings that a restart of the coordinator may change.
        transform_name: The key of the feature cache. Change it whenever `transform`'s output does.
        most_windows: If the method learns from a sample, a device need hold no more than this.
    """

    name: ClassVar[str]
    settings_model: ClassVar[type[Settings]]
    added_in: ClassVar[int] = FIRST_PROTOCOL
    changeable_settings: ClassVar[frozenset[str]] = frozenset()
    transform_name: str = "raw"
    most_windows: int | None = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        join_names(cls, METHOD_MEMBERS)

    def __init__(self, task: TaskSpec, settings: SettingsT) -> None:
        self.task = task
        self.settings = settings

    def min_protocol(self) -> int:
        """Return the oldest protocol that can join this run. Older clients are told to upgrade.

        Extend it when an old setting gains a value that older clients do not know.
        """
        return max(self.added_in, protocol_needed(self.settings), protocol_needed(self.task))

    def transform(self, windows: np.ndarray) -> np.ndarray:
        """Turn raw (window, time, channel) float32 into model inputs, each window on its own."""
        return windows

    def input_dtype(self) -> np.dtype:
        """Return the type of one transformed window, shape included."""
        blank = self.transform(np.zeros((1, self.task.window, len(self.task.channels)), np.float32))
        return np.dtype((blank.dtype, blank.shape[1:]))

    def transform_all(self, windows: Windows) -> np.ndarray:
        """Return `transform` of all `windows`, computed a batch at a time to bound memory."""
        inputs = np.empty(len(windows), self.input_dtype())
        filled = 0
        for batch in windows.batches():
            inputs[filled : filled + len(batch)] = self.transform(batch)
            filled += len(batch)
        return inputs

    def examples(self, windows: Windows) -> Examples:
        """Return `windows` as a client algorithm takes them."""
        return Examples(self.transform_all(windows), windows.labels, windows.follows)

    def works_without_sensors(self) -> bool:
        """Return whether a device may lack some of the task's channels."""
        return False

    def learns_new_classes(self) -> bool:
        """Return whether devices' labels can teach a class that the reference lacks."""
        return True

    def fewest_devices(self) -> int:
        """Return the number of devices without which no round can take place."""
        return 1

    @abstractmethod
    def default_rounds(self, devices: int) -> int:
        """Return the rounds in all for that many devices; 0 if the method only delivers a model."""

    @abstractmethod
    def coordinator(
        self, reference: Mapping[str, Windows], seed: int, state: Message | None = None
    ) -> ServerAlgorithm:
        """Return the server algorithm, given the labelled windows of each `reference` subject.

        With a stored `state` it continues from that, and skips pre-training.
        """

    @abstractmethod
    def device(self, options: DeviceOptions) -> ClientAlgorithm:
        """Return a client algorithm with no examples and no model."""

    @abstractmethod
    def load_model(self, model: Message) -> Model:
        """Open what `ClientAlgorithm.model` returned. Raises MessageError if it does not fit."""

    @abstractmethod
    def to_onnx(self, model: Message) -> bytes:
        """Return a graph from `windows`, raw (batch, time, channel) float32, to `probabilities`."""


join_names(ClientAlgorithm, CLIENT_MEMBERS)
join_names(Method, METHOD_MEMBERS)

AnyMethod = Method[Any]
