"""Runs a `semipfl` command that ends with its parent, even a parent that was killed outright."""

import os
import signal
import sys
import threading

from semipfl_cli.main import main


def _stop_when_the_parent_is_gone() -> None:
    os.read(sys.stdin.fileno(), 1)  # the parent holds the other end and never writes
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_when_the_parent_is_gone, daemon=True).start()
    main()
