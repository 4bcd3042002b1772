"""When a quiet daemon, one with neither --pause nor --rounds, finds a round worth its cost."""

import logging
import time
from collections.abc import Callable
from typing import Literal

from semipfl.core.errors import DamagedStateError
from semipfl.core.settings import Settings
from semipfl_client.store import LocalStore, read_record
from semipfl_client.trainer import LocalTrainer

log = logging.getLogger(__name__)

_DAY = 86_400.0
_LEAST_BURST = 16  # room for a new fleet's model to settle
_MOST_A_DAY = 4
_BYTES_A_DAY = 3e6
_LABELS_CHANGED = 0.1
_WINDOWS_CHANGED = 0.25


class LastRound(Settings):
    """What the device's last solo round was based on."""

    at: float
    model_version: int
    terms: str
    windows: int
    label_counts: dict[str, int]
    fingerprint: int


class PaceRecord(Settings):
    """The file pace.json. `rounds` and `deliveries` are what was used of each allowance `at`."""

    format: Literal[1] = 1
    at: float = 0.0
    rounds: float = 0.0
    deliveries: float = 0.0
    per_day: float = _MOST_A_DAY
    awaits_average: bool = False
    last_round: LastRound | None = None
    revision_id: str = ""
    renewed_at: float = 0.0


class Pace:
    """Two token buckets, of rounds and of deliveries, bound what any coordinator can cause.

    Each holds enough for a method's whole training, and refills by 4 a day, or fewer where that
    would move or write more than 3 MB. A revision starts the training again, so it fills them,
    at most once a day.
    """

    def __init__(
        self, store: LocalStore, trainer: LocalTrainer, clock: Callable[[], float] = time.time
    ) -> None:
        self._store = store
        self._trainer = trainer
        self._clock = clock
        self._file = store.folder / "pace.json"
        self._burst = max(_LEAST_BURST, trainer.method.default_rounds(1))
        try:
            self._record = read_record(self._file, PaceRecord) or PaceRecord()
        except DamagedStateError as error:
            log.warning("warning: %s; it will be made again", error)
            self._record = PaceRecord()

    def may_train(self) -> bool:
        return self._current().rounds + 1 <= self._burst

    def wants_solo_round(self, fleet_version: int | None) -> bool:
        return not self._trainer.has_model or (self.may_train() and self._is_due(fleet_version))

    def takes_delivery(self) -> bool:
        """A device that may not train waits for its next round, unless a cohort owes it a model."""
        record = self._current()
        if not self._trainer.has_model:
            return True
        return record.deliveries + 1 <= self._burst if self.may_train() else record.awaits_average

    def basis(self) -> LastRound:
        """Take it before a round, so that data that comes meanwhile counts as a change."""
        trainer = self._trainer
        return LastRound(
            at=self._clock(),
            model_version=trainer.model_version(),
            terms=trainer.terms,
            windows=trainer.window_count,
            label_counts=trainer.label_counts,
            fingerprint=trainer.data_fingerprint,
        )

    def did_solo_round(self, basis: LastRound, cost_bytes: int) -> None:
        basis = basis.model_copy(update={"model_version": self._trainer.model_version()})
        self._use("rounds", cost_bytes, last_round=basis, awaits_average=False)

    def did_cohort_round(self, cost_bytes: int) -> None:
        self._use("rounds", cost_bytes, awaits_average=True)

    def took_delivery(self, cost_bytes: int) -> None:
        self._use("deliveries", cost_bytes, awaits_average=False)

    def _is_due(self, fleet_version: int | None) -> bool:
        last = self._record.last_round
        now = self.basis()
        if last is None or last.terms != now.terms:
            return True
        if max(now.model_version, fleet_version or 0) > last.model_version:
            return True
        day_passed = abs(now.at - last.at) > _DAY
        if self._trainer.private:  # asking for a round must say nothing of the data
            return day_passed
        labels = sum(abs(n - last.label_counts.get(c, 0)) for c, n in now.label_counts.items())
        new_class = any(n and not last.label_counts.get(c) for c, n in now.label_counts.items())
        return (
            new_class
            or labels > _LABELS_CHANGED * sum(last.label_counts.values())
            or abs(now.windows - last.windows) > _WINDOWS_CHANGED * last.windows
            or (day_passed and now.fingerprint != last.fingerprint)
        )

    def _current(self) -> PaceRecord:
        now = self._clock()
        record = self._record
        if now < record.at:  # the clock was set back
            record = self._record = record.model_copy(update={"at": now})
        revision_id = self._trainer.assignment.revision_id
        if revision_id != record.revision_id and abs(now - record.renewed_at) > _DAY:
            record = self._record = PaceRecord(
                at=now, last_round=record.last_round, revision_id=revision_id, renewed_at=now
            )
        refill = (now - record.at) / _DAY * record.per_day
        rounds = max(0.0, record.rounds - refill)
        deliveries = max(0.0, min(record.deliveries, self._burst) - refill)
        return record.model_copy(update={"at": now, "rounds": rounds, "deliveries": deliveries})

    def _use(self, allowance: str, cost_bytes: int, **changes: object) -> None:
        record = self._current()
        changes[allowance] = getattr(record, allowance) + 1
        per_day = min(_MOST_A_DAY, _BYTES_A_DAY / max(cost_bytes, 1))
        # A delivery is the cheaper of the two, so it may only lower the rate.
        changes["per_day"] = per_day if allowance == "rounds" else min(per_day, record.per_day)
        self._record = record.model_copy(update=changes)
        self._store.write(self._file, self._record.model_dump_json(indent=2).encode())
