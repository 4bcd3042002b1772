"""Live samples that come in HTTP posts."""

import re
import threading
from collections.abc import Generator, Iterator

from semipfl.core.errors import DataError
from semipfl.core.task import TaskSpec
from semipfl.preprocessing.options import ReadOptions
from semipfl_client.current_task import CurrentTask
from semipfl_client.data.lines import preamble
from semipfl_client.data.live_window import LiveWindow
from semipfl_client.live.forms import are_keyed, json_value
from semipfl_client.live.phone import is_push
from semipfl_client.live.senders import OneSender
from semipfl_client.live.stream import SampleStream, UnfitError
from semipfl_client.live.warner import Warner
from semipfl_client.sources.messages import message_lines

_SOURCE = "the posted samples"


class PushError(DataError):
    http_status = 499  # the one status whose body Sensor Logger shows to its user


class PostedSamples:
    """A body carries the stream on, unless it has another header, form or phone recording."""

    def __init__(self, options: ReadOptions, task: TaskSpec | CurrentTask) -> None:
        self._options = options
        self._task = task
        self._lock = threading.Lock()
        self._stream: SampleStream | None = None
        self._header: list[str] = []
        self._form = ""
        self._sender = OneSender()
        self._warn = Warner()

    def feed(self, body: bytes, *, final: bool) -> Generator[list[LiveWindow], None, None]:
        """The windows that a body completes. Other posts wait until the last is taken."""
        lines = message_lines(body, _SOURCE)
        form = _form(lines)
        with self._lock:
            try:
                yield from self._feed(lines, form or self._form, final)
            except DataError as error:
                if form != "push":
                    raise
                self._warn(f"refused Sensor Logger's push: {error}")  # the app shows it only once
                raise PushError(str(error)) from None

    def _feed(self, lines: list[str], form: str, final: bool) -> Iterator[list[LiveWindow]]:
        header = preamble(lines) if form == "table" else []
        if form == "push" and lines and self._sender.begins_recording(lines[0]):
            self._stream = None
        stream = self._stream
        if stream is None or form != self._form or header not in ([], self._header):
            stream = SampleStream(_SOURCE, self._options, self._task)
        else:
            lines = lines[len(header) :]
            header = self._header
        try:
            yield from stream.feed(lines, patient=False, final=final)
        except UnfitError:
            self._stream = None if stream is self._stream else self._stream
            raise
        self._stream = None if final else stream
        self._header = header
        self._form = form


def _form(lines: list[str]) -> str:
    if not lines:
        return ""
    value = json_value(lines[0])
    if is_push(value):
        return "push"
    if value and re.search(r"\d", lines[0]):
        return "json"
    if lines[0].lstrip()[0] in "{[":
        raise DataError("send samples as CSV with a header, or as JSON objects of numbers")
    return "keyed" if are_keyed(lines[:100]) else "table"
