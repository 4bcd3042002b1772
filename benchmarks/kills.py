"""kill -9 at random moments, for the coordinator and its clients, with nothing acknowledged lost.

    python -m benchmarks.kills [--kills 1000]

The real coordinator and daemons, forked from a process that has their imports loaded. A client
notes each acknowledgement in a file of its own before it goes on, and a database trigger keeps a
copy of the whole journal. At the end every acknowledged update must be in that copy once, the
recovered model must equal a replay of it bit for bit, and no restart may have found any damage.
A kill leaves the kernel's cache intact, so tests/faults/test_syncs.py covers the syncs.
"""

import argparse
import hashlib
import logging
import multiprocessing
import random
import sqlite3
import tempfile
import threading
import time
from collections import Counter
from contextlib import closing
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from benchmarks.support.fleet import free_address, wait_until
from semipfl.loading.source import read_source
from semipfl.preprocessing.options import ReadOptions
from semipfl.utils.threads import limit_threads
from semipfl.wire.codec import decode, pack, unpack
from semipfl.wire.v1 import coordinator_pb2 as pb
from semipfl_cli.demo.partition import write_reference
from semipfl_client.connection import retry
from semipfl_client.connection.link import Link
from semipfl_client.daemon import run_daemon
from semipfl_client.settings import ClientSettings
from semipfl_client.store import LocalStore
from semipfl_server.bootstrap import RunRequest
from semipfl_server.coordinator import running_coordinator
from semipfl_server.scheduling.solo_rounds import SoloRounds
from semipfl_server.settings import ServerSettings

DEVICES = ("2", "3")
SMALL_MODEL = {"hidden": 16, "latent": 8, "settle_after": 0}  # so every round has an update
_CHANNELS = ReadOptions(channels=("accel_x", "accel_y", "accel_z"))
_AUDIT = """
CREATE TABLE audit (sequence INTEGER, device TEXT, content BLOB);
CREATE TRIGGER audit AFTER INSERT ON journal BEGIN
    INSERT INTO audit VALUES (NEW.sequence, NEW.device, NEW.content); END;
"""


def _note(path: Path, *words: object) -> None:
    with path.open("a") as file:
        file.write(" ".join(map(str, words)) + "\n")


def _notes(path: Path) -> list[list[str]]:
    return [line.split() for line in path.read_text().splitlines()] if path.exists() else []


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _coordinator(folder: Path, address: str) -> Any:
    places = {"state": folder / "server", "listen": address, "admin": "127.0.0.1:0"}
    request = RunRequest(str(folder / "reference.csv"), settings=SMALL_MODEL)
    return running_coordinator(ServerSettings(**places, checkpoint_every=4), request)


def _serve(folder: Path, address: str) -> None:
    commit = SoloRounds._commit

    def noting(self: Any, caller: Any, lease: Any, sent: Any, result: Any, *rest: Any) -> Any:
        """Before the commit: which journal entry, if any, the reply stands for."""
        entry = "-" if rest[0] is None else _digest(pack(rest[0]))
        _note(folder / "offered", result.work_id, _digest(pack(result.message)), entry)
        return commit(self, caller, lease, sent, result, *rest)

    SoloRounds._commit = noting  # type: ignore[method-assign,assignment]
    with _coordinator(folder, address):
        threading.Event().wait()


def _train(folder: Path, name: str) -> None:
    submit = Link.submit

    def noting(self: Link, request: pb.SubmitResultRequest) -> pb.SubmitResultResponse:
        receipt = submit(self, request)
        if receipt.status == pb.SubmitResultResponse.STATUS_ACCEPTED:
            reply = _digest(pack(decode(request.payload)))
            _note(folder / f"{name}.acknowledged", request.work_id, reply, receipt.device_rounds)
        return receipt

    Link.submit = noting  # type: ignore[method-assign]
    retry._LONGEST_DELAY_SECONDS = 0.2
    places = {"invite": str(folder / "server/invite"), "data": str(folder / name / "reference.csv")}
    settings = ClientSettings(**places, state=folder / name / "state", name=name, pause=0)
    run_daemon(settings, ReadOptions(), threading.Event())


def _make_the_run(folder: Path, address: str) -> None:
    with _coordinator(folder, address):
        pass
    with closing(sqlite3.connect(folder / "server/coordinator.db")) as database:
        (initial,) = database.execute("SELECT content FROM checkpoints").fetchone()
        (folder / "initial").write_bytes(initial)
        database.executescript(_AUDIT)


def _kill_at_random(folder: Path, address: str, kills: int, seed: int) -> Counter[str]:
    rng = random.Random(seed)
    running: dict[str, BaseProcess] = {}
    killed: Counter[str] = Counter()

    def start(name: str) -> None:
        role = (_serve, (folder, address)) if name == "coordinator" else (_train, (folder, name))
        running[name] = multiprocessing.get_context("fork").Process(target=role[0], args=role[1])
        running[name].start()

    def sizes() -> list[int]:
        return [(folder / f"{name}.acknowledged").stat().st_size for name in DEVICES]

    def wait_for_acknowledgements() -> None:
        before = sizes()

        def all_went_on() -> bool:
            if ended := [name for name, child in running.items() if not child.is_alive()]:
                raise SystemExit(f"FAILED: {ended[0]} ended by itself")
            return all(now > then for now, then in zip(sizes(), before, strict=True))

        wait_until(all_went_on, every=0.01)

    for name in DEVICES:
        (folder / f"{name}.acknowledged").touch()
    try:
        for name in ("coordinator", *DEVICES):
            start(name)
        for kill in range(kills):
            if kill == 0 or rng.random() < 0.75:  # the others may strike during a recovery
                wait_for_acknowledgements()
            time.sleep(rng.uniform(0, 0.1))
            name = "coordinator" if rng.random() < 0.5 else rng.choice(DEVICES)
            running[name].kill()
            running[name].join()
            killed["coordinator" if name == "coordinator" else "client"] += 1
            if name != "coordinator":
                _require_whole(folder, name)
            start(name)
        wait_for_acknowledgements()
    finally:
        for child in running.values():
            child.kill()
            child.join()
    return killed


def _require_whole(folder: Path, name: str) -> None:
    store = LocalStore(folder / name / "state")
    rounds = max((int(note[2]) for note in _notes(folder / f"{name}.acknowledged")), default=0)
    whole = store.identity() and store.assignment() and store.learner_state() and store.model()
    if rounds and not whole:
        raise SystemExit(f"FAILED: the state of {name} is incomplete")


def _verify(folder: Path, address: str) -> str:
    with closing(sqlite3.connect(folder / "server/coordinator.db")) as database:
        entries = database.execute("SELECT * FROM audit ORDER BY sequence").fetchall()
        counted = dict(database.execute("SELECT name, rounds_completed FROM devices"))
    stored = Counter(_digest(content) for _, _, content in entries)
    offered = {(work, reply): entry for work, reply, entry in _notes(folder / "offered")}
    acknowledged: Counter[str] = Counter()
    rounds_lost = 0
    for name in DEVICES:
        notes = _notes(folder / f"{name}.acknowledged")
        acknowledged.update(offered[work, reply] for work, reply, _ in notes)
        counts = [*(int(note[2]) for note in notes), counted[name]]
        rounds_lost += counts != sorted(counts)
    del acknowledged["-"]

    with _coordinator(folder, address) as coordinator:
        run = coordinator.scheduler.run
        recovered = coordinator.scheduler.host.algorithm
    initial = unpack((folder / "initial").read_bytes(), "the first checkpoint")
    replayed = run.method.coordinator(run.reference, run.seed, initial)
    for _, device, content in entries:
        replayed.apply(device, unpack(content, "an entry"))
    recovered_states, replayed_states = (
        [_fingerprint(state) for state in (side.state(), *map(side.device_state, DEVICES))]
        for side in (recovered, replayed)
    )
    failures = {
        "no update was acknowledged": not acknowledged,
        "acknowledged updates were lost": acknowledged - stored,
        "updates were stored twice": stored - Counter(offered.values()),
        "acknowledged rounds were lost": rounds_lost,
        "the journal has gaps": [entry[0] for entry in entries] != [*range(1, len(entries) + 1)],
        "the model differs from a replay": recovered_states != replayed_states,
        "a restart found damage": "damaged" in (folder / "log").read_text(),
    }
    if failed := [what for what, happened in failures.items() if happened]:
        raise SystemExit(f"FAILED: {'; '.join(failed)}")
    return (
        f"{acknowledged.total()} updates acknowledged, none lost or stored twice; "
        f"the model equals a replay of all {len(entries)} journal entries"
    )


def _fingerprint(state: Any) -> Any:
    return state and (state.meta, {name: array.tobytes() for name, array in state.arrays.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    limit_threads(1)
    import torch  # noqa: F401 (loaded once, for every coordinator to come)

    began = time.monotonic()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        logging.basicConfig(filename=folder / "log")
        dataset = read_source("demo", _CHANNELS)
        write_reference(dataset, ["1"], folder)
        for device in DEVICES:
            (folder / device).mkdir()
            write_reference(dataset, [device], folder / device)
        address = free_address()
        # In a child, since gRPC does not survive a fork once it has been used.
        maker = multiprocessing.get_context("fork").Process(
            target=_make_the_run, args=(folder, address)
        )
        maker.start()
        maker.join()
        killed = _kill_at_random(folder, address, arguments.kills, arguments.seed)
        print(f"{killed['coordinator']} kills of the coordinator and {killed['client']} of clients")
        print(f"{_verify(folder, address)} ({time.monotonic() - began:.0f} s)")


if __name__ == "__main__":
    main()
