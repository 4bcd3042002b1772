"""Health and daily totals as they reach the coordinator over gRPC."""

import time
from datetime import date, timedelta

import pytest
from sqlalchemy import update

from semipfl.wire.v1 import coordinator_pb2 as pb
from semipfl_server.store import tables
from semipfl_server.store.backup import back_up, restore
from support.admin import running_admin
from support.protocol import HandDevice, rows

WEAR = {"seconds_since_samples": 120, "worn_seconds": 50_000, "fault_seconds": {"frozen": 30}}
GOOD_DAY = {"date": "2025-03-30", "minutes": {"walk": 80.5, "not_worn": 1299.5}, "checksum": 7}


@pytest.fixture
def admin(fleet):
    with running_admin(fleet.folder) as running:
        yield running


def tell(device, **health):
    request = pb.FetchWorkRequest(resting=True, no_delivery=True, health=pb.Health(**health))
    return device.link.fetch(request).health_receipt


def tell_days(device, *days):
    return tell(device, shares_days=True, days=days)


def dates_from(first, count):
    return [{"date": str(first + timedelta(days=n)), "minutes": {"walk": 1}} for n in range(count)]


def test_health_is_kept_without_a_round_and_can_be_withdrawn(admin, fleet):
    device = HandDevice(fleet, "watch")
    before = time.time()
    assert tell(device, wear=WEAR, fit=0.5).refusal == ""
    found = admin.get("devices/1")
    assert before - 120 <= found["last_sample_at"] <= time.time() - 120
    assert (found["worn_seconds"], found["faults"], found["fit"]) == (50_000, {"frozen": 30}, 0.5)
    assert admin.get("status")["fit_gain"] is None

    tell(device, wear=WEAR, fit=0.6)
    tell(device, fit=0.75)
    gain = {"devices": 1, "improved": 1, "first": 0.5, "latest": 0.75}
    assert admin.get("status")["fit_gain"] == gain
    assert admin.get("devices/1")["worn_seconds"] is None

    with admin.database.transaction() as connection:
        connection.execute(update(tables.devices).values(model_outdated=True))
    tell(device, fit=0.75)
    assert admin.get("devices/1")["fit"] is None


def test_the_first_score_outlives_later_ones(admin, fleet):
    device = HandDevice(fleet, "watch")
    for score in (0.5, 0.7, 0.625):
        work = device.fetch(wait=20, model_version=-1)
        device.submit(work, device.do(work), pb.Report(macro_f1=score, fit=score / 2))
    status = admin.get("status")
    assert status["macro_f1_gain"] == {"devices": 1, "improved": 1, "first": 0.5, "latest": 0.625}
    assert (status["fit_gain"]["first"], status["fit"]) == (0.25, 0.3125)


def test_malformed_reports_are_named_and_spoil_nothing_else(admin, fleet):
    device = HandDevice(fleet, "watch")
    for health, cause in [
        ({"fit": float("nan")}, "fit is nan"),
        ({"wear": {"worn_seconds": -1}}, "time worn is -1"),
        ({"wear": {"seconds_since_samples": float("inf")}}, "age of samples is inf"),
        ({"wear": {"fault_seconds": {"<b>": 1}}}, "fault's name"),
        ({"wear": {"fault_seconds": {"a" * n: 1 for n in range(1, 18)}}}, "over 16"),
    ]:
        assert cause in tell(device, **health).refusal
    assert admin.get("devices/1")["health_at"] is None

    for day, cause in [
        ({"date": "20250329"}, "not a date"),
        ({"date": "2025-02-30"}, "not a date"),
        ({"date": "1970-01-01"}, "clock"),
        ({"date": str(date.today() + timedelta(days=3))}, "clock"),
        ({"date": "2025-03-29", "minutes": {"walk": float("nan")}}, "is nan"),
        ({"date": "2025-03-29", "minutes": {"walk": 900, "sit": 900}}, "is 1800"),
        ({"date": "2025-03-29", "minutes": {"w" * 9000: 1}}, "bytes"),
    ]:
        receipt = tell_days(device, day, GOOD_DAY)
        assert cause in receipt.refusal
        assert receipt.days_held == {"2025-03-30": 7}
    assert admin.get("devices/1")["reason"] is None


def test_one_device_can_store_and_commit_only_so_much(admin, fleet):
    device = HandDevice(fleet, "watch")
    days = dates_from(date(2001, 1, 1), 2200)
    assert "at most 200 days" in tell_days(device, *days).refusal
    receipts = [tell_days(device, *days[start : start + 200]) for start in range(0, 2200, 200)]
    assert [bool(receipt.refusal) for receipt in receipts] == [False] * 10 + [True]
    assert len(rows(fleet, "daily_totals")) == 2000
    assert "too often" in [tell(device).refusal for _ in range(30)][-1]


@pytest.mark.parametrize("backend", ["sqlite", "postgres"])
def test_days_are_replaced_backed_up_and_erased_with_their_device(fleet, request, backend):
    db = request.getfixturevalue("postgres").new_database() if backend == "postgres" else None
    with running_admin(fleet.folder, db=db) as admin:
        leaver = HandDevice(fleet, "leaver")
        tell_days(HandDevice(fleet, "stayer"), GOOD_DAY)
        tell(leaver, wear=WEAR, fit=0.5, shares_days=True, days=[GOOD_DAY])
        tell_days(leaver, {**GOOD_DAY, "minutes": {"sit": 3}})
        held = [wearer["days"] for wearer in admin.get("days")["items"]]
        assert held == [{"2025-03-30": {"sit": 3}}, {"2025-03-30": GOOD_DAY["minutes"]}]

        back_up(fleet.state, db, fleet.folder / "backup.db")
        before = rows(fleet, "daily_totals", db)
        admin.send("DELETE", "devices/1")
        assert [row.device_id for row in rows(fleet, "daily_totals", db)] == [2]
    fleet.state = fleet.folder / "restored"
    restore(fleet.folder / "backup.db", fleet.state, None)
    assert sorted(rows(fleet, "daily_totals")) == sorted(before)
