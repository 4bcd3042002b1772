"""What the actions do to devices that speak the real protocol."""

import pytest

from semipfl.core.errors import SemiPFLError
from semipfl.wire.invite import Invite
from support.admin import running_admin
from support.fleet import wait_for
from support.protocol import HandDevice, link_to


@pytest.fixture
def admin(fleet):
    with running_admin(fleet.folder, method="semipfl") as running:
        yield running


def test_pause_resume_and_budget_decide_whether_rounds_happen(admin, fleet):
    device = HandDevice(fleet, "a")
    assert device.round() == 1
    assert admin.send("POST", "pause")["state"] == "paused"
    assert device.fetch() is None
    assert not admin.send("POST", "resume")["paused"]
    assert device.round() == 2
    assert admin.send("PUT", "budget", {"round_budget": 2})["state"] == "finished"
    assert device.fetch() is None
    admin.send("PUT", "budget", {"round_budget": None})
    assert device.round() == 3
    assert [item["device"] for item in admin.get("rounds")["items"]] == ["a"] * 3


def test_a_revoked_device_is_refused_and_gives_up_its_place_in_the_budget(admin, fleet):
    revoked = HandDevice(fleet, "revoked")
    other = HandDevice(fleet, "other")
    admin.send("PUT", "budget", {"round_budget": 1})
    work = revoked.fetch()
    admin.send("POST", "devices/1/revoke")
    assert other.finish(other.fetch(wait=20, model_version=0)) == 1
    with pytest.raises(SemiPFLError, match="revoked"):
        revoked.submit(work, revoked.do(work))
    assert admin.get("devices/1")["state"] == "revoked"


def test_a_deleted_device_leaves_no_record(admin, fleet):
    device = HandDevice(fleet, "leaver")
    device.round()
    assert [point["name"] for point in admin.get("embeddings")["points"]] == ["leaver"]

    admin.send("DELETE", "devices/1")
    for path in ("devices", "rounds", "embeddings", "devices.csv", "rounds.csv"):
        assert "leaver" not in admin.http.get(f"/api/v1/{path}").raise_for_status().text
    assert admin.get("rounds")["total"] == 1
    assert admin.http.delete("/api/v1/devices/1").status_code == 404
    wait_for(lambda: admin.scheduler.host.algorithm.device_state("leaver") is None, "the erasure")
    with pytest.raises(SemiPFLError, match="deleted"):
        device.fetch()


def test_invites_run_out_expire_and_are_revoked(admin):
    once = admin.send("POST", "invites", {"max_uses": 1})
    brief = admin.send("POST", "invites", {"lifetime_seconds": 1e-3})
    withdrawn = admin.send("POST", "invites")
    admin.send("POST", f"invites/{withdrawn['id']}/revoke")

    def enrol(issued, name):
        invite = Invite.decode(issued["invite"])
        link_to(invite, name).enrol(invite.secret)

    enrol(once, "first")
    for issued, state in ((once, "used up"), (brief, "expired"), (withdrawn, "revoked")):
        with pytest.raises(SemiPFLError, match=state):
            enrol(issued, "second")
    listed = admin.get("invites")["items"]
    assert [invite["state"] for invite in listed] == ["revoked", "expired", "used up", "open"]
    assert Invite.decode(once["invite"]).secret not in str(listed)
