"""Real coordinator and client processes for the benchmarks that need them."""

import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx

SEMIPFL = (sys.executable, "-m", "semipfl_cli")
_DEMO = ("demo", "--subjects", "1,4,7")


def free_address() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def wait_until(condition: Callable[[], Any], seconds: float = 600, every: float = 0.05) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"the benchmark stalled for {seconds:g} s")
        time.sleep(every)


@contextmanager
def process(command: Sequence[object], log: Path, **options: Any) -> Iterator[subprocess.Popen]:
    with log.open("wb") as file:
        child = subprocess.Popen(
            list(map(str, command)),
            stdout=file,
            stderr=file,
            **{"stdin": subprocess.DEVNULL, **options},
        )
    try:
        yield child
    finally:
        child.kill()
        child.wait()


@contextmanager
def coordinator(
    state: Path, *flags: object, reference: Path | None = None, semipfl: Sequence[object] = SEMIPFL
) -> Iterator[tuple[subprocess.Popen, httpx.Client]]:
    """A coordinator, on the demo data by default, and a client of its admin API."""
    places = ["--state", state, "--reference", *([reference] if reference else _DEMO)]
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
