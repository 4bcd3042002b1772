"""Real coordinator and client processes for the benchmarks that need them."""

import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx


def free_address() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def wait_until(condition: Callable[[], Any], seconds: float = 600, every: float = 0.05) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the benchmark stalled: see the logs in its folder")
        time.sleep(every)


@contextmanager
def process(command: Sequence[object], log: Path, **options: Any) -> Iterator[subprocess.Popen]:
    with log.open("wb") as file:
        child = subprocess.Popen(
            list(map(str, command)), stdin=subprocess.DEVNULL, stdout=file, stderr=file, **options
        )
    try:
        yield child
    finally:
        child.kill()
        child.wait()


@contextmanager
def coordinator(
    semipfl: Sequence[object], state: Path, *flags: object
) -> Iterator[tuple[subprocess.Popen, httpx.Client]]:
    """A coordinator on the demo data, and a client of its admin API."""
    places = ["--reference", "demo", "--subjects", "1,4,7", "--state", state]
    addresses = ["--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0"]
    log = state.with_suffix(".log")
    with process([*semipfl, "server", *places, *addresses, *flags], log) as server:
        wait_until(lambda: "Dashboard" in log.read_text() or server.poll() is not None)
        if server.poll() is not None:
            raise RuntimeError(log.read_text())
        url, token = ((state / name).read_text().strip() for name in ("admin-url", "admin-token"))
        headers = {"Authorization": f"Bearer {token}"}
        with httpx.Client(
            base_url=f"{url}/api/v1/", headers=headers, trust_env=False, timeout=60
        ) as admin:
            yield server, admin
