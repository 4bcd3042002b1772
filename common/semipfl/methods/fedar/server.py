"""Scheduled updates: a run of averaging rounds, after which every device gets the new model."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from semipfl.core.message import Message
from semipfl.core.method import Outcome, Phase
from semipfl.federated.averaging import AveragingServer, AveragingStrategy
from semipfl.methods.fedar.settings import FedARSettings


class FedARServer(AveragingServer):
    def __init__(
        self,
        settings: FedARSettings,
        parameters: np.ndarray,
        fixed: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        super().__init__(settings, parameters, fixed)
        self.settings = settings
        self.last_round_time = 0.0  # kept only under a schedule
        self.cohort = ScheduledStrategy(self)

    @property
    def version(self) -> int:
        return self.rounds // self.settings.rounds_per_update

    def resting(self, now: float) -> bool:
        """Whether this period's update is complete. Periods count from midnight UTC."""
        period = self.settings.update_hours * 3600
        if not period or self.rounds % self.settings.rounds_per_update:
            return False
        return now // period == self.last_round_time // period

    def apply(self, device: str | None, update: Message) -> None:
        super().apply(device, update)
        self.last_round_time = update.meta.get("time", 0.0)

    def state(self) -> Message:
        state = super().state()
        return replace(state, meta={**state.meta, "last_round_time": self.last_round_time})

    def restore(self, state: Message) -> None:
        super().restore(state)
        self.last_round_time = state.meta["last_round_time"]


class ScheduledStrategy(AveragingStrategy):
    def __init__(self, coordinator: FedARServer) -> None:
        super().__init__(coordinator.settings, coordinator)
        self._scheduled = coordinator

    def open(self, ready: Sequence[str], seed: int) -> Phase | None:
        return None if self._scheduled.resting(time.time()) else super().open(ready, seed)

    def advance(self, memo: Message, replies: Mapping[str, Message]) -> Phase | Outcome:
        step = super().advance(memo, replies)
        if isinstance(step, Outcome) and step.update and self._scheduled.settings.update_hours:
            # The time goes into the journal, so that a replay needs no clock.
            return Outcome(replace(step.update, meta={**step.update.meta, "time": time.time()}))
        return step
