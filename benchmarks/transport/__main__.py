"""Transport against Flower: 4 clients that do no work, the same tensor each way.

    python -m benchmarks.transport [--flower-python PATH]

A round is one exchange with every client. Ours uses TLS and commits each update to SQLite;
Flower uses plaintext and stores nothing.
"""

import argparse
import os
import socket
import sqlite3
import statistics
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from benchmarks.support.fleet import coordinator, free_address, process, wait_until

CLIENTS = 4
VALUES = 100_000
WARM_UP = 25
ROUNDS = 200
HERE = Path(__file__).parent
FLOWER_ENV = {"FLWR_TELEMETRY_ENABLED": "0", "FLWR_DISABLE_UPDATE_CHECK": "1"}


def ours(folder: Path) -> float:
    semipfl = [sys.executable, HERE / "semipfl_with_idle.py"]
    state = folder / "server"
    first = CLIENTS * WARM_UP
    last = CLIENTS * (WARM_UP + ROUNDS)
    flags = ["--method", "idle", "--set", f"values={VALUES}", "--rounds", last, "--paused"]
    with ExitStack() as stack:
        _, admin = stack.enter_context(coordinator(state, *flags, semipfl=semipfl))
        for number in range(CLIENTS):
            own = folder / f"client-{number}"
            client = ["client", "--invite", state / "invite", "--state", own, "--pause", 0]
            data = ["--data", "demo", "--subjects", "2"]
            stack.enter_context(process([*semipfl, *client, *data], own.with_suffix(".log")))
        wait_until(lambda: admin.get("status").json()["devices"]["online"] == CLIENTS, every=0.5)
        admin.post("resume").raise_for_status()
        wait_until(lambda: admin.get("status").json()["rounds_completed"] == last, every=1)
    with closing(sqlite3.connect(state / "coordinator.db")) as database:
        finished_at = dict(database.execute("SELECT number, finished_at FROM rounds"))
    return (finished_at[last] - finished_at[first]) / ROUNDS


def flower(folder: Path, python: Path) -> float:
    address = free_address()
    out = folder / "seconds"
    side = [python, HERE / "flower_side.py"]
    env = {**os.environ, **FLOWER_ENV}
    with ExitStack() as stack:
        command = [*side, "server", address, CLIENTS, VALUES, WARM_UP, ROUNDS, out]
        server = stack.enter_context(process(command, folder / "flower.log", env=env))
        wait_until(lambda: _listening(address))
        for number in range(CLIENTS):
            log = folder / f"flower-{number}.log"
            stack.enter_context(process([*side, "client", address], log, env=env))
        server.wait(600)
    return float(out.read_text())


def _listening(address: str) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", int(address.rpartition(":")[2]))) == 0


def _flower_environment() -> Path:
    folder = HERE.parents[1] / ".tools" / "flower"
    python = folder / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "flwr==1.42.0"], check=True)
    return python


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flower-python", type=Path, help="a Python that has flwr installed")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    python = arguments.flower_python or _flower_environment()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    ratios = []
    for _ in range(arguments.repeats):
        with tempfile.TemporaryDirectory() as folder:
            mine = ours(Path(folder))
            theirs = flower(Path(folder), python)
        ratios.append(mine / theirs)
        print(f"semipfl {1000 * mine:.1f} ms a round, Flower {1000 * theirs:.1f} ms", flush=True)
    print(f"semipfl / Flower: {statistics.median(ratios):.2f} (median of {len(ratios)})")


if __name__ == "__main__":
    main()
