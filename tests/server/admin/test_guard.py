"""Who gets in, with what, and what they see when the database is gone."""

import httpx
import pytest

from semipfl_server.admin.guard import FAILURE_BURST, MAX_BODY_BYTES
from support.admin import running_admin
from support.fleet import wait_for
from support.postgres import Postgres

REFUSED = (401, 429)


@pytest.mark.parametrize("headers", [{}, {"Authorization": "Bearer wrong"}])
def test_every_data_route_needs_the_token(admin, headers):
    with httpx.Client(
        base_url=admin.url, headers=headers, trust_env=False, timeout=120
    ) as stranger:
        paths = stranger.get("/openapi.json").json()["paths"]
        assert {"/metrics", "/api/v1/status", "/api/v1/rounds", "/api/v1/devices"} <= set(paths)
        answers = {
            (path, stranger.request(method, path.format(device_id=1, invite_id=1)).status_code)
            for path, methods in paths.items()
            for method in methods
        }
        assert {path for path, status in answers if status not in REFUSED} == {
            "/healthz",
            "/readyz",
        }
        assert stranger.get("/api/v1/status", params={"token": admin.token}).status_code in REFUSED
        assert stranger.get("/static/%2e%2e/api/v1/status").status_code == 404
        assert stranger.get("/static/..%2fapp.py").status_code == 404
    assert admin.http.get("/docs").status_code == 404
    assert admin.http.get("/redoc").status_code == 404


def test_wrong_tokens_are_limited_and_never_lock_out_the_right_one(admin):
    def attempt(token):
        return admin.http.get("/metrics", headers={"Authorization": b"Bearer " + token}).status_code

    near_misses = [admin.token[:-1].encode(), admin.token.encode() + b"x", "é".encode()]
    assert [attempt(token) for token in near_misses] == [401] * 3
    assert 429 in [attempt(b"wrong") for _ in range(2 * FAILURE_BURST)]
    assert attempt(admin.token.encode()) == 200


def test_an_action_from_another_site_is_refused_even_with_the_token(admin):
    for headers in (
        {"Origin": "https://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://["},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ):
        assert admin.http.post("/api/v1/pause", headers=headers).status_code == 403
    assert not admin.get("status")["paused"]
    preflight = admin.http.options("/api/v1/pause", headers={"Origin": "https://elsewhere.example"})
    assert "access-control-allow-origin" not in preflight.headers
    assert admin.http.post("/api/v1/pause", headers={"Origin": admin.url}).json()["paused"]


def test_the_page_may_load_only_its_own_files(admin):
    page = admin.http.get("/")
    policy = dict(
        rule.split(" ", 1) for rule in page.headers["content-security-policy"].split("; ")
    )
    assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
    assert set(policy.values()) == {"'none'", "'self'", "'script'"}
    assert "set-cookie" not in page.headers


def test_bad_bodies_get_a_reason_and_change_nothing(admin):
    large = b" " * MAX_BODY_BYTES + b'{"round_budget": 1}'
    for content, status, reason in (
        (large, 413, "at most"),
        (iter([large[:9000], large[9000:]]), 413, "at most"),
        (b'{"round_budget": -1}', 422, "round_budget"),
        (b'{"round_budget": NaN}', 422, "round_budget"),
        (b'{"round_budget": 1, "\\ud800": 1}', 422, "body"),
        (b'{"rounds": 1}', 422, "round_budget"),
        (b"{", 422, "JSON"),
        (b"\xff\xfe\xfd", 400, "body"),
    ):
        json_type = {"Content-Type": "application/json"}
        response = admin.http.put("/api/v1/budget", content=content, headers=json_type)
        assert (response.status_code, reason in response.json()["detail"]) == (status, True)
    assert admin.get("status")["round_budget"] is None


def test_a_draining_coordinator_is_alive_but_not_ready(admin):
    assert admin.http.get("/readyz").status_code == 200
    admin.scheduler.draining = True
    assert admin.http.get("/readyz").status_code == 503
    assert admin.http.get("/healthz").status_code == 200
    assert admin.get("status")["state"] == "draining"


def test_a_database_outage_gives_503_until_it_ends(tmp_path, caplog):
    with Postgres() as postgres, running_admin(tmp_path, db=postgres.new_database()) as admin:
        postgres.crash()
        for path in ("status", "devices", "rounds.csv", "embeddings"):
            response = admin.http.get(f"/api/v1/{path}")
            assert response.status_code == 503
            assert "cannot use the database" in response.json()["detail"]
        assert admin.http.post("/api/v1/pause").status_code == 503
        assert admin.http.get("/metrics").status_code == 503
        assert admin.http.get("/healthz").status_code == 200
        not_ready = admin.http.get("/readyz")
        assert (not_ready.status_code, "postgres" in not_ready.text) == (503, False)

        postgres.start()
        wait_for(lambda: admin.http.get("/readyz").status_code == 200, "readiness")
        wait_for(lambda: admin.http.get("/api/v1/status").status_code == 200, "the API")
    assert not [record for record in caplog.records if record.exc_info]
