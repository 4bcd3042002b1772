"""From what a --source delivers to windows. No window spans an outage."""

import threading
from collections.abc import Callable, Iterator
from contextlib import suppress

from semipfl.core.errors import DataError
from semipfl.core.task import TaskSpec
from semipfl.preprocessing.options import ReadOptions
from semipfl_client.current_task import CurrentTask
from semipfl_client.data.live_window import LiveWindow
from semipfl_client.live.joining import Joiner, NewHeaderError
from semipfl_client.live.senders import OneSender, OtherPhoneError
from semipfl_client.live.stream import SampleStream
from semipfl_client.live.warner import Warner
from semipfl_client.sources.receiver import Delivery, Receiver

_GATHER_SECONDS = 0.25  # reading each line on its own would keep a board busy
_LINES_OF_PATIENCE = 64  # fewer than for a pipe, as any banner has been dropped by then
_DELAY_SECONDS = 1.0  # what a link may hold samples back without losing any


class SensorStream:
    """A series of streams: each outage, and each fault in the lines, begins a new one."""

    def __init__(
        self,
        source: str,
        options: ReadOptions,
        task: TaskSpec | CurrentTask,
        warn: Callable[[str], None],
    ) -> None:
        self._source = source
        self._options = options
        self._current = CurrentTask.of(task)
        self._warn = warn
        self._sender = OneSender()
        self._begin([])

    def feed(self, delivery: Delivery) -> Iterator[list[LiveWindow]]:
        """Raises DataError for lines that are of no use, and then takes further ones afresh."""
        lines: list[str] = []
        restart = delivery.after_outage or self._lost_samples(delivery)
        for line in delivery.lines:
            try:
                if self._sender.begins_recording(line):
                    restart = True
                    lines.clear()
                lines.append(line)
            except OtherPhoneError as error:
                self._warn(f"{self._source}: {error}")
        if restart:
            yield from self._end()
        try:
            while True:
                try:
                    rows = self._joiner.feed(lines)
                    break
                except NewHeaderError as change:
                    yield from self._end()
                    lines = change.lines
            self._fed += len(rows)
            yield from self._stream.feed(rows, patient=self._fed < _LINES_OF_PATIENCE)
        except DataError:
            self._begin(self._joiner.header)
            raise

    def _lost_samples(self, delivery: Delivery) -> bool:
        """With no clock in the samples, a silence longer than what follows it is the only sign."""
        rate = self._options.rate
        if self._stream.has_clock or not rate:
            return False
        samples = sum(max(1, line.count("{") - 1, line.count("[") - 1) for line in delivery.lines)
        return delivery.silence > _DELAY_SECONDS + samples / rate

    def _end(self) -> Iterator[list[LiveWindow]]:
        with suppress(DataError):  # too few lines to make sense of
            yield from self._stream.feed([], final=True)
        self._begin(self._joiner.header)

    def _begin(self, header: list[str]) -> None:
        self._fed = 0
        self._joiner = Joiner(self._source, self._options, self._current.task, self._warn, header)
        self._stream = SampleStream(self._source, self._options, self._current, self._warn)


def sensor_windows(
    receiver: Receiver, options: ReadOptions, task: TaskSpec | CurrentTask, stop: threading.Event
) -> Iterator[list[LiveWindow]]:
    """Until `stop` is set. A sensor that sends nonsense is reported, and may yet recover."""
    warn = Warner()
    stream = SensorStream(receiver.name, options, task, warn)
    while not stop.wait(_GATHER_SECONDS):
        for delivery in receiver.take():
            try:
                yield from stream.feed(delivery)
            except DataError as error:
                warn(f"skipped samples: {error}")
