"""A coordinator in this process with an HTTP client for it, and made-up fleets to fill it with."""

import json
import time
from contextlib import contextmanager

import httpx
import numpy as np
from sqlalchemy import insert, select

from semipfl.core.message import Message
from semipfl_server.bootstrap import RunRequest
from semipfl_server.coordinator import running_coordinator
from semipfl_server.settings import ServerSettings
from semipfl_server.store import rounds, tables
from semipfl_server.store import run as run_store
from support.synthetic import CLASSES, synthetic_recording, write_csv

MARKUP = '=1+1,"<img src=x>\\{é}'


class Admin:
    def __init__(self, coordinator, state, http):
        self.coordinator = coordinator
        self.state = state
        self.http = http
        self.url = coordinator.admin_url
        self.token = coordinator.admin_token
        self.scheduler = coordinator.scheduler
        self.database = coordinator.scheduler.database

    def get(self, path, **params):
        return self.http.get(f"/api/v1/{path}", params=params).raise_for_status().json()

    def send(self, method, path, body=None):
        response = self.http.request(method, f"/api/v1/{path}", json=body).raise_for_status()
        return response.json() if response.content else None

    def add_device(self, name, *, online=True, **columns):
        return self.add_devices([{"name": name, "online": online, **columns}])[name]

    def add_devices(self, devices):
        """Rows with the same keys. Returns the ids of the whole fleet by name."""
        now = time.time()
        rows = [dict(device) for device in devices]
        for row in rows:
            row["online_until"] = now + 3600 if row.pop("online", True) else None
            row.update(credential_hash=row["name"], enrolled_at=now - 3600, last_seen=now)
            if "details" in row:
                row["details_json"] = json.dumps(row.pop("details"))
        with self.database.transaction() as connection:
            connection.execute(insert(tables.devices), rows)
            return dict(connection.execute(select(*tables.devices.c["name", "id"])).all())

    def add_rounds(self, reports, seconds=0.5):
        """Each report is one device's, or a list of them for a cohort round."""
        with self.database.transaction() as connection:
            for report in reports:
                kind, members = ("cohort", report) if type(report) is list else ("solo", [report])
                moved = {"received": 1000 * len(members), "sent": 3000 * len(members)}
                number = run_store.advance(connection, rounds=1, **moved).rounds_completed
                members = [{"bytes_in": 1000, "bytes_out": 3000, **member} for member in members]
                rounds.record(connection, number, kind, seconds, members)

    def give_embeddings(self, embeddings):
        """Stands in for the method's own, whatever its stored form."""
        self.scheduler.host.algorithm.device_state = lambda name: (
            Message("embedding", {"embedding": embeddings[name]}) if name in embeddings else None
        )

    def add_fleet(self, size, round_count):
        """Devices in every state, with a history and embeddings in three clusters."""
        rng = np.random.default_rng(0)
        names = [f"board-{n:05}" for n in range(size)]
        scores = rng.beta(14, 2, size)
        details = {
            "windows": 400,
            "label_counts": dict.fromkeys(CLASSES, 5),
            "mixture": {"ref-a": 0.7, "ref-b": 0.3},
        }
        ids = self.add_devices(
            {
                "name": name,
                "online": n % 10 != 3,
                "problem": "no usable windows in its data" if n % 100 == 7 else None,
                "round_seconds": 9.0 if n % 100 == 8 else 0.5,
                "rounds_completed": round_count // size,
                "macro_f1": scores[n],
                "kappa": scores[n] - 0.03,
                "details": details,
            }
            for n, name in enumerate(names)
        )
        self.add_rounds(
            {
                "device_id": ids[names[n % size]],
                "loss": (0.2 + 0.6 * 0.05 ** (n / round_count)) * rng.uniform(0.8, 1.2),
                "macro_f1": scores[n % size] * (1 - 0.2 * 0.02 ** (n / round_count)),
            }
            for n in range(round_count)
        )
        centres = rng.normal(0, 1, (3, 16))
        self.give_embeddings(
            {name: centres[n % 3] + rng.normal(0, 0.7, 16) for n, name in enumerate(names)}
        )
        return ids


@contextmanager
def running_admin(folder, method=None, method_settings=None, classes=CLASSES, **settings):
    """With no `method`, one that is ready at once."""
    if method is None:
        method = "fedavg"
        method_settings = {"pretrain_steps": 1, **(method_settings or {})}
    reference = folder / "reference"
    state = folder / "server"
    for subject in ("ref-a", "ref-b"):
        recording = synthetic_recording(subject, seconds_per_class=6)
        write_csv(reference / f"{subject}.csv", recording, classes=classes)
    settings = {"state": state, "listen": "127.0.0.1:0", "admin": "127.0.0.1:0", **settings}
    request = RunRequest(str(reference), method=method, settings=method_settings or {})
    with (
        running_coordinator(ServerSettings(**settings), request) as coordinator,
        httpx.Client(
            base_url=coordinator.admin_url,
            headers={"Authorization": f"Bearer {coordinator.admin_token}"},
            timeout=120,
            trust_env=False,
        ) as http,
    ):
        yield Admin(coordinator, state, http)
