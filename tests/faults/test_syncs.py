"""What is acknowledged is on the disk. A killed process cannot show that, so watch its calls."""

import re
import shutil
import subprocess
import sys

from support.tools import require

_WRITES = ("write", "pwrite64", "writev", "pwritev")


def traced(program, folder):
    """The (call, path) pairs within `folder`, up to where the program prints "acknowledged"."""
    strace = require(shutil.which("strace"), "strace")
    trace = folder / "trace"
    calls = ",".join([*_WRITES, "fsync", "fdatasync", "/^rename"])
    start = "import os, sys, pathlib; folder = pathlib.Path(sys.argv[1])"
    code = f"{start}\n{program}\nos.write(1, b'acknowledged'); os._exit(0)"
    command = [strace, "-y", "-e", calls, "-o", trace, sys.executable, "-c", code, folder]
    subprocess.run(command, check=True, capture_output=True)
    before, found, _ = trace.read_text().partition('"acknowledged"')
    assert found
    events = []
    for call, arguments in re.findall(r"^(\w+)\((.*)", before, re.MULTILINE):
        if path := re.search(rf"{re.escape(str(folder))}([^>\"]*)", arguments):
            kind = "write" if call in _WRITES else "sync" if "sync" in call else "rename"
            events.append((kind, path[1]))
    return events


def test_a_commit_of_the_coordinator_is_synced(tmp_path):
    program = """
from semipfl_server.store import invites
from semipfl_server.store.database import Database, database_url
database = Database(database_url(folder, None))
database.migrate()
(folder / "begun").write_text("now")
with database.transaction() as connection:
    invites.create(connection)
"""
    events = traced(program, tmp_path)
    commit = events[events.index(("write", "/begun")) + 1 :]
    log = [kind for kind, path in commit if path == "/coordinator.db-wal"]
    assert log[-2:] == ["write", "sync"]


def test_a_device_syncs_a_file_before_it_replaces_the_old_one_and_then_the_folder(tmp_path):
    program = """
from semipfl.core.message import Message
from semipfl_client.store import LocalStore
LocalStore(folder).save_learner_state({"privacy": Message("spent")})
"""
    events = traced(program, tmp_path)
    partial = events[0][1]
    assert events == [("write", partial), ("sync", partial), ("rename", partial), ("sync", "")]


def test_the_first_label_is_synced_and_so_is_the_name_of_its_file(tmp_path):
    program = """
from semipfl_client.data.label_book import LabelBook, LabelInterval
LabelBook(folder).add(LabelInterval(label="walk", start=0, end=1))
"""
    events = traced(program, tmp_path)
    assert [kind for kind, path in events if path == "/labels.jsonl"] == ["write", "sync"]
    assert ("sync", "") in events
