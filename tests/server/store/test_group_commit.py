import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from sqlalchemy import event, func, select

from semipfl.core.errors import SettingsError
from semipfl_server.store import invites, tables
from semipfl_server.store.database import Database, database_url
from semipfl_server.store.group_commit import GroupCommit
from support.fleet import wait_for


@pytest.mark.parametrize("one_fails", [False, True])
def test_waiting_writes_share_a_commit_and_a_failing_one_harms_no_other(tmp_path, one_fails):
    with closing(Database(database_url(tmp_path, None))) as database, ThreadPoolExecutor(4) as pool:
        database.migrate()
        commits = []
        event.listen(database._engine, "commit", commits.append)
        group = GroupCommit(database)
        begun = threading.Event()

        def hold_the_others_up(_):
            begun.set()
            wait_for(lambda: len(group._waiting) == 3, "three writes")

        def stored():
            with database.read() as connection:
                return connection.execute(select(func.count()).select_from(tables.invites)).scalar()

        def create(fails):
            def write(connection):
                invites.create(connection)
                if fails:
                    raise ValueError

            group.run(write)
            return stored()

        pool.submit(group.run, hold_the_others_up)
        begun.wait()
        first, middle, last = (pool.submit(create, fails) for fails in (False, one_fails, False))
        assert first.result() == last.result() == stored() == 3 - one_fails
        assert isinstance(middle.exception(), ValueError) == one_fails
        assert len(commits) == 2 + one_fails


def test_an_sqlite_without_returning_is_refused_with_a_remedy(tmp_path, monkeypatch):
    monkeypatch.setattr("sqlite3.sqlite_version_info", (3, 34, 1))
    with pytest.raises(SettingsError, match=r"3\.35 or newer"):
        Database(database_url(tmp_path, None))
