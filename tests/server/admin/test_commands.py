"""`semipfl status` and `semipfl invite`."""

import json
import os

import pytest
from click.testing import CliRunner

from semipfl.core.errors import SemiPFLError
from semipfl.wire.invite import Invite
from semipfl_cli.main import cli
from semipfl_server.certificates import new_authority, new_server_certificate
from support.admin import MARKUP, running_admin
from support.fleet import free_port, semipfl


def run(*arguments, env=None):
    return CliRunner().invoke(cli, list(map(str, arguments)), env=env, catch_exceptions=False)


def test_status_shows_trouble_first_and_as_plain_text(admin):
    admin.add_devices({"name": f"d{n:02}", "macro_f1": 0.5} for n in range(25))
    admin.add_device(MARKUP, problem="disk\x1b[2J\nfull")
    lines = run("status", "--state", admin.state).output.splitlines()
    assert "Devices: 26 of 26 online, 1 failing" in lines
    assert "Score:   mean F1 0.500, lowest 0.500" in lines
    assert "Scored:  25 of the devices" in lines
    assert f"Check:   {MARKUP}: failing (disk [2J full)" in lines
    assert lines[-21] == f"{MARKUP}  failing       0      -  disk [2J full"
    assert lines[-1] == "and 6 more on the dashboard"


def test_invite_prints_only_the_invite_and_ignores_a_proxy_for_loopback(admin):
    dead_proxy = f"http://127.0.0.1:{free_port()}"
    env = {**os.environ, "http_proxy": dead_proxy, "no_proxy": "", "NO_PROXY": ""}
    done = semipfl("invite", "--state", admin.state, "--expires", "2h", "--uses", 3, env=env)
    [line] = done.stdout.splitlines()
    admin.scheduler.check_invite(Invite.decode(line).secret)
    listed = admin.get("invites")["items"][0]
    assert listed["max_uses"] == 3
    assert listed["expires_at"] - listed["created_at"] == pytest.approx(7200)


def test_every_way_to_name_the_coordinator(admin):
    for flags, env in (
        (["--admin", admin.url, "--admin-token", admin.token], {}),
        (["--admin", admin.url.removeprefix("http://")], {"SEMIPFL_ADMIN_TOKEN": admin.token}),
        (["--admin", admin.coordinator.dashboard_link], {}),
        ([], {"SEMIPFL_STATE": str(admin.state), "SEMIPFL_ADMIN": "0.0.0.0:0"}),
    ):
        status = json.loads(run("status", "--json", *flags, env=env).output)
        assert status["run_id"] == admin.scheduler.run.id


def test_mistakes_are_named(admin, tmp_path):
    state = ["--state", admin.state]
    for flags, cause in (
        ([], "--state DIR or --admin URL"),
        (["--state", tmp_path], "not the state folder"),
        (["--admin", admin.url], "needs a token"),
        (["--admin", "ftp://127.0.0.1"], "not a URL"),
        (["--admin", "http://127.0.0.1:port"], "not a URL"),
        ([*state, "--admin-token", "wrong"], "token is wrong"),
        ([*state, "--admin-token", "two\nlines"], "ASCII"),
        ([*state, "--admin", f"http://127.0.0.1:{free_port()}"], "Is the coordinator running"),
        ([*state, "--admin", f"{admin.url}/elsewhere"], "does not answer like"),
        ([*state, "--admin", admin.url.replace("http", "https")], "another protocol"),
        ([*state, "--admin-ca", admin.state / "invite"], "no PEM certificate"),
    ):
        with pytest.raises(SemiPFLError, match=cause):
            run("status", *flags)
    assert "such as 90s" in run("invite", *state, "--expires", "soon").output
    assert admin.get("invites")["total"] == 1


def test_https_needs_the_authority(tmp_path):
    authority = new_authority()
    pair = new_server_certificate(authority, ["127.0.0.1"])
    (ca := tmp_path / "ca.pem").write_text(authority.certificate_pem)
    (certificate := tmp_path / "admin.pem").write_text(pair.certificate_pem)
    (key := tmp_path / "admin.key").write_text(pair.key_pem)
    with running_admin(tmp_path, admin_tls_cert=certificate, admin_tls_key=key) as admin:
        assert "0 of 0 online" in run("status", "--state", admin.state, "--admin-ca", ca).output
        with pytest.raises(SemiPFLError, match=r"not trusted.*--admin-ca"):
            run("status", "--state", admin.state)
