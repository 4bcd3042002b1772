"""How long a call may wait and take, learnt from what the link has done so far."""

from semipfl.wire.transport import MAX_POLL_SECONDS

_SLOWEST_BYTES_PER_SECOND = 3000  # 32 kbit/s, less what TCP and TLS add
_CALL_SECONDS = 30.0
_FIRST_GUESS_BYTES = 2_000_000
_MOST_BYTES = 512 << 20
_SHORTEST_POLL_SECONDS = 5.0
_POLLS_BEFORE_A_LONGER_ONE = 500


class Patience:
    """A ping waits behind a slow transfer, so deadlines, not pings, find a dead connection."""

    def __init__(self) -> None:
        self.poll_seconds = MAX_POLL_SECONDS
        self._largest_work = 0
        self._good_polls = 0

    def deadline(self, request_bytes: int, *, may_bring_work: bool) -> float:
        """The seconds that a call may take, beyond any waiting that it asks for."""
        answer_bytes = (self._largest_work or _FIRST_GUESS_BYTES) if may_bring_work else 0
        return _CALL_SECONDS + (request_bytes + answer_bytes) / _SLOWEST_BYTES_PER_SECOND

    def got_work(self, size: int) -> None:
        self._largest_work = max(self._largest_work, size)

    def timed_out(self) -> None:
        """The work may have been larger than any before it."""
        self._largest_work = min(_MOST_BYTES, max(_FIRST_GUESS_BYTES, 2 * self._largest_work))

    def poll_broke(self, after_seconds: float) -> None:
        """Something on the path may cut idle connections, so stay idle for less."""
        if after_seconds >= _SHORTEST_POLL_SECONDS:
            silent = after_seconds > self.poll_seconds  # so when it was cut is unknown
            shorter = 0.6 * self.poll_seconds if silent else 0.8 * after_seconds
            self.poll_seconds = max(_SHORTEST_POLL_SECONDS, shorter)
            self._good_polls = 0

    def poll_returned(self) -> None:
        self._good_polls += 1
        if self._good_polls % _POLLS_BEFORE_A_LONGER_ONE == 0:
            self.poll_seconds = min(MAX_POLL_SECONDS, 1.5 * self.poll_seconds)
