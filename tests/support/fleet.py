"""Real `semipfl` processes on loopback, for tests."""

import json
import os
import secrets
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import suppress

from support.synthetic import synthetic_recording, write_csv

SEMIPFL = [sys.executable, "-m", "semipfl_cli"]
PATIENCE = 240


def free_port():
    """Below the ports that the kernel hands out, so that no bind to port 0 takes it meanwhile."""
    while True:
        port = 10_000 + secrets.randbelow(22_000)
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def wait_for(condition, what, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.05)
    return value


def semipfl(*arguments, check=True, **options):
    """Run a command to its end. No command may ever print a traceback."""
    done = subprocess.run(
        [*SEMIPFL, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=2 * PATIENCE,
        **options,
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert not check or done.returncode == 0, done.stderr
    return done


def fails(*arguments, **options):
    """The error message of a command that has to fail."""
    done = semipfl(*arguments, check=False, **options)
    assert done.returncode != 0, done.stdout
    return done.stderr


class Process:
    def __init__(self, arguments, log_file, env=None, prefix=(), **options):
        self.log_file = log_file
        with log_file.open("wb") as log:
            self.popen = subprocess.Popen(
                [*prefix, *SEMIPFL, *map(str, arguments)],
                **{"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log, **options},
                env={**os.environ, **(env or {})},
            )

    @property
    def log(self):
        return self.log_file.read_text()

    def wait_for_log(self, text):
        def appeared():
            ended = self.popen.poll() is not None
            found = text in self.log
            assert found or not ended, f"the process ended without {text!r}:\n{self.log}"
            return found

        wait_for(appeared, f"{text!r} in {self.log_file}")

    def wait(self):
        return self.popen.wait(PATIENCE)

    def stop(self):
        self.popen.send_signal(signal.SIGTERM)
        return self.wait()

    def kill(self):
        self.popen.kill()
        self.popen.wait()


class Fleet:
    """A coordinator and its devices in one folder, on made-up recordings. Use it in a `with`."""

    def __init__(self, folder):
        self.folder = folder
        self.state = folder / "server"
        self.invite = self.state / "invite"
        self.reference = folder / "reference"
        self.port = free_port()
        self._processes = []
        for subject in ("ref-a", "ref-b"):
            write_csv(self.reference / f"{subject}.csv", synthetic_recording(subject))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.kill()

    def spawn(self, *arguments, **options):
        log_file = self.folder / f"{len(self._processes)}-{arguments[0]}.log"
        self._processes.append(Process(arguments, log_file, **options))
        return self._processes[-1]

    def server_arguments(self, *flags):
        """Later flags override these."""
        places = ["--reference", self.reference, "--state", self.state]
        addresses = ["--listen", f"127.0.0.1:{self.port}", "--admin", "127.0.0.1:0"]
        return ["server", *places, *addresses, *flags]

    def start_server(self, *flags, **options):
        server = self.spawn(*self.server_arguments(*flags), **options)
        server.wait_for_log("Dashboard:")
        return server

    def data(self, name, **options):
        path = self.folder / "data" / f"{name}.csv"
        return path if path.exists() else write_csv(path, synthetic_recording(name, **options))

    def client_state(self, name):
        return self.folder / "devices" / name

    def client_arguments(self, name, *flags):
        places = ["--data", self.data(name), "--state", self.client_state(name)]
        return ["client", "--invite", self.invite, "--name", name, *places, *flags]

    def start_client(self, name, *flags, **options):
        return self.spawn(*self.client_arguments(name, *flags), **options)

    def run_client(self, name, *flags, rounds=1):
        return semipfl(*self.client_arguments(name, "--rounds", rounds, *flags))

    def api(self, path, method="GET", body=None):
        url = (self.state / "admin-url").read_text().strip()
        token = (self.state / "admin-token").read_text().strip()
        request = urllib.request.Request(
            f"{url}/api/v1/{path}",
            None if body is None else json.dumps(body).encode(),
            {"Authorization": f"Bearer {token}", "Content-Type": "application/json"},
            method=method,
        )
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(request, timeout=60) as response:
            return json.loads(response.read() or "null")
