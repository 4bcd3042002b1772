"""A coordinator and its devices in one process.

Seeds, order and encoding are the server's, so that a networked run in the same order gives the
same models bit for bit.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from itertools import count

from semipfl.core.errors import BudgetSpentError, MessageError, StateError
from semipfl.core.message import Message
from semipfl.core.method import (
    AnyMethod,
    ClientAlgorithm,
    DeviceOptions,
    Examples,
    Outcome,
    Phase,
    ServerAlgorithm,
)
from semipfl.core.protocol import FIRST_PROTOCOL, PROTOCOL, ClientInfo, bounded_cached
from semipfl.core.windows import Windows
from semipfl.privacy import GaussianMechanism
from semipfl.utils.seeds import cohort_seed, phase_seed, step_seed
from semipfl.wire.codec import decode, encode


class Federation:
    """Faults are injected through two attributes.

    `drops(device, work)` says whether the device misses that work. `tamper(device, work, reply)`
    returns the reply that arrives; while it is set, a refused reply is listed in `refusals`
    instead of ending the run.
    """

    def __init__(
        self,
        method: AnyMethod,
        reference: Mapping[str, Windows],
        seed: int,
        state: Message | None = None,
    ) -> None:
        self.method = method
        self.seed = seed
        self.coordinator = method.coordinator(reference, seed, state)
        self.devices: dict[str, ClientAlgorithm] = {}
        self.protocols: dict[str, int] = {}  # of the devices that stand for an older release
        self.rounds_completed = 0
        self.device_rounds: Counter[str] = Counter()
        self.cohorts_opened = 0
        self.bytes_down = 0  # to the devices
        self.bytes_up = 0
        self.spent: set[str] = set()  # devices with no privacy budget left
        self.refusals: list[tuple[str, str]] = []  # (device, reason)
        self.drops: Callable[[str, Message], bool] | None = None
        self.tamper: Callable[[str, Message, Message], Message] | None = None
        self._budgets: dict[str, GaussianMechanism] = {}
        self._turn = 0

    def add_device(
        self, name: str, examples: Examples, options: DeviceOptions | None = None
    ) -> ClientAlgorithm:
        options = options or DeviceOptions()
        if isinstance(options.release, GaussianMechanism):
            self._budgets[name] = options.release
        algorithm = self.method.device(options)
        algorithm.set_examples(examples)
        self.devices[name] = algorithm
        return algorithm

    def run(self, rounds: int | None = None) -> None:
        """Run up to `rounds` rounds, failed ones included, then deliver the models."""
        if rounds is None:
            rounds = self.method.default_rounds(len(self.devices))
        for _ in range(rounds):
            if self.cohort_round() is None and not self._next_solo_round():
                break
        self.deliver_models()

    def solo_round(self, name: str) -> bool:
        """Whether the device completed a round."""
        work = self._open_solo(name)
        return work is not None and self._converse(name, work, is_round=True)

    def cohort_round(self) -> Outcome | None:
        """How the round ended; None if none was due. An aborted round does not count."""
        strategy = self.coordinator.cohort
        if strategy is None:
            return None
        seed = cohort_seed(self.seed, self.cohorts_opened)
        oldest = getattr(strategy, "min_protocol", FIRST_PROTOCOL)
        ready = [
            name
            for name, algorithm in sorted(self.devices.items())
            if name not in self.spent
            and algorithm.cohort_ready()
            and self._client(name).protocol >= oldest
        ]
        stage: Phase | Outcome | None = strategy.open(ready, seed)
        if stage is None:
            return None
        self.cohorts_opened += 1
        replies: dict[str, Message] = {}
        index = 0
        while isinstance(stage, Phase):
            replies = {}
            for name, work in sorted(stage.work.items()):
                try:
                    sent, reply = self._exchange(name, work, phase_seed(seed, name, index))
                    if reply is not None:
                        strategy.check(sent, reply)
                        replies[name] = reply
                except MessageError as error:
                    self._refuse(name, error)
            stage = strategy.advance(_as_stored(stage.memo), replies)
            index += 1
        if stage.update is not None:
            self.coordinator.apply(None, _as_stored(stage.update))
            self.rounds_completed += 1
            self.device_rounds.update(replies.keys())
        return stage

    def deliver_models(self) -> None:
        """Bring every device up to date. That costs no privacy, so spent devices take part."""
        for name, algorithm in self.devices.items():
            if algorithm.model_version() < self.coordinator.version:
                work = self._first_work(name, learns=False)
                if work is not None:
                    self._converse(name, work, is_round=False)

    def model(self, name: str) -> Message:
        model = self.devices[name].model()
        if model is None:
            cause = ": its privacy budget ran out first" if name in self.spent else ""
            raise StateError(f"the device '{name}' has no model{cause}")
        return model

    def _next_solo_round(self) -> bool:
        names = list(self.devices)
        for _ in names:
            name = names[self._turn % len(names)]
            self._turn += 1
            work = self._open_solo(name)
            if work is None:
                continue
            if self._converse(name, work, is_round=True) or name not in self.spent:
                return True
        return False

    def _open_solo(self, name: str) -> Message | None:
        if name in self.spent:
            return None
        return self._first_work(name, learns=True)

    def _first_work(self, name: str, *, learns: bool) -> Message | None:
        seed = self._step_seed(name, 0)
        # A test's stand-in need not derive from the interface, so it may lack the defaults.
        default = partial(ServerAlgorithm.first_work, self.coordinator)
        first_work = getattr(self.coordinator, "first_work", default)
        return first_work(name, seed, self._client(name), learns=learns)

    def _client(self, name: str) -> ClientInfo:
        protocol = self.protocols.get(name, PROTOCOL)
        cached: Mapping[str, str] = (
            getattr(self.devices[name], "cached", dict)() if protocol > FIRST_PROTOCOL else {}
        )
        return ClientInfo(protocol, bounded_cached(cached))

    def _converse(self, name: str, first: Message, *, is_round: bool) -> bool:
        work = first
        for step in count():
            try:
                sent, reply = self._exchange(name, work, self._step_seed(name, step))
                if reply is None:
                    return False
                update = self.coordinator.accept(name, sent, reply)
            except MessageError as error:
                self._refuse(name, error)
                return False
            more = self.coordinator.follow_up(name, sent, reply, self._step_seed(name, step + 1))
            if update is not None and is_round:
                self.coordinator.apply(name, _as_stored(update))
            if more is None:
                break
            work = more
        if is_round:
            self.rounds_completed += 1
            self.device_rounds[name] += 1
        return True

    def _exchange(self, name: str, work: Message, seed: int) -> tuple[Message, Message | None]:
        """The work and its reply, each as it came off the wire; no reply if the device is gone."""
        if self.drops is not None and self.drops(name, work):
            return work, None
        payload = encode(work)
        self.bytes_down += payload.ByteSize()
        sent = decode(payload)
        try:
            reply = self.devices[name].handle(sent, seed)
        except BudgetSpentError:
            self.spent.add(name)
            return sent, None
        if name in self._budgets and self._budgets[name].spent:
            self.spent.add(name)  # it finishes this round and starts no other
        if self.tamper is not None:
            reply = self.tamper(name, sent, reply)
        payload = encode(reply)
        self.bytes_up += payload.ByteSize()
        reply = decode(payload)
        reply.require_finite()
        return sent, reply

    def _refuse(self, name: str, error: MessageError) -> None:
        if self.tamper is None:
            raise MessageError(f"the round of device '{name}' failed: {error}") from error
        self.refusals.append((name, str(error)))

    def _step_seed(self, name: str, step: int) -> int:
        return step_seed(self.seed, name, self.device_rounds[name], step)


def _as_stored(message: Message) -> Message:
    """What the server's journal would hand back."""
    return decode(encode(message))
