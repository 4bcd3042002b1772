"""What the API says of a long study: who needs attention, gains, curves by date, daily totals."""

import csv
import io
import time

import numpy as np
import pytest

from support.admin import MARKUP, running_admin
from support.study_fleet import DAY, LAST_DATE, add_days, add_study, healthy


def concerns(admin, **params):
    items = admin.get("attention", **params)["items"]
    return {item["name"]: [concern["kind"] for concern in item["concerns"]] for item in items}


@pytest.mark.parametrize("backend", ["sqlite", "postgres"])
def test_a_study_in_its_sixth_week(tmp_path, request, backend):
    db = request.getfixturevalue("postgres").new_database() if backend == "postgres" else None
    with running_admin(tmp_path, db=db) as admin:
        ids = add_study(admin)
        assert list(concerns(admin).items()) == [
            ("wearer-18", ["copied_folder"]),
            ("wearer-05", ["offline"]),
            ("wearer-08", ["no_samples"]),
            ("wearer-13", ["signal_faults"]),
            ("wearer-11", ["not_worn"]),
            ("wearer-16", ["poor_fit"]),
        ]
        second = admin.get("attention", limit=1, offset=3)
        assert (second["total"], sum(second["counts"].values())) == (6, 6)
        assert second["items"][0]["concerns"][0]["detail"].endswith("most of all stuck channel")
        assert concerns(admin, device_id=ids["wearer-11"]) == {"wearer-11": ["not_worn"]}

        status = admin.get("status")
        counts = status["devices"]
        assert (counts["scored"], counts["with_fit"], counts["with_health"]) == (3, 19, 19)
        rounds = admin.get("rounds", limit=1000)["items"]
        first_scores = {r["device"]: r["macro_f1"] for r in rounds if r["macro_f1"]}
        assert status["macro_f1_gain"]["first"] == pytest.approx(np.mean([*first_scores.values()]))

        points = admin.get("curves", by="date")["points"]
        assert points[-1]["last_at"] - points[0]["first_at"] == pytest.approx(42 * DAY, rel=0.01)
        for point in points:
            inside = [
                r for r in rounds if point["first_at"] <= r["finished_at"] <= point["last_at"]
            ]
            fits = [r["fit"] for r in inside if r["fit"]]
            assert point["fit"]["mean"] == pytest.approx(np.mean(fits))
            assert point["fit"]["devices"] == len({r["device"] for r in inside if r["fit"]})

        days = admin.get("days", count=7, limit=5)
        assert (days["total"], days["dates"][-1]) == (17, str(LAST_DATE))
        assert [len(wearer["days"]) for wearer in days["items"]] == [7, 7, 7, 7, 1]
        assert admin.get("days", until="0001-01-01")["items"][0]["days"] == {}


def test_what_does_and_does_not_call_for_attention(admin):
    now = time.time()
    nothing = {"last_sample_at": None, "worn_seconds": 0, "not_worn_seconds": 0}
    for name, columns in {
        "well": {"fit": 0.90},
        "a little behind": {"fit": 0.85},
        "undated files": {"last_sample_at": None, "fit": 0.90},
        "stopped sharing": {"health_at": now - 2 * DAY, "last_sample_at": 0, "fit": 0.90},
        "revoked": {"revoked": True, "problem": "broken", "fit": 0.1},
        "silent": {**nothing, "fit": 0.90},
        "broken and gone": {"problem": "no usable windows", "online": False},
        "no gyroscope": {"missing_channels_json": '["gyro_x"]'},
        "old": {"problem": "upgrade semipfl on this device: it speaks protocol 1"},
    }.items():
        admin.add_device(name, **{**healthy(now), **columns})
    assert concerns(admin) == {
        "broken and gone": ["failing", "offline"],
        "no gyroscope": ["missing_sensor"],
        "old": ["needs_upgrade"],
        "silent": ["no_samples"],
    }


def test_a_gain_compares_the_same_devices(admin):
    admin.add_device("up", first_macro_f1=0.5, macro_f1=0.75)
    admin.add_device("down", first_macro_f1=0.75, macro_f1=0.625)
    admin.add_device("level", first_macro_f1=0.625, macro_f1=0.6250001)
    admin.add_device("new", macro_f1=1.0)
    admin.add_device("lost its labels", first_macro_f1=0.1)
    admin.add_device("revoked", first_macro_f1=0.0, macro_f1=1.0, revoked=True)
    gain = admin.get("status")["macro_f1_gain"]
    assert gain == pytest.approx({"devices": 3, "improved": 1, "first": 0.625, "latest": 2 / 3})


def test_exported_totals_keep_users_text_as_text(admin):
    assert admin.get("days")["dates"] == []
    device = admin.add_device(MARKUP)
    add_days(admin, device, {"2025-03-30": {"@SUM(A1)": 12.5, "walk": 3}})
    exported = list(csv.reader(io.StringIO(admin.http.get("/api/v1/days.csv").text)))
    assert exported == [
        ["device_id", "device", "date", "activity", "minutes"],
        [str(device), f"'{MARKUP}", "2025-03-30", "'@SUM(A1)", "12.5"],
        [str(device), f"'{MARKUP}", "2025-03-30", "walk", "3"],
    ]
