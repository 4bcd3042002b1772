"""When a device tells the coordinator its health and daily totals, and when it must not."""

import time
from types import SimpleNamespace

import numpy as np
import pytest
from sqlalchemy import delete

from semipfl.wire.v1 import coordinator_pb2 as pb
from semipfl_client.connection.health import HealthReporter
from semipfl_client.history.bout_files import DAY_MS, BoutFiles
from semipfl_client.history.record import Origin, Record
from semipfl_client.history.timeline import Bout
from semipfl_client.settings import ClientSettings
from semipfl_client.store import LocalStore
from semipfl_server.store import tables
from support.admin import running_admin
from support.daemons import daemon_here, run_here, trainer_in, training_data
from support.edge import activity, table
from support.fleet import wait_for
from support.protocol import HandDevice, rows

HOUR = 3600
MARCH_FIRST = 1_740_787_200  # 2025, at midnight in UTC


@pytest.fixture
def admin(fleet, monkeypatch):
    monkeypatch.setenv("TZ", "UTC")
    with running_admin(fleet.folder, method="semipfl") as running:
        yield running


@pytest.fixture
def board(admin, fleet):
    """A reporter on a real link, with a clock that the test winds on."""
    device = HandDevice(fleet, "watch")
    folder = fleet.client_state("watch")
    trainer = trainer_in(folder, device.method, training_data(device.method))
    settings = ClientSettings(state=folder, data="unread", share_daily_totals=True)
    board = SimpleNamespace(now=0.0)

    def start():
        board.reporter = HealthReporter(LocalStore(folder), trainer, settings, lambda: board.now)

    def poll(after=0.0):
        """The report that went with it, if any."""
        board.now += after
        request = pb.FetchWorkRequest(resting=True, no_delivery=True)
        board.reporter.attach(request)
        if request.HasField("health"):
            board.reporter.note(request, device.link.fetch(request))
            return request.health

    def live(day, minute=0, doing="walk"):
        """Ten minutes, on that day after the first of March."""
        origin = Origin(file="f", clock=1000 * MARCH_FIRST + day * DAY_MS)
        bout = Bout(60_000 * minute, 60_000 * (minute + 10), doing)
        BoutFiles(folder / "history").append([Record.of(origin, [bout])])

    vars(board).update(start=start, poll=poll, live=live)
    start()
    return board


def dates(health):
    return [day.date for day in health.days]


def test_a_device_reports_hourly_at_most_and_every_six_hours_without_news(board):
    board.live(0)
    assert len([minute for minute in range(120) if board.poll(60)]) == 2  # its wear, then its day
    unchanged = [step for step in range(24 * 6) if board.poll(600)]
    assert set(np.diff(unchanged)) == {6 * 6}
    busy = []
    for step in range(4 * 6):
        board.live(1, minute=10 * step)
        busy += [step] if board.poll(600) else []
    assert np.diff(busy).tolist() == [6, 6, 6]


def test_only_the_days_that_the_coordinator_lacks_are_sent(admin, board):
    for day in range(205):
        board.live(day)
    assert [len(board.poll().days) for _ in range(3)] == [0, 200, 5]
    board.start()
    assert (dates(board.poll()), board.poll()) == ([], None)

    board.live(3, minute=30, doing="sit")
    assert dates(board.poll(6 * HOUR)) == ["2025-03-04"]
    wearer = admin.get("days", until="2025-03-04", count=1)["items"][0]
    assert wearer["days"] == {"2025-03-04": {"sit": 10, "walk": 10}}

    with admin.database.transaction() as connection:  # as after restoring an older backup
        connection.execute(
            delete(tables.daily_totals).where(tables.daily_totals.c.date == "2025-03-09")
        )
    assert dates(board.poll(6 * HOUR)) + dates(board.poll(6 * HOUR)) == ["2025-03-09"]


def test_a_report_that_was_lost_is_sent_again(board):
    board.live(0)
    board.poll()
    lost = pb.FetchWorkRequest()
    board.reporter.attach(lost)
    assert dates(lost.health) == dates(board.poll(90)) == ["2025-03-01"]


def test_a_day_from_a_wrong_clock_is_named_and_not_sent_over_and_over(admin, board, caplog):
    board.live(0)
    board.live(int(time.time() - MARCH_FIRST) // 86_400 + 400)
    sent = [dates(health) for _ in range(60) if (health := board.poll(60))]
    assert [len(days) for days in sent] == [0, 2]
    assert caplog.text.count("check the device's clock") == 1
    assert admin.get("devices/1")["last_sample_at"] is None


def dated_data(fleet, name):
    """Two minutes of walking and one of a dead sensor, which ended three days ago at noon."""
    noon = (time.time() // 86_400 - 3) * 86_400 + 12 * HOUR
    samples = np.concatenate([activity("walk", 120), np.zeros((1500, 3))])
    (fleet.folder / "data").mkdir(exist_ok=True)
    (fleet.folder / "data" / f"{name}.csv").write_text(table(samples, noon - 180))
    return noon


def test_an_unlabelled_device_tells_its_health_and_on_request_its_totals(admin, fleet):
    ended = dated_data(fleet, "watch")
    run_here(fleet, "watch")
    found = admin.get("devices/1")
    assert found["last_sample_at"] == pytest.approx(ended, abs=60)
    assert found["worn_seconds"] == pytest.approx(120, abs=4)
    assert found["faults"] == pytest.approx({"all_zero": 60}, abs=4)
    concerns = {"no_samples", "signal_faults"}
    wait_for(lambda: admin.get("attention")["counts"].keys() >= concerns, "the concerns")
    assert rows(fleet, "daily_totals") == []

    with daemon_here(fleet, "watch", share_daily_totals=True):
        (wearer,) = wait_for(lambda: admin.get("days")["items"], "the totals")
    (minutes,) = wearer["days"].values()
    assert minutes.pop("unknown", 0) < 0.1  # the window in which the sensor died
    assert minutes == pytest.approx({"walk": 2, "bad_signal": 1}, abs=0.07)


def test_nothing_is_told_without_consent(admin, fleet):
    def told(name):
        (found,) = admin.get("devices", search=name)["items"]
        return {key for key in ("health_at", "fit") if found[key] is not None}

    for name in ("silent", "private", "upgraded"):
        dated_data(fleet, name)
    run_here(fleet, "silent", share_metrics=False)
    run_here(fleet, "private", privacy_epsilon=8)
    run_here(fleet, "private", share_daily_totals=True, share_health=True)
    run_here(fleet, "upgraded", share_metrics=False)
    (fleet.client_state("upgraded") / "consent.json").unlink()  # the first release wrote none
    run_here(fleet, "upgraded")
    assert told("silent") == told("private") == told("upgraded") == set()
    assert rows(fleet, "daily_totals") == []
    assert {row.fit for row in rows(fleet, "metrics")} == {None}

    run_here(fleet, "upgraded", share_health=True)
    assert "health_at" in told("upgraded")
