"""Runs the checks in the order in which each can use what the others found."""

import contextlib
import time
from collections.abc import Callable, Iterator
from datetime import datetime, timezone

import numpy as np

from semipfl.core.errors import DamagedStateError, MissingSensorError, SemiPFLError
from semipfl.core.task import TaskSpec
from semipfl.loading.in_pieces import read_paged
from semipfl.loading.source import source_files
from semipfl.methods import find_method
from semipfl.nn.deep.method import DeepMethod
from semipfl.preprocessing.names import listing
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.quality import count_flags, describe_flags, flag_windows
from semipfl.preprocessing.reference_task import usable_windows
from semipfl.preprocessing.windows import cut_windows
from semipfl.utils.address import Address
from semipfl.wire.invite import Invite
from semipfl_client import sensors
from semipfl_client.connection.enrolment import enrolment_remedy, resolve_identity, stays_enrolled
from semipfl_client.connection.link import Link, RefusedError, UntrustedError, UpgradeNeededError
from semipfl_client.data.archive import Archive
from semipfl_client.data.feature_cache import damaged_files
from semipfl_client.doctor import machine
from semipfl_client.doctor.finding import Finding
from semipfl_client.doctor.network import PATIENCE_SECONDS, find_the_way
from semipfl_client.doctor.sensor import check_source
from semipfl_client.doctor.training import check_training
from semipfl_client.live.rules import Rule
from semipfl_client.settings import ClientSettings, require_task_window
from semipfl_client.sources.url import source_at
from semipfl_client.store import Assignment, LocalStore


class Examination:
    def __init__(self, settings: ClientSettings, options: ReadOptions, threads: int) -> None:
        self._settings = settings
        self._options = options
        self._threads = threads
        self._store = LocalStore(settings.state)
        self._stored: Assignment | None = None
        self._assignment: Assignment | None = None  # the coordinator's, or else the stored one
        self._task_of_data: TaskSpec | None = None
        self._ca_pem = ""
        self._flags = np.empty(0, np.uint8)  # of the windows of --data

    def findings(self) -> Iterator[tuple[str, Finding]]:
        settings = self._settings
        live_mb = settings.live_mb if settings.takes_live_samples else 0.0
        checks: dict[str, Callable[[], Finding]] = {
            "state": self._state,
            "coordinator": self._coordinator,
            "clock": lambda: machine.check_clock(datetime.now(timezone.utc), self._ca_pem),
            "memory": self._memory,
            "disk": lambda: machine.check_disk(settings.state, live_mb),
            "training": lambda: check_training(self._assignment, self._threads),
            "data": self._data,
            **({"source": self._source} if settings.source is not None else {}),
            "signal": self._signal,
            "cache": self._cache,
        }
        for name, check in checks.items():
            try:
                yield name, check()
            except MissingSensorError as error:
                yield name, Finding("FAIL", str(sensors.with_remedy(error)))
            except (SemiPFLError, OSError) as error:
                yield name, Finding("FAIL", str(error))

    def _state(self) -> Finding:
        try:
            identity = self._store.identity()
        except SemiPFLError as error:
            return Finding("FAIL", str(error))  # which has its own remedy
        try:
            self._store.source()
            self._assignment = self._stored = self._store.assignment()
            model = self._store.model()
            self._store.learner_state()
        except DamagedStateError as error:
            return Finding("FAIL", str(error), "start `semipfl client` again: it rebuilds the file")
        if identity is None or not identity.enrolled:
            return Finding("ok", "not enrolled yet")
        return Finding("ok", f"enrolled as {identity.name}, with {'a' if model else 'no'} model")

    def _coordinator(self) -> Finding:
        settings = self._settings
        stored = self._store.identity()
        enrolled = stays_enrolled(stored, settings)
        if not enrolled and not settings.invite:
            return Finding("skip", "give --invite, or the --state of an enrolled device")
        invite = Invite.load(settings.invite) if settings.invite else None
        identity = resolve_identity(stored, invite, settings)
        self._ca_pem = identity.ca_pem
        if blocked := find_the_way(Address.parse(identity.address)):
            return blocked
        secret = "" if enrolled or invite is None else invite.secret
        began = time.monotonic()
        try:
            with contextlib.closing(Link(identity)) as link:
                offered = link.assignment(secret, PATIENCE_SECONDS)
        except UntrustedError as error:
            return Finding("FAIL", str(error), "check the clock, or get a new invite")
        except UpgradeNeededError as error:
            return Finding("FAIL", str(error), "install a later release there")
        except RefusedError as error:
            if enrolled:
                return Finding("FAIL", enrolment_remedy(error, enrolling=False))
            return Finding("FAIL", str(error), "get a new one with `semipfl invite`")
        except SemiPFLError as error:
            return Finding("FAIL", str(error), "check that this is the --listen port, not --admin")
        if self._assignment is not None and self._assignment.run_id != offered.run_id:
            return Finding(
                "FAIL", "the state is from another coordinator's run", "use a new --state"
            )
        self._assignment = offered
        return Finding(
            "ok",
            f"{identity.address} answered in {1000 * (time.monotonic() - began):.0f} ms "
            f"{'over TLS' if identity.ca_pem else 'in plaintext'}, accepts the "
            f"{'invite' if secret else 'device'}, and trains {offered.method}",
        )

    def _memory(self) -> Finding:
        method = find_method(self._assignment.method) if self._assignment else object
        return machine.check_memory(machine.available_megabytes(), issubclass(method, DeepMethod))

    def _data(self) -> Finding:
        settings = self._settings
        options = self._options
        offered = self._assignment
        if offered is not None:
            require_task_window(offered.task, settings.window)
            for text in settings.rule:
                Rule.parse(text, offered.task)
        data = settings.data
        if not data and (source := self._store.source()):
            data = source.data
            options = source.options
        if not data:
            return Finding("skip", "there is no --data")
        if settings.takes_live_samples and not source_files(data, options):
            return Finding("skip", f"{data} is empty, so the device learns from live samples")
        if offered is None:
            dataset = read_paged(data, options)
            text = f"{len(dataset.channels)} channels at {dataset.rate_hz:g} Hz are readable"
            return Finding("warn", f"{text}; only the coordinator can say whether they fit")
        task = self._task_of_data = sensors.task_for_data(
            offered, self._stored, settings, data, options
        )
        dataset = read_paged(data, options, task)
        windows = usable_windows(dataset, task)
        labels = windows.labels
        self._flags = flag_windows(windows, task)
        text = f"{len(labels):,} windows fit the task, {np.sum(labels >= 0):,} of them labelled"
        if task.missing_channels:
            return Finding("warn", f"{text}; {sensors.describe_missing(task)}")
        if dataset.warnings:
            remarks = "; ".join(dataset.warnings[:3])
            return Finding("warn", f"{text}; {remarks}", "see all remarks with `semipfl inspect`")
        return Finding("ok", text)

    def _source(self) -> Finding:
        source = source_at(self._settings.source or "")
        if self._assignment is None:
            return check_source(source, self._options, None)
        own = sensors.own_assignment(self._assignment, self._stored, self._settings)
        task = self._task_of_data or own.task
        try:
            return check_source(source, self._options, task)
        except MissingSensorError as error:
            task = sensors.without(own, (*task.missing_channels, *error.channels)).task
            # As in the daemon, only a device's very first samples can show that it has no sensor.
            recorded = self._task_of_data or Archive(self._store.folder, task).files()
            if recorded or self._settings.missing_channels is not None:
                raise
        found = check_source(source, self._options, task)
        if found.verdict in ("FAIL", "skip"):
            return found
        return Finding("warn", f"{found.text}; {sensors.describe_missing(task)}")

    def _signal(self) -> Finding:
        found = [self._flags]
        if self._stored is not None:
            task = self._stored.task
            archive = Archive(self._store.folder, task)
            for segment in archive.segments():
                with contextlib.suppress(FileNotFoundError):  # the daemon drops the oldest
                    found.append(
                        flag_windows(cut_windows([archive.read(segment)], task.window), task)
                    )
        flags = np.concatenate(found)
        if not len(flags):
            return Finding("skip", "there are no windows of the task yet")
        if not flags.any():
            return Finding("ok", f"none of {len(flags):,} windows is flagged")
        text = describe_flags(count_flags(flags), len(flags))
        fix = "they are not trained on; `semipfl predict --details --bouts` shows when they were"
        if flags.all():
            return Finding("FAIL", text, "nothing can be learnt: check the sensor, and wear it")
        return Finding("warn", text, fix)

    def _cache(self) -> Finding:
        folder = self._store.cache_folder
        if not folder.is_dir():
            return Finding("skip", "there is none yet")
        if damaged := damaged_files(folder):
            return Finding(
                "warn",
                f"damaged: {listing((path.name for path in damaged), 3)} in {folder}",
                "the client builds again what it needs of them; the folder is safe to delete",
            )
        return Finding("ok", "every checksum matches")
