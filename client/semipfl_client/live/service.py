"""Starts and stops all that a daemon does with live samples."""

import logging
import os
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from semipfl.core.task import TaskSpec
from semipfl.preprocessing.options import ReadOptions
from semipfl.utils.address import Address
from semipfl_client.background import Background
from semipfl_client.current_task import CurrentTask
from semipfl_client.data.live_window import LiveWindow
from semipfl_client.live.access import http_address, is_loopback, lasting_token
from semipfl_client.live.api import DeviceApi
from semipfl_client.live.endpoint import Endpoint
from semipfl_client.live.monitor import Monitor
from semipfl_client.live.pipe import PredictionWriter, piped_windows
from semipfl_client.live.rules import Rule
from semipfl_client.live.sensor import sensor_windows
from semipfl_client.live.webhook import Webhook
from semipfl_client.settings import ClientSettings
from semipfl_client.sources.receiver import Receiver
from semipfl_client.sources.source import Source
from semipfl_client.sources.url import source_at
from semipfl_client.store import LocalStore

log = logging.getLogger(__name__)

_FIRST_MODEL_SECONDS = 30.0


class LiveService:
    """Mistakes in the flags show when it is made or in `check`, before the device enrols."""

    def __init__(self, settings: ClientSettings, options: ReadOptions, store: LocalStore) -> None:
        self._settings = settings
        self._options = options
        self._store = store
        self._webhook = Webhook(settings.webhook) if settings.webhook else None
        self._source = None if settings.source is None else source_at(settings.source)
        self._endpoint = None if settings.http is None else Endpoint(http_address(settings.http))

    def check(self, task: TaskSpec) -> None:
        for text in self._settings.rule:
            Rule.parse(text, task)

    def close(self) -> None:
        if self._endpoint is not None:
            self._endpoint.server_close()

    @contextmanager
    def running(
        self, task: TaskSpec | CurrentTask, device: str, background: Background
    ) -> Iterator[None]:
        current = CurrentTask.of(task)
        monitor = Monitor(self._settings, self._store, current, device, self._webhook)
        stop = background.stop
        with ExitStack() as stack:
            if self._webhook is not None:
                self._webhook.start()
                stack.callback(self._webhook.close)
            stack.callback(monitor.close)
            if self._endpoint is not None:
                self._serve(self._endpoint, monitor, stack)
            if self._settings.stdin:
                # Not waited for at the end, since a full output pipe may hold it for ever.
                background.start("stdin", lambda: self._pipe(monitor, current, stop), wait=False)
            if self._source is not None:
                self._follow(self._source, monitor, current, background)
            yield

    def _follow(
        self, source: Source, monitor: Monitor, current: CurrentTask, background: Background
    ) -> None:
        receiver = Receiver(source, current)
        stop = background.stop
        # Neither is waited for: a name lookup or a full output pipe may hold them for long.
        background.start("receiver", lambda: receiver.run(stop), wait=False)
        windows = sensor_windows(receiver, self._options, current, stop)
        background.start("source", lambda: self._predict(windows, monitor), wait=False)

    def _predict(self, stream: Iterator[list[LiveWindow]], monitor: Monitor) -> None:
        if self._source is not None and _prints_to_journal():  # a line a second wears a card out
            for windows in stream:
                monitor.take(windows)
            return
        with open(sys.stdout.fileno(), "w", encoding=sys.stdout.encoding, closefd=False) as output:
            writer = PredictionWriter(output, details=self._settings.details)
            for windows in stream:
                writer.write(prediction for prediction, _ in monitor.take(windows))

    def _serve(self, endpoint: Endpoint, monitor: Monitor, stack: ExitStack) -> None:
        address = endpoint.address
        token_file = self._store.folder / "http-token"
        token = None if is_loopback(address.host) else lasting_token(token_file)
        api = DeviceApi(monitor, self._settings, self._options, self._store)
        stack.enter_context(endpoint.serving(api, token))
        if token is None:
            log.info("Device page: http://%s/", address)
        else:
            shown = Address(socket.gethostname(), address.port) if address.is_wildcard else address
            log.info("Device page: http://%s/#token=TOKEN, with the token in %s", shown, token_file)

    def _pipe(self, monitor: Monitor, current: CurrentTask, stop: threading.Event) -> None:
        # The pipe holds the first samples while a new device fetches its first model.
        deadline = time.monotonic() + _FIRST_MODEL_SECONDS
        while not self._store.model_file.exists() and time.monotonic() < deadline:
            if stop.wait(0.1):
                return
        self._predict(piped_windows(sys.stdin.fileno(), self._options, current, stop), monitor)
        if not stop.is_set():
            log.info("Standard input has ended")
            if self._endpoint is None and self._settings.rounds is None:
                stop.set()


def _prints_to_journal() -> bool:
    """By the test that systemd.exec(5) gives."""
    output = os.fstat(sys.stdout.fileno())
    return os.environ.get("JOURNAL_STREAM") == f"{output.st_dev}:{output.st_ino}"
