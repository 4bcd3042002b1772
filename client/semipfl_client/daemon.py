"""The edge daemon from start to finish."""

import contextlib
import itertools
import logging
import threading
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from semipfl.core.errors import MissingSensorError, SemiPFLError, StateError
from semipfl.core.protocol import PROTOCOL, protocol_needed
from semipfl.loading.source import source_files
from semipfl.preprocessing.options import ReadOptions
from semipfl.utils.files import locked_state_folder
from semipfl.wire.invite import Invite
from semipfl.wire.versions import ClientVersion
from semipfl_client import sensors
from semipfl_client.background import Background
from semipfl_client.connection.enrolment import enrolment_remedy, resolve_identity
from semipfl_client.connection.health import HealthReporter
from semipfl_client.connection.link import Link, RefusedError
from semipfl_client.connection.pace import Pace
from semipfl_client.connection.reporting import shareable_problem
from semipfl_client.connection.retry import StoppedError, until_reachable
from semipfl_client.connection.round_loop import RoundLoop
from semipfl_client.consent import settle_consent
from semipfl_client.following import Follower, keep_live_layout, store_assignment
from semipfl_client.history.keeper import keeping_history
from semipfl_client.history.zones import client_zone
from semipfl_client.repair import repair_folder
from semipfl_client.settings import ClientSettings, require_task_window
from semipfl_client.store import Assignment, LocalStore
from semipfl_client.trainer import LocalTrainer
from semipfl_client.watcher import Watcher, log_training_data

if TYPE_CHECKING:
    from semipfl_client.live.service import LiveService

log = logging.getLogger(__name__)

T = TypeVar("T")

_FIRST_CONTACT_SECONDS = 45.0
_REFRESH_SECONDS = 3.0
_LONGEST_RETRY_SECONDS = 900.0


def run_daemon(settings: ClientSettings, read_options: ReadOptions, stop: threading.Event) -> None:
    """Returns when `stop` is set, after the rounds that were asked for, or when --stdin ends."""
    invite = Invite.load(settings.invite) if settings.invite else None
    if settings.data:  # a missing file shows before the network is tried
        source_files(settings.data, read_options)
    with locked_state_folder(settings.state), contextlib.suppress(StoppedError):
        _Daemon(settings, read_options, invite).run(stop)


class _Daemon:
    def __init__(
        self, settings: ClientSettings, read_options: ReadOptions, invite: Invite | None
    ) -> None:
        self._settings = settings
        self._stop = threading.Event()
        self._invite_secret = invite.secret if invite else ""
        self._store = LocalStore(settings.state)
        self._stored_identity = self._store.identity()
        self._identity = resolve_identity(self._stored_identity, invite, settings)
        settle_consent(self._store, settings)
        repair_folder(self._store)
        # One start without the zone would move every day of the history, and every dated label.
        zone = read_options.timezone or client_zone(self._store)
        self._read_options = read_options.model_copy(update={"timezone": zone})
        self._link = Link(self._identity)
        self._live: LiveService | None = None
        if settings.takes_live_samples:
            from semipfl_client.live import service  # an HTTP server costs memory

            self._live = service.LiveService(settings, self._read_options, self._store)

    def run(self, stop: threading.Event) -> None:
        _when_set(stop, self._stop.set)
        _when_set(self._stop, self._link.interrupt)
        with contextlib.ExitStack() as stack:
            stack.callback(self._link.close)
            if self._live is not None:
                stack.callback(self._live.close)
            background = stack.enter_context(Background(self._stop))
            stack.enter_context(contextlib.suppress(StoppedError))
            known = self._known_assignment() if self._identity.enrolled else None
            trainer, watcher = self._resume(known) if known else self._join()
            if trainer.assignment.task.missing_channels:
                log.warning("warning: %s", sensors.describe_missing(trainer.assignment.task))
            self._follower = Follower(self._store, self._settings, trainer, watcher)
            self._store.save_source(self._settings.data, self._read_options)
            # All of this runs before the coordinator is needed, and goes on while it is away.
            background.start("watcher", lambda: watcher.run(trainer, self._stop))
            health = HealthReporter(self._store, trainer, self._settings)
            with contextlib.ExitStack() as working:
                working.enter_context(keeping_history(self._store, self._stop, trainer.paused))
                if self._live is not None:
                    name = self._identity.name
                    task = self._follower.current
                    working.enter_context(self._live.running(task, name, background))
                with contextlib.suppress(StoppedError):
                    self._train(trainer, health, joined=not known)
            if not self._stop.is_set():
                health.send_last(self._link)

    def _known_assignment(self) -> Assignment | None:
        """The stored one, completed with the fields that an earlier release was not sent."""
        stored = self._store.assignment()
        incomplete = self._store.assignment_protocol() < PROTOCOL
        if stored is not None and incomplete and (offered := self._offered_now(stored)):
            stored = sensors.without(offered, stored.task.missing_channels)
            store_assignment(self._store, stored)
        return stored

    def _offered_now(self, stored: Assignment) -> Assignment | None:
        with contextlib.suppress(SemiPFLError):  # `_rejoin` reports these
            offered = self._link.assignment(timeout=_REFRESH_SECONDS)
            if offered.run_id == stored.run_id:
                return offered
        return None

    def _resume(self, stored: Assignment) -> tuple[LocalTrainer, Watcher]:
        """A bad file that a running daemon would skip must not keep it from starting again."""
        try:
            trainer, watcher = self._make_trainer(stored, strict=False)
        except SemiPFLError:
            # The labels or rules may be meant for a revision that came while the device was off.
            offered = self._offered_now(stored)
            if offered is None or offered.revision_id == stored.revision_id:
                raise
            trainer, watcher = self._make_trainer(offered, strict=False)
        if trainer.assignment != stored:
            store_assignment(self._store, trainer.assignment)
        trainer.catch_up()
        return trainer, watcher

    def _join(self) -> tuple[LocalTrainer, Watcher]:
        """The data is checked before enrolling, so a mistake costs neither invite nor name."""
        assignment = self._on_first_contact(self._first_assignment)
        self._require_same_run(assignment)
        trainer, watcher = self._make_trainer(assignment, strict=True)
        self._store.save_identity(self._identity)
        try:
            self._on_first_contact(lambda: self._link.enrol(self._invite_secret))
        except RefusedError as error:
            raise RefusedError(enrolment_remedy(error, enrolling=True)) from None
        store_assignment(self._store, trainer.assignment)
        self._store.save_identity(self._identity.model_copy(update={"enrolled": True}))
        log.info("Enrolled as %s at %s", self._identity.name, self._identity.address)
        return trainer, watcher

    def _first_assignment(self) -> Assignment:
        if self._stored_identity is not None:
            with contextlib.suppress(RefusedError):  # an earlier try may have used the invite up
                return self._link.assignment()
        return self._link.assignment(self._invite_secret)

    def _rejoin(self, trainer: LocalTrainer) -> None:
        # A changed invite is stored only once it has proved to lead to our own coordinator.
        stored = self._stored_identity
        try:
            if stored is not None and stored.ca_pem != self._identity.ca_pem:
                assignment = self._on_first_contact(self._link.assignment)
            else:
                assignment = until_reachable(self._link.assignment, self._stop)
        except RefusedError as error:
            raise RefusedError(enrolment_remedy(error, enrolling=False)) from None
        self._require_same_run(assignment)
        with trainer.paused():
            if assignment.revision_id != trainer.assignment.revision_id:
                self._follower.follow(assignment)
            else:
                self._take_settings(assignment, trainer)
        self._store.save_identity(self._identity)
        log.info("Resumed as %s at %s", self._identity.name, self._identity.address)

    def _take_settings(self, offered: Assignment, trainer: LocalTrainer) -> None:
        """Take the settings that this device lacked, and those that a run may change."""
        running = trainer.assignment
        changeable = trainer.method.changeable_settings
        settings = offered.settings | {
            key: value
            for key, value in running.settings.items()
            if key not in changeable or key not in offered.settings
        }
        if settings != running.settings:
            trainer.reassign(running.model_copy(update={"settings": settings}))
            changed = (key for key in settings if settings[key] != running.settings.get(key))
            log.info("New settings: %s", ", ".join(f"{key}={settings[key]}" for key in changed))
        running_as = self._store.assignment_protocol()
        task = self._store.require_assignment().task
        if running_as < PROTOCOL:
            task = sensors.without(offered, task.missing_channels).task
        self._store.save_assignment(running.model_copy(update={"settings": settings, "task": task}))
        if running_as < PROTOCOL and protocol_needed(task) > protocol_needed(running.task):
            # The data was read without fields that matter, so ask for work that needs none.
            self._link.version = ClientVersion(running_as)
            log.warning("Training as protocol %d until the next restart", running_as)

    def _require_same_run(self, offered: Assignment) -> None:
        stored = self._store.assignment()
        if stored is not None and stored.run_id != offered.run_id:
            raise StateError(
                f"{self._settings.state} holds a model from another coordinator's run: "
                "use a new --state"
            )

    def _make_trainer(self, offered: Assignment, *, strict: bool) -> tuple[LocalTrainer, Watcher]:
        settings = self._settings
        stored = self._store.assignment()
        own = sensors.own_assignment(offered, stored, settings)
        try:
            return self._read_for(own, strict=strict)
        except MissingSensorError as error:
            # Only a new device's files can show that it has no such sensor, and only all of them.
            undecided = stored is None and settings.missing_channels is None
            own = sensors.without(own, error.channels)  # other methods need every channel
            source = settings.data if undecided else None
            if not (source and sensors.absent_from_all(source, self._read_options, offered.task)):
                raise sensors.with_remedy(error) from None
        return self._read_for(own, strict=strict)

    def _read_for(self, assignment: Assignment, *, strict: bool) -> tuple[LocalTrainer, Watcher]:
        require_task_window(assignment.task, self._settings.window)
        if self._live is not None:
            self._live.check(assignment.task)
        method = assignment.make_method()
        keep_live_layout(self._store, assignment)
        watcher = Watcher(self._settings, self._read_options, method, self._store)
        data = watcher.first_data(strict=strict)
        trainer = LocalTrainer(self._store, assignment, method, self._settings, data)
        log_training_data(trainer)
        return trainer, watcher

    def _train(self, trainer: LocalTrainer, health: HealthReporter, *, joined: bool) -> None:
        """With live samples, nothing that comes of talking to the coordinator ends the daemon."""
        pace = Pace(self._store, trainer) if self._settings.quiet else None
        rejoin = partial(self._rejoin, trainer)
        loop = RoundLoop(self._link, trainer, self._settings, self._stop, pace, rejoin, health)
        for failures in itertools.count():
            try:
                if failures or not joined:
                    rejoin()
                return self._run_rounds(loop, trainer)
            except StoppedError:
                raise
            except Exception as error:
                if self._live is None:
                    raise
                unexpected = not isinstance(error, SemiPFLError)
                log.warning(
                    "No training for now: %s. Predictions go on", error, exc_info=unexpected
                )
            if self._stop.wait(min(_LONGEST_RETRY_SECONDS, 5.0 * 2 ** min(failures, 10))):
                return

    def _run_rounds(self, loop: RoundLoop, trainer: LocalTrainer) -> None:
        problem = ""
        try:
            loop.run()
        except RefusedError as error:
            raise RefusedError(enrolment_remedy(error, enrolling=False)) from None
        except SemiPFLError as error:
            problem = shareable_problem(error, trainer)
            raise
        finally:
            with contextlib.suppress(SemiPFLError):
                self._link.say_goodbye(problem)

    def _on_first_contact(self, call: Callable[[], T]) -> T:
        return until_reachable(call, self._stop, _FIRST_CONTACT_SECONDS)


def _when_set(event: threading.Event, action: Callable[[], None]) -> None:
    def wait() -> None:
        event.wait()
        action()

    threading.Thread(target=wait, daemon=True).start()
