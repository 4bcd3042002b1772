"""Reads files so that one whose times are ambiguous can take their unit from the others."""

from collections.abc import Callable, Iterable

from semipfl.io.tables.times import AmbiguousTimeError
from semipfl.preprocessing.streams import Reading, Session

Reader = Callable[[Reading], Iterable[Session]]


def read_in_turn(readers: Iterable[Reader], reading: Reading) -> list[Session]:
    """The sessions in the readers' order."""
    found: list[list[Session]] = []
    waiting = {}
    for reader in readers:
        try:
            found.append(list(reader(reading)))
        except AmbiguousTimeError:
            waiting[len(found)] = reader
            found.append([])
    for place, reader in waiting.items():
        found[place] = list(reader(reading))
    return [session for own in found for session in own]
