"""What the API reports, on both databases."""

import csv
import io
import time

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from sklearn.decomposition import PCA
from sqlalchemy import update

from semipfl_server.store import tables
from support.admin import MARKUP, running_admin
from support.fleet import wait_for


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def mixed(request, tmp_path_factory):
    """A device in each state, eight solo rounds and a cohort round."""
    db = None if request.param == "sqlite" else request.getfixturevalue("postgres").new_database()
    with running_admin(tmp_path_factory.mktemp("mixed"), db=db) as admin:
        details = {"windows": 9, "label_counts": {"run": 2}, "mixture": {"a": 1.0}}
        idle = admin.add_device("idle", macro_f1=0.9, kappa=0.8, round_seconds=2.9, details=details)
        busy = admin.add_device("working", macro_f1=0.7, kappa=0.6, working_since=time.time() + 999)
        admin.add_device("slow", round_seconds=3.1)
        admin.add_device("stuck", working_since=time.time() - 60)
        admin.add_device(MARKUP, problem="@out of memory", online=False)
        admin.add_device("offline_1", online=False, round_seconds=50)
        admin.add_device("revoked", revoked=True, macro_f1=0.1, kappa=0.1, problem="old")
        admin.add_rounds([{"device_id": idle, "loss": n, "macro_f1": n / 10} for n in range(8)], 1)
        cohort = [{"device_id": idle, "macro_f1": 0.9}, {"device_id": busy, "macro_f1": 0.7}]
        admin.add_rounds([cohort], seconds=100)
        yield admin


def names(page):
    return [device["name"] for device in page["items"]]


def test_status_counts_the_fleet_and_leaves_the_revoked_out_of_the_scores(mixed):
    status = mixed.get("status")
    assert status["devices"] == {
        **{"total": 7, "online": 4, "scored": 2, "with_fit": 0, "with_health": 0},
        **{"failing": 1, "slow": 2, "working": 1, "idle": 1, "offline": 1, "revoked": 1},
    }
    expected = {
        "state": "training",
        "rounds_completed": 9,
        "median_round_seconds": 1.0,
        "macro_f1": pytest.approx(0.8),
        "worst_macro_f1": 0.7,
        "kappa": pytest.approx(0.7),
        "bytes_in": 10_000,
        "bytes_out": 30_000,
    }
    assert {key: status[key] for key in expected} == expected


def test_devices_in_trouble_come_first_and_say_why(mixed):
    page = mixed.get("devices", order="state")
    assert names(page) == [MARKUP, "slow", "stuck", "working", "idle", "offline_1", "revoked"]
    failing, slow, stuck, *others = (device["reason"] for device in page["items"])
    assert failing == "@out of memory"
    assert slow == "its last round took 3.1 s; the median round takes 1.00 s"
    assert stuck.startswith("at work for ")
    assert others == [None] * 4


def test_devices_are_searched_filtered_sorted_and_paged(mixed):
    assert names(mixed.get("devices", search="ORK")) == ["working"]
    assert names(mixed.get("devices", search="_")) == ["offline_1"]
    assert names(mixed.get("devices", search="%")) == []
    assert names(mixed.get("devices", search='"<img src=x>\\')) == [MARKUP]
    assert names(mixed.get("devices", order="macro_f1", limit=3)) == ["revoked", "working", "idle"]
    assert names(mixed.get("devices", order="macro_f1", descending=True, limit=1)) == ["idle"]
    page = mixed.get("devices", state="slow", limit=1, offset=1)
    assert (names(page), page["total"], page["limit"], page["offset"]) == (["stuck"], 2, 1, 1)


def test_a_device_shows_its_report_or_the_lack_of_one(mixed):
    reported = mixed.get("devices/1")
    silent = mixed.get("devices/3")
    assert (reported["label_counts"], reported["mixture"]) == ({"run": 2}, {"a": 1.0})
    assert (silent["windows"], silent["label_counts"], silent["confusion"]) == (None, {}, None)


def test_a_cohort_round_is_one_item_and_a_device_sees_its_own_share(mixed):
    page = mixed.get("rounds", limit=2)
    cohort, solo = page["items"]
    assert (page["total"], cohort["number"], cohort["device"], solo["device"]) == (
        9,
        9,
        None,
        "idle",
    )
    assert (cohort["macro_f1"], cohort["bytes_in"]) == (pytest.approx(0.8), 2000)
    [share] = mixed.get("rounds", device_id=2)["items"]
    assert (share["number"], share["macro_f1"], share["bytes_in"]) == (9, 0.7, 1000)


def test_curves_give_the_mean_and_the_range(mixed):
    *_, before, last = mixed.get("curves")["points"]
    assert (before["first_round"], before["last_round"]) == (7, 8)
    assert before["loss"] == {"mean": 6.5, "low": 6, "high": 7, "devices": 1}
    assert last["macro_f1"] == {"mean": pytest.approx(0.8), "low": 0.7, "high": 0.9, "devices": 2}
    assert last["loss"] is None
    assert [point["last_round"] for point in mixed.get("curves", device_id=2)["points"]] == [9]


def test_csv_holds_every_row_and_no_formula(mixed):
    devices, rounds = (
        list(csv.DictReader(io.StringIO(mixed.http.get(f"/api/v1/{name}.csv").text)))
        for name in ("devices", "rounds")
    )
    assert len(devices) == 7
    assert (devices[4]["name"], devices[4]["reason"]) == (f"'{MARKUP}", "'@out of memory")
    assert len(rounds) == 10
    assert [(r["number"], r["device"]) for r in rounds[-2:]] == [("9", "idle"), ("9", "working")]


def test_prometheus_reads_the_metrics_back(mixed):
    def scrape(path):
        families = text_string_to_metric_families(mixed.http.get(path).text)
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

    fleet = scrape("/metrics")
    each = scrape("/metrics?devices=true")
    assert fleet["semipfl_rounds_completed_total",] == 9
    assert fleet["semipfl_devices", "slow"] == 2
    assert ("semipfl_device_online", MARKUP) not in fleet
    assert each["semipfl_device_online", MARKUP] == 0
    assert each["semipfl_device_macro_f1", "idle"] == 0.9


def test_the_map_matches_scikit_learn(mixed):
    vectors = np.random.default_rng(0).normal(size=(5, 8))
    mixed.give_embeddings(
        dict(zip(["idle", "offline_1", "slow", "stuck", "revoked"], vectors, strict=True))
    )
    drawn = mixed.get("embeddings")
    oracle = PCA(2).fit(vectors[:4])
    places = [(p["x"], p["y"]) for p in sorted(drawn["points"], key=lambda p: p["name"])]
    np.testing.assert_allclose(np.abs(places), np.abs(oracle.transform(vectors[:4])), atol=1e-4)
    assert drawn["variance_shown"] == pytest.approx(oracle.explained_variance_ratio_.sum())


def test_the_map_of_more_devices_than_dimensions_is_the_same_projection(admin):
    vectors = np.random.default_rng(0).normal(0, 1, (30, 6)) * np.arange(1, 7)
    ids = admin.add_devices({"name": f"d{n:02}"} for n in range(30))
    admin.give_embeddings(dict(zip(sorted(ids), vectors, strict=True)))
    drawn = admin.get("embeddings")
    oracle = PCA(2).fit(vectors)
    places = [(p["x"], p["y"]) for p in sorted(drawn["points"], key=lambda p: p["name"])]
    np.testing.assert_allclose(np.abs(places), np.abs(oracle.transform(vectors)), atol=1e-4)
    assert drawn["variance_shown"] == pytest.approx(oracle.explained_variance_ratio_.sum())


def test_names_sort_by_their_trailing_number(admin):
    admin.add_devices({"name": name} for name in ("Watch-1", "board-10", "board-9"))
    assert names(admin.get("devices")) == ["board-9", "board-10", "Watch-1"]
    assert names(admin.get("devices", descending=True)) == ["Watch-1", "board-10", "board-9"]


def test_the_rate_covers_the_last_minute(admin):
    admin.add_rounds([{"device_id": admin.add_device("a")}] * 5)
    with admin.database.transaction() as connection:
        for which, shift in (
            (tables.rounds.c.number <= 2, -999),
            (tables.rounds.c.number > 2, 999),
        ):
            connection.execute(
                update(tables.rounds).where(which).values(finished_at=time.time() + shift)
            )
    assert admin.get("status")["rounds_per_minute"] == 3


def test_a_large_fleet_has_bounded_answers_and_counts_that_catch_up(admin):
    admin.add_fleet(2100, round_count=300)
    assert admin.get("status")["devices"]["total"] == 2100
    points = admin.get("curves")["points"]
    assert (len(points), points[0]["first_round"], points[-1]["last_round"]) == (6, 1, 300)
    drawn = admin.get("embeddings")
    assert (len(drawn["points"]), drawn["truncated"]) == (2000, True)

    admin.add_device("late")
    assert admin.get("status")["devices"]["total"] == 2101
    admin.send("POST", "devices/1/revoke")
    wait_for(lambda: admin.get("status")["devices"]["revoked"] == 1, "the recount")
