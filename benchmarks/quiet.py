"""What a default daemon writes to its card and moves over its link.

    python -m benchmarks.quiet [--seconds 120] [--method M] [--devices N]

Real clients on the demo data, with TLS, in a network namespace of their own, so that the bytes on
its loopback are all that moved: TCP and IP headers, polls and pings included. Writes are those of
/proc/PID/io, logs included. Once the fleet has settled it is watched at rest, and scaled to a day.
"""

import argparse
import fcntl
import os
import socket
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from benchmarks.support import tables
from benchmarks.support.fleet import SEMIPFL, coordinator, process, wait_until

_SUBJECTS = (2, 3, 5, 6, 8, 9, 10)
_SETTLED_SECONDS = 15
_SIOCSIFFLAGS = 0x8914
_SIOCSIFMTU = 0x8922


def _bring_loopback_up() -> None:
    with socket.socket() as control:
        fcntl.ioctl(control, _SIOCSIFMTU, struct.pack("16si12x", b"lo", 1500))
        fcntl.ioctl(control, _SIOCSIFFLAGS, struct.pack("16sH14x", b"lo", 1))


def _megabytes_each(clients: Sequence[subprocess.Popen]) -> tuple[float, float]:
    """Written and moved so far, for each client."""
    written = 0
    for client in clients:
        lines = Path(f"/proc/{client.pid}/io").read_text().splitlines()
        written += int(dict(line.split(": ") for line in lines)["write_bytes"])
    moved = int(Path("/proc/net/dev").read_text().partition("lo:")[2].split()[0])
    return written / len(clients) / 1e6, moved / len(clients) / 1e6


def _measure(folder: Path, method: str, devices: int, seconds: float) -> None:
    state = folder / "server"
    logs = [folder / f"{subject}.log" for subject in _SUBJECTS[:devices]]

    def rounds() -> list[int]:
        return [log.read_text().count(" Round ") for log in logs]

    def settled() -> bool:
        before = rounds()
        time.sleep(_SETTLED_SECONDS)
        return min(before) > 0 and rounds() == before

    with ExitStack() as stack:
        _, admin = stack.enter_context(coordinator(state, "--method", method))
        clients = []
        for log in logs:
            places = ["--invite", state / "invite", "--state", log.with_suffix("")]
            command = [*SEMIPFL, "client", *places, "--data", "demo", "--subjects", log.stem]
            clients.append(stack.enter_context(process(command, log)))
        wait_until(settled)
        settling = _megabytes_each(clients)
        time.sleep(seconds)
        after = _megabytes_each(clients)
        online = admin.get("status").json()["devices"]["online"]
    daily = [(end - start) * 86_400 / seconds for start, end in zip(settling, after, strict=True)]
    tables.heading(f"{method}, for each of {devices} devices", "MB written", "MB moved")
    tables.row(f"From the start until settled, {rounds()} rounds", *(f"{n:.1f}" for n in settling))
    tables.row(f"A day at rest, with {online} shown online", *(f"{n:.1f}" for n in daily))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120, help="of rest to watch")
    parser.add_argument("--method", default="semipfl")
    parser.add_argument("--devices", type=int, default=3, choices=range(1, len(_SUBJECTS) + 1))
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if not arguments.inside:
        again = [sys.executable, "-m", "benchmarks.quiet", "--inside", *sys.argv[1:]]
        os.execvp("unshare", ["unshare", "--map-root-user", "--net", *again])
    _bring_loopback_up()
    with tempfile.TemporaryDirectory() as folder:
        _measure(Path(folder), arguments.method, arguments.devices, arguments.seconds)


if __name__ == "__main__":
    main()
