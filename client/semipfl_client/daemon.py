"""The edge daemon from start to finish."""

import contextlib
import logging
import threading
from collections.abc import Callable
from typing import TypeVar

from semipfl.data.options import ReadOptions
from semipfl.data.source import source_files
from semipfl.errors import SemiPFLError, StateError
from semipfl.files import locked_state_folder
from semipfl.invite import Invite
from semipfl_client.enrolment import resolve_identity
from semipfl_client.learner import Learner
from semipfl_client.link import Link, RefusedError
from semipfl_client.reporting import shareable_problem
from semipfl_client.retry import StoppedError, until_reachable
from semipfl_client.session import Session
from semipfl_client.settings import ClientSettings, require_task_window
from semipfl_client.store import Assignment, LocalStore
from semipfl_client.training_data import load_training_data

log = logging.getLogger(__name__)

T = TypeVar("T")

_FIRST_CONTACT_SECONDS = 45.0


def run_daemon(settings: ClientSettings, read_options: ReadOptions, stop: threading.Event) -> None:
    """Returns when `stop` is set, or after the rounds that the settings ask for."""
    invite = Invite.load(settings.invite) if settings.invite else None
    source_files(settings.data)  # a missing file is reported before the network is tried
    with locked_state_folder(settings.state), contextlib.suppress(StoppedError):
        _Daemon(settings, read_options, invite, stop).run()


class _Daemon:
    def __init__(
        self,
        settings: ClientSettings,
        read_options: ReadOptions,
        invite: Invite | None,
        stop: threading.Event,
    ) -> None:
        self._settings, self._read_options, self._stop = settings, read_options, stop
        self._invite_secret = invite.secret if invite else ""
        self._store = LocalStore(settings.state)
        self._stored_identity = self._store.identity()
        self._identity = resolve_identity(self._stored_identity, invite, settings)
        self._link = Link(self._identity)

    def run(self) -> None:
        threading.Thread(target=self._interrupt_when_stopped, daemon=True).start()
        with contextlib.closing(self._link):
            assignment = self._store.assignment() if self._identity.enrolled else None
            if assignment is None:
                learner = self._join()
            else:
                learner = self._make_learner(assignment)
                self._rejoin()
            self._train(learner)

    def _join(self) -> Learner:
        """The data is checked before enrolling, so a mistake costs neither invite nor name."""
        assignment = self._on_first_contact(self._first_assignment)
        self._require_same_run(assignment)
        learner = self._make_learner(assignment)
        self._store.save_identity(self._identity)
        self._on_first_contact(lambda: self._link.enrol(self._invite_secret))
        self._store.save_assignment(assignment)
        self._store.save_identity(self._identity.model_copy(update={"enrolled": True}))
        log.info("Enrolled as %s at %s", self._identity.name, self._identity.address)
        return learner

    def _first_assignment(self) -> Assignment:
        if self._stored_identity is not None:
            with contextlib.suppress(RefusedError):  # an earlier try may have used the invite up
                return self._link.assignment()
        return self._link.assignment(self._invite_secret)

    def _rejoin(self) -> None:
        # A changed invite is stored only once it has proved to lead to our own coordinator.
        stored = self._stored_identity
        try:
            if stored is not None and stored.ca_pem != self._identity.ca_pem:
                assignment = self._on_first_contact(self._link.assignment)
            else:
                assignment = until_reachable(self._link.assignment, self._stop)
        except RefusedError as error:
            raise RefusedError(
                f"{error}. For another coordinator use a new --state; "
                "to join the same one afresh, pass --enrol-again with an --invite"
            ) from None
        self._require_same_run(assignment)
        self._store.save_identity(self._identity)
        log.info("Resumed as %s at %s", self._identity.name, self._identity.address)

    def _require_same_run(self, offered: Assignment) -> None:
        stored = self._store.assignment()
        if stored is not None and stored.run_id != offered.run_id:
            raise StateError(
                f"{self._settings.state} holds a model from another coordinator's run: "
                "use a new --state"
            )

    def _make_learner(self, assignment: Assignment) -> Learner:
        require_task_window(assignment.task, self._settings.window)
        method = assignment.make_method()
        data = load_training_data(self._settings, self._read_options, method, self._store)
        learner = Learner(self._store, assignment, method, self._settings, data)
        labelled = sum(learner.label_counts.values())
        log.info("Training on %d windows, %d of them labelled", learner.window_count, labelled)
        return learner

    def _train(self, learner: Learner) -> None:
        problem = ""
        try:
            Session(self._link, learner, self._settings, self._stop).run()
        except SemiPFLError as error:
            problem = shareable_problem(error, learner)
            raise
        finally:
            with contextlib.suppress(SemiPFLError):
                self._link.say_goodbye(problem)

    def _on_first_contact(self, call: Callable[[], T]) -> T:
        return until_reachable(call, self._stop, _FIRST_CONTACT_SECONDS)

    def _interrupt_when_stopped(self) -> None:
        self._stop.wait()
        self._link.interrupt()
