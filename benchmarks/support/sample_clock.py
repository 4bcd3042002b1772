"""`semipfl`, with a data watcher that tells the time by the live samples: a day takes minutes."""

import time
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

from semipfl_cli.main import main
from semipfl_client.data.live_window import LiveWindow
from semipfl_client.live.monitor import Monitor

if __name__ == "__main__":
    clock = SimpleNamespace(now=0.0, thread_time=time.thread_time)
    clock.monotonic = lambda: clock.now
    take = Monitor.take

    def take_and_tick(monitor: Monitor, windows: Sequence[LiveWindow]) -> Any:
        clock.now = windows[-1].start if windows else clock.now
        return take(monitor, windows)

    with patch("semipfl_client.watcher.time", clock), patch.object(Monitor, "take", take_and_tick):
        main()
