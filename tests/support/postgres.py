"""A private PostgreSQL cluster on loopback."""

import itertools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import psycopg

from support.fleet import free_port
from support.tools import require


class Postgres:
    def __init__(self):
        debian = max(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"), default=None)
        self._pg_ctl = require(shutil.which("pg_ctl") or debian, "PostgreSQL")
        # It refuses to run as root, and its own user cannot enter pytest's folders.
        self._user = "postgres" if os.geteuid() == 0 else None
        self._folder = Path(tempfile.mkdtemp(prefix="semipfl-postgres-"))
        self._port = free_port()
        self._numbers = itertools.count()

    def __enter__(self):
        if self._user:
            shutil.chown(self._folder, self._user)
        self._control("init", "-o", "--auth=trust --username=test --no-sync --encoding=UTF8")
        self.start()
        return self

    def __exit__(self, *_):
        self.crash(check=False)
        shutil.rmtree(self._folder)

    def start(self):
        options = f"-p {self._port} -h 127.0.0.1 -k {self._folder}"
        self._control("start", "--log", self._folder / "log", "-o", options)

    def crash(self, check=True):
        self._control("stop", "--mode=immediate", check=check)

    def new_database(self):
        server = f"postgresql://test@127.0.0.1:{self._port}"
        name = f"run{next(self._numbers)}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"

    def _control(self, *arguments, check=True):
        command = [self._pg_ctl, "--pgdata", self._folder / "data", *arguments]
        # Not subprocess's `user`, which forks, and a fork beside gRPC's threads can abort.
        as_user = ["runuser", "-u", self._user, "--"] if self._user else []
        subprocess.run([*as_user, *command], cwd="/", check=check, stdout=subprocess.DEVNULL)
