"""Times GET /api/v1/status on a large fleet while the demo's clients train without a break."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import click
import numpy as np
from sqlalchemy import insert

from semipfl_cli.admin_client import AdminClient
from semipfl_server.store import tables
from semipfl_server.store.database import Database, database_url


def enrol(state: Path, count: int) -> None:
    """Rows like those of connected devices that have reported, with no process behind them."""
    now = time.time()
    details = json.dumps({"label_counts": {f"activity {n}": 5 for n in range(18)}})
    report = {"round_seconds": 0.1, "macro_f1": 0.9, "kappa": 0.9, "details_json": details}
    presence = {"enrolled_at": now, "last_seen": now, "online_until": now + 3600}
    rows = [
        {"name": f"board-{n}", "credential_hash": f"{n:064}", **report, **presence}
        for n in range(count)
    ]
    with closing(Database(database_url(state, None))) as database, database.transaction() as writer:
        writer.execute(insert(tables.devices), rows)


def measure(state: Path, requests: int) -> None:
    url, token = ((state / name).read_text().strip() for name in ("admin-url", "admin-token"))
    client = AdminClient(url, token)
    milliseconds = []
    before = client.call("status", dict)
    for _ in range(requests):
        time.sleep(0.1)
        began = time.perf_counter()
        status = client.call("status", dict)
        milliseconds.append(1000 * (time.perf_counter() - began))
    rounds, seconds = (status[key] - before[key] for key in ("rounds_completed", "now"))
    median, high = np.percentile(milliseconds, [50, 95])
    click.echo(
        f"{status['devices']['total']} devices, {rounds / seconds:.1f} rounds a second, "
        f"load {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores: "
        f"median {median:.0f} ms, 95th percentile {high:.0f} ms"
    )


@click.command(help=__doc__)
@click.option("--enrolled", default=10_000)
@click.option("--clients", default=4)
@click.option("--requests", default=300)
def main(enrolled: int, clients: int, requests: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--state", folder, "--clients", str(clients), "--rounds", str(10**9)]
        command = [sys.executable, "-m", "semipfl_cli", "demo", *flags]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
            try:
                if not any("clients connected" in line for line in demo.stdout or ()):
                    raise click.ClickException("the demo did not start")
                enrol(Path(folder, "coordinator"), enrolled - clients)
                measure(Path(folder, "coordinator"), requests)
            finally:
                demo.terminate()
                demo.communicate()


if __name__ == "__main__":
    main()
