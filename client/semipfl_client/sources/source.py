"""What every kind of live sensor offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from urllib.parse import parse_qsl

from semipfl.core.errors import SemiPFLError, SettingsError
from semipfl.core.task import TaskSpec

LONGEST_WAIT_SECONDS = 0.25


class OutageError(SemiPFLError):
    """The sensor cannot be read just now. `fix` says what to do if that lasts."""

    def __init__(self, cause: str, fix: str) -> None:
        super().__init__(cause)
        self.fix = fix


class InUseError(OutageError):
    """Another process holds the sensor, and sharing it would spoil the samples of both."""


class Source(ABC):
    """Making one checks its URL and touches no device."""

    name: str  # for messages: never with a password

    @abstractmethod
    def lines(self, task: TaskSpec | None) -> Generator[list[str], None, None]:
        """Connect, and yield whole lines with their ends until closed, or raise OutageError.

        An empty list says that it is connected. It comes at once, and then whenever there has been
        nothing for LONGEST_WAIT_SECONDS. `task` lets a source leave out what is of no use.
        """


def parameters(query: str, scheme: str, known: Sequence[str]) -> dict[str, str]:
    given = dict(parse_qsl(query, keep_blank_values=True))
    if given.keys() - known:  # not repeated, as a password may have strayed into the query
        raise SettingsError(f"--source {scheme}: takes only these after '?': {', '.join(known)}")
    return given


def number_between(text: str, name: str, least: float, most: float) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not least <= value <= most:
        raise SettingsError(f"--source: {name} must be a number from {least:,} to {most:,}")
    return value
