"""Load from devices that remember each acknowledged update, checked against a full journal."""

import threading
import time
from collections import Counter

from sqlalchemy import text

from semipfl.wire.codec import decode, pack, unpack
from semipfl_client.connection.link import UnreachableError
from support.fleet import wait_for
from support.protocol import (
    ACCEPTED,
    DUPLICATE,
    HandDevice,
    assert_same_message,
    coordinator_here,
    database_of,
    rows,
)

_KEEP_EVERY_ENTRY = {
    "sqlite": [
        "CREATE TABLE audit (sequence INTEGER, device TEXT, content BLOB)",
        "CREATE TRIGGER audit AFTER INSERT ON journal BEGIN "
        "INSERT INTO audit VALUES (NEW.sequence, NEW.device, NEW.content); END",
    ],
    "postgresql": [
        "CREATE TABLE audit (LIKE journal)",
        "CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS "
        "'BEGIN INSERT INTO audit SELECT NEW.*; RETURN NULL; END'",
        "CREATE TRIGGER audit AFTER INSERT ON journal FOR EACH ROW EXECUTE FUNCTION audit()",
    ],
}


class AuditedLoad:
    """Start it on a new run. The journal is pruned, so a trigger keeps a copy of all of it."""

    def __init__(self, fleet, addresses, db=None):
        self._fleet = fleet
        self._db = db
        self._addresses = addresses
        self._initial = unpack(rows(fleet, "checkpoints", db)[0].content, "the first checkpoint")
        with database_of(fleet, db) as database, database.transaction() as connection:
            for statement in _KEEP_EVERY_ENTRY[connection.dialect.name]:
                connection.execute(text(statement))
        self.acknowledged = []
        self._errors = []
        self._stop = threading.Event()
        self._threads = [
            threading.Thread(target=self._train, args=(number,), daemon=True) for number in range(3)
        ]
        self._devices = [HandDevice(fleet, f"device-{number}") for number in range(3)]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        for thread in self._threads:
            thread.join(60)
        assert not self._errors

    def wait_for_progress(self, results=4):
        target = len(self.acknowledged) + results
        wait_for(lambda: self._errors or len(self.acknowledged) >= target, "accepted results")
        assert not self._errors

    def verify(self):
        """With every coordinator stopped: recover, and compare with a replay from the start."""
        with database_of(self._fleet, self._db) as database, database.read() as connection:
            entries = list(connection.execute(text("SELECT * FROM audit ORDER BY sequence")))
        with coordinator_here(self._fleet, db=self._db) as coordinator:
            run = coordinator.scheduler.run
            recovered = coordinator.scheduler.host.algorithm
        replayed = run.method.coordinator(run.reference, run.seed, self._initial)

        updates = ((name, replayed.accept(name, *exchange)) for name, exchange in self.acknowledged)
        expected = Counter((name, pack(update)) for name, update in updates if update is not None)
        stored = Counter((entry.device, bytes(entry.content)) for entry in entries)
        assert expected
        assert len(expected - stored) == 0, "acknowledged updates were lost"
        assert len(stored - expected) == 0, "updates were stored twice or never acknowledged"
        assert [entry.sequence for entry in entries] == list(range(1, len(entries) + 1))

        for entry in entries:
            replayed.apply(entry.device, unpack(bytes(entry.content), "an entry"))
        assert_same_message(recovered.state(), replayed.state())
        for name in {entry.device for entry in entries}:
            assert_same_message(recovered.device_state(name), replayed.device_state(name))

    def _train(self, number):
        device = self._devices[number]
        turn = number
        device.connect(self._addresses[turn % len(self._addresses)])

        def persistently(call, *arguments):
            nonlocal turn
            deadline = time.monotonic() + 600
            while time.monotonic() < deadline:
                try:
                    return call(*arguments)
                except UnreachableError:
                    turn += 1
                    time.sleep(0.05)
                    device.connect(self._addresses[turn % len(self._addresses)])
            raise TimeoutError("no coordinator came back")

        try:
            while not self._stop.is_set():
                work = persistently(device.fetch, 1.0)
                while work is not None:
                    reply = device.do(work)
                    receipt = persistently(device.submit, work, reply)
                    if receipt.status in (ACCEPTED, DUPLICATE):
                        self.acknowledged.append((device.name, (decode(work.payload), reply)))
                    work = receipt.next if receipt.HasField("next") else None
        except Exception as error:
            self._errors.append(error)
