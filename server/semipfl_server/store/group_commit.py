"""Writes that wait at the same moment share one transaction, and so one sync of the disk."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from sqlalchemy import Connection

from semipfl_server.store.database import Database, DatabaseUnavailableError

T = TypeVar("T")
_Waiting = tuple[Callable[[Connection], Any], "Future[Any]"]


class GroupCommit:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiting: deque[_Waiting] = deque()
        self._turn = threading.Lock()

    def run(self, write: Callable[[Connection], T]) -> T:
        """Return what `write` does, once it is durably committed. If it raises, it has no effect.

        It may run on another caller's thread, and again after a rollback.
        """
        outcome: Future[T] = Future()
        self._waiting.append((write, outcome))
        with self._turn:
            if not outcome.done():
                self._commit([self._waiting.popleft() for _ in range(len(self._waiting))])
        return outcome.result()

    def _commit(self, group: list[_Waiting]) -> None:
        try:
            with self._database.transaction() as connection:
                results = [write(connection) for write, _ in group]
        except Exception as error:
            # After a database's failure the commit may have gone through, so none is tried again.
            if len(group) == 1 or isinstance(error, DatabaseUnavailableError):
                for _, outcome in group:
                    outcome.set_exception(error)
            else:
                for alone in group:
                    self._commit([alone])
        else:
            for (_, outcome), result in zip(group, results, strict=True):
                outcome.set_result(result)
