"""Waiting out a coordinator that is away."""

import logging
import random
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from semipfl_client.connection.link import UnreachableError, UntrustedError, UpgradeNeededError

log = logging.getLogger(__name__)

T = TypeVar("T")

_FIRST_DELAY_SECONDS = 0.2
_LONGEST_DELAY_SECONDS = 30.0


class StoppedError(Exception):
    """The daemon was asked to stop while it waited."""


def backoff_seconds(failures: int) -> float:
    """Growing and random, so that a fleet does not come back all at once."""
    ceiling = min(_LONGEST_DELAY_SECONDS, _FIRST_DELAY_SECONDS * 1.6 ** min(failures, 20))
    return random.uniform(ceiling / 2, ceiling)


def until_reachable(
    call: Callable[[], T], stop: threading.Event, patience_seconds: float | None = None
) -> T:
    """Repeat `call` until it gets through.

    With limited patience, a wrong certificate or the need to upgrade is final.
    """
    began = time.monotonic()
    failures = 0
    reported = ""
    while True:
        try:
            answer = call()
        except UnreachableError as error:
            if stop.is_set():
                raise StoppedError from None
            if patience_seconds is not None and (
                isinstance(error, UntrustedError | UpgradeNeededError)
                or time.monotonic() - began > patience_seconds
            ):
                raise
            if str(error) != reported:
                reported = str(error)
                log.warning("%s; trying again", error)
            if stop.wait(backoff_seconds(failures)):
                raise StoppedError from None
            failures += 1
        else:
            if failures:
                log.info("Connected again")
            return answer
