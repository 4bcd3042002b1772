"""Adds the device's health and daily totals to a poll now and then, if its owner shares them."""

import json
import logging
import time
import zlib
from collections.abc import Callable
from datetime import timedelta

from semipfl.core.errors import SemiPFLError
from semipfl.preprocessing.quality import BAD_SIGNAL, NOT_WORN
from semipfl.utils.terminal import printable
from semipfl.wire.v1 import coordinator_pb2 as pb
from semipfl_client.connection.link import Link
from semipfl_client.connection.reporting import current_fit
from semipfl_client.consent import read_consent
from semipfl_client.history.days import Diary
from semipfl_client.settings import ClientSettings
from semipfl_client.store import LocalStore
from semipfl_client.trainer import LocalTrainer

log = logging.getLogger(__name__)

_FIRST_INTERVAL = 15.0
_LONGEST_INTERVAL = 3600.0
_REPEAT_SECONDS = 6 * 3600.0
_CLOCK_SLACK_SECONDS = 3600.0
_MOST_DAYS_A_REPORT = 200
_RECENT_DAYS = timedelta(days=2)
_SECONDS_BETWEEN_SCANS_A_DAY = 120.0  # a long history costs more to read, so it is read less often


class HealthReporter:
    """Looks for a change after 15, 30, 60 ... s, so that a new device soon shows, then hourly.

    An unchanged report is repeated every 6 hours: that is how the coordinator learns that samples
    have stopped. Each receipt lists the days that the coordinator holds, so nothing is stored here,
    and a corrected day or a restored coordinator is caught up.
    """

    def __init__(
        self,
        store: LocalStore,
        trainer: LocalTrainer,
        settings: ClientSettings,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._store = store
        self._trainer = trainer
        self._clock = clock
        consent = read_consent(store)
        agreed = consent.health if consent is not None else None
        shares_metrics = settings.share_metrics and not trainer.private
        self.shares_health = shares_metrics and bool(agreed)
        self._shares_days = settings.share_daily_totals and not trainer.private
        if shares_metrics and agreed is None:
            log.info(
                "This folder records no consent to share its health, so the dashboard cannot show "
                "it. Start once with --share-health (--no-share-health ends this note)"
            )
        if settings.share_daily_totals and trainer.private:
            log.warning("This device uses differential privacy, so it sends no daily totals")
        self._interval = _FIRST_INTERVAL
        self._due_at = clock()
        self._repeat_at = clock()
        self._scan_at = clock()
        self._told: object = None
        self._days_held: dict[str, int] | None = None
        self._days_refused: dict[str, int] = {}
        self._refusal = ""
        # The report in flight, what it says but for the age of the samples, and when it was made.
        self._pending: tuple[pb.Health, object, float] | None = None

    def attach(self, request: pb.FetchWorkRequest) -> None:
        """Put a report in `request` if one is due. Until `note` sees an answer, it stays due."""
        if not (self.shares_health or self._shares_days):
            return
        now = self._clock()
        if self._pending is not None and now - self._pending[2] < _FIRST_INTERVAL:
            request.health.CopyFrom(self._pending[0])
        elif now >= self._due_at or self._pending is not None:
            if self._pending is not None:  # its days were not delivered
                self._pending = None
                self._scan_at = now
            self._look(request, now)

    def note(self, request: pb.FetchWorkRequest, answer: pb.FetchWorkResponse) -> None:
        if self._pending is None or not request.HasField("health"):
            return
        health, self._told, _ = self._pending
        self._pending = None
        now = self._clock()
        self._repeat_at = now + _REPEAT_SECONDS
        if not answer.HasField("health_receipt"):  # a coordinator of the first release
            self._due_at = self._repeat_at
            return
        receipt = answer.health_receipt
        if receipt.refusal and receipt.refusal != self._refusal:
            log.warning("The coordinator refused a report: %s", printable(receipt.refusal[:500]))
        self._refusal = receipt.refusal
        if not self._shares_days or (receipt.refusal and not receipt.days_held and not health.days):
            return
        if self._days_held is None or len(health.days) == _MOST_DAYS_A_REPORT:
            self._due_at = now  # there may be days to catch up on
        self._days_held = dict(receipt.days_held)
        for day in health.days:
            if self._days_held.get(day.date) != day.checksum:
                self._days_refused[day.date] = day.checksum

    def send_last(self, link: Link) -> None:
        """Tell all that is new, at the end of a run of a set number of rounds."""
        self._due_at = self._scan_at = self._clock()
        while True:
            request = pb.FetchWorkRequest(leaving=True)
            self.attach(request)
            if not request.HasField("health"):
                return
            try:
                self.note(request, link.fetch(request))
            except SemiPFLError as error:
                log.warning("warning: the dashboard was not told the latest: %s", error)
                return

    def _look(self, request: pb.FetchWorkRequest, now: float) -> None:
        self._due_at = now + self._interval
        self._interval = min(_LONGEST_INTERVAL, 2 * self._interval)
        if now >= self._repeat_at:
            self._days_refused.clear()
        health = pb.Health(shares_days=self._shares_days)
        try:
            diary = Diary.of(self._store)
            said = self._add_health(health, diary) if self.shares_health else None
            if self._days_held is not None:
                self._add_days(health, diary, self._days_held, now)
        except (SemiPFLError, OSError) as error:
            log.warning("warning: the device's health is not reported for now: %s", error)
            return
        if health.days or said != self._told or now >= self._repeat_at:
            self._pending = (health, said, now)
            request.health.CopyFrom(health)

    def _add_health(self, health: pb.Health, diary: Diary) -> object:
        """Returns a value that is equal for as long as there is no news."""
        fit = current_fit(self._trainer)
        if fit is not None:
            health.fit = fit
        recent = diary.recent()
        if recent is None:
            if not self._trainer.window_count:  # else it has samples, and has yet to judge them
                health.wear.SetInParent()
            return fit, health.HasField("wear")
        wear = health.wear
        wear.worn_seconds = recent.worn_seconds
        wear.not_worn_seconds = recent.seconds.get(NOT_WORN, 0.0)
        wear.fault_seconds.update(recent.faults)
        unexplained = recent.seconds.get(BAD_SIGNAL, 0.0) - sum(recent.faults.values())
        if unexplained >= 1:
            wear.fault_seconds[BAD_SIGNAL] = unexplained
        said = wear.SerializeToString(deterministic=True)
        last_sample = diary.last_sample()
        # Samples dated in the future have no age that could be trusted.
        if last_sample is not None and last_sample < time.time() + _CLOCK_SLACK_SECONDS:
            wear.seconds_since_samples = max(0.0, time.time() - last_sample)
        return fit, said, last_sample

    def _add_days(self, health: pb.Health, diary: Diary, held: dict[str, int], now: float) -> None:
        """The days that the coordinator lacks, or holds otherwise. Old ones change seldom."""
        first = None if now >= self._scan_at else diary.today() - _RECENT_DAYS
        scanned = 0
        for day in diary.days(first):
            scanned += 1
            date = day.date.isoformat()
            minutes = {name: round(seconds / 60, 2) for name, seconds in day.seconds.items()}
            checksum = zlib.crc32(json.dumps(minutes, sort_keys=True).encode())
            if checksum not in (held.get(date), self._days_refused.get(date)):
                health.days.add(date=date, minutes=minutes, checksum=checksum)
            if len(health.days) == _MOST_DAYS_A_REPORT:
                return
        if first is None:
            self._scan_at = now + min(_REPEAT_SECONDS, scanned * _SECONDS_BETWEEN_SCANS_A_DAY)
