"""Turns SIGTERM and Ctrl-C into a request to finish cleanly."""

import signal
import threading


def stop_on_signal() -> threading.Event:
    """Set by the first signal. A second one ends the process at once."""
    stop = threading.Event()

    def request_stop(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        # Not here: the interrupted main thread may be holding the event's own lock.
        threading.Thread(target=stop.set).start()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, request_stop)
    return stop
