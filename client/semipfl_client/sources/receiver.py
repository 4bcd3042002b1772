"""Keeps a source connected, on a thread of its own, so that slow predictions lose no samples."""

import logging
import threading
import time
from contextlib import closing
from dataclasses import dataclass, field

from semipfl.core.errors import DataError
from semipfl.core.task import TaskSpec
from semipfl_client.current_task import CurrentTask
from semipfl_client.sources.source import OutageError, Source

log = logging.getLogger(__name__)

_FIRST_RETRY_SECONDS = 0.5
_LONGEST_RETRY_SECONDS = 15.0
_STEADY_SECONDS = 60.0
_NOTABLE_PAUSE_SECONDS = 1.0
_SILENCE_SECONDS = 30.0
_REPEAT_SECONDS = 600.0
_MOST_CHARACTERS = 8 * 2**20


@dataclass
class Delivery:
    lines: list[str] = field(default_factory=list)
    after_outage: bool = False
    silence: float = 0.0  # the seconds with no line, before these


class Receiver:
    def __init__(self, source: Source, task: TaskSpec | CurrentTask) -> None:
        self._source = source
        self.name = source.name
        self._current = CurrentTask.of(task)
        self._lock = threading.Lock()
        self._waiting: list[Delivery] = []
        self._characters = 0
        self._said: dict[str, float] = {}

    def take(self) -> list[Delivery]:
        """What has arrived since the last call."""
        with self._lock:
            taken = self._waiting
            self._waiting = []
            self._characters = 0
        return taken

    def run(self, stop: threading.Event) -> None:
        pause = _FIRST_RETRY_SECONDS
        while not stop.is_set():
            began = time.monotonic()
            try:
                self._listen(stop)
            except OutageError as error:
                self._say(logging.WARNING, f"warning: {error}; trying again. To fix: {error.fix}")
            except DataError as error:
                self._say(logging.WARNING, f"warning: {error}")
            self._put(Delivery(after_outage=True))
            if time.monotonic() - began > _STEADY_SECONDS:
                pause = _FIRST_RETRY_SECONDS
            stop.wait(pause)
            pause = min(2 * pause, _LONGEST_RETRY_SECONDS)

    def _listen(self, stop: threading.Event) -> None:
        task = self._current.task
        with closing(self._source.lines(task)) as connection:
            next(connection)
            self._say(logging.INFO, f"Reading {self.name}")
            heard = time.monotonic()
            for lines in connection:
                # A source may have left out the channels that a revision adds.
                if stop.is_set() or self._current.task.channels != task.channels:
                    return
                silence = time.monotonic() - heard
                if lines:
                    heard += silence
                    self._put(Delivery(lines, silence=silence))
                elif silence > _SILENCE_SECONDS:
                    self._say(logging.WARNING, f"warning: {self.name} is connected, but silent")

    def _put(self, delivery: Delivery) -> None:
        with self._lock:
            self._characters += sum(map(len, delivery.lines))
            if self._characters > _MOST_CHARACTERS:
                self._say(logging.WARNING, f"warning: {self.name} is too fast: lost lines")
                self._waiting = [Delivery(after_outage=True)]
                self._characters = 0
            elif (
                self._waiting
                and not delivery.after_outage
                and delivery.silence < _NOTABLE_PAUSE_SECONDS
            ):
                self._waiting[-1].lines += delivery.lines
            else:
                self._waiting.append(delivery)

    def _say(self, level: int, text: str) -> None:
        """A loose cable must not fill the card with its log, yet the last word must be true."""
        now = time.monotonic()
        self._said = {old: when for old, when in self._said.items() if now - when < _REPEAT_SECONDS}
        if text not in self._said:
            if level == logging.WARNING:
                self._said.pop(f"Reading {self.name}", None)
            self._said[text] = now
            log.log(level, "%s", text)
