"""`semipfl doctor`."""

import re
import signal
from datetime import datetime, timezone
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from semipfl.wire.invite import Invite
from semipfl_cli.main import cli
from semipfl_client.doctor import machine
from semipfl_client.doctor.finding import Finding
from semipfl_client.doctor.training import check_training, explain_exit
from support.edge import enrolled_state, trained, write
from support.protocol import coordinator_here
from support.revisions import give_reference_a_gyroscope
from support.sensors import iio_device


@pytest.fixture
def doctor(monkeypatch):
    """Each check's line, and whether the command passed. Training has tests of its own."""
    monkeypatch.setattr(
        "semipfl_client.doctor.examination.check_training", lambda *_: Finding("skip", "")
    )

    def run(*flags):
        result = CliRunner().invoke(cli, ["doctor", *map(str, flags)])
        lines = re.findall(r"^(\w+) +(\w+) +(.*(?:\n +To fix.*)?)", result.output, re.MULTILINE)
        return {name: f"{verdict} {text}" for verdict, name, text in lines}, result.exit_code == 0

    return run


def contents(folder):
    return {
        path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes())
        for path in folder.rglob("*")
    }


def test_with_a_coordinator_nothing_is_spent_or_changed(fleet, doctor, tmp_path):
    server = fleet.start_server("--method", "fedavg")
    flags = fleet.client_arguments("ann")[1:]
    state = fleet.client_state("ann")
    found, passed = doctor(*flags, "--pause", 3)
    assert passed, found
    assert "accepts the invite" in found["coordinator"]
    assert found["data"].startswith("ok 92 windows fit the task")
    assert not state.exists()
    assert fleet.api("status")["devices"]["total"] == 0

    invite = Invite.load(str(fleet.invite))
    wrong = Invite(invite.address, invite.server_name, invite.ca_pem, "another-secret")
    assert "semipfl invite" in doctor("--invite", wrong.encode())[0]["coordinator"]
    found, passed = doctor(*flags, "--data", write(tmp_path / "b.csv", "time,pulse\n0,6\n1,7\n"))
    assert not passed
    assert "lacks the channels" in found["data"]
    late = machine.check_clock(datetime(2099, 1, 1, tzinfo=timezone.utc), invite.ca_pem)
    assert late.verdict == "FAIL"

    fleet.run_client("ann", rounds=0)
    before = contents(state)
    found, passed = doctor("--state", state)
    assert passed, found
    assert "accepts the device" in found["coordinator"]
    assert found["data"].startswith("ok 92 windows")
    server.stop()
    found, passed = doctor("--state", state)
    assert not passed
    assert re.search("nothing listens.*\n.*To fix", found["coordinator"])
    assert contents(state) == before


def test_a_damaged_model_is_named_and_the_other_checks_still_run(state, doctor):
    (state / "model.spfl").write_bytes(b"damaged")
    found, passed = doctor("--state", state, "--plaintext")
    assert not passed
    assert "model.spfl is damaged" in found["state"]
    assert len(found) == 9


@pytest.mark.parametrize(
    ("method", "text"),
    [
        ("semipfl", "the loss fell"),
        pytest.param("ssvae", "steps of ssvae", marks=pytest.mark.long),
    ],
)
def test_training_really_runs(method, text):
    finding = check_training(trained()[0].model_copy(update={"method": method, "settings": {}}), 1)
    assert (finding.verdict, text in finding.text) == ("ok", True), finding


def test_a_wheel_for_another_processor_is_recognised():
    assert "instructions" in explain_exit(-signal.SIGILL, "", "").text


def test_memory_heeds_the_limit_of_a_unit(tmp_path):
    write(tmp_path / "proc/meminfo", "MemTotal: 9999999 kB\nMemAvailable:   1024000 kB\n")
    assert machine.available_megabytes(tmp_path) == 1000
    write(tmp_path / "proc/self/cgroup", "0::/system.slice/semipfl.service\n")
    write(tmp_path / "sys/fs/cgroup/system.slice/semipfl.service/memory.max", "max\n")
    write(tmp_path / "sys/fs/cgroup/system.slice/memory.max", f"{100 * 2**20}\n")
    assert machine.available_megabytes(tmp_path) == 100
    cases = [(100, False), (200, False), (300, False), (300, True)]
    assert [machine.check_memory(*case).verdict for case in cases] == ["FAIL", "warn", "ok", "FAIL"]


def test_a_full_disk_and_a_clock_at_1970(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=2**20))
    assert machine.check_disk(tmp_path / "new/state", 0).verdict == "FAIL"
    finding = machine.check_clock(datetime(1970, 1, 2, tzinfo=timezone.utc), "")
    assert (finding.verdict, "timedatectl" in finding.fix) == ("warn", True)


def test_a_source_is_heard_and_needs_no_recordings(doctor, tmp_path):
    device = iio_device(tmp_path / "iio:device0")
    (tmp_path / "data").mkdir()
    flags = ["--state", enrolled_state(tmp_path / "state"), "--data", tmp_path / "data"]
    found, _ = doctor(*flags, "--plaintext", "--source", f"iio:{device}")
    assert "on average accel_x 0.98, accel_y 9.6, accel_z -0.49" in found["source"]
    assert "no value ever changes" in found["source"]
    assert found["data"].startswith("skip")
    found, passed = doctor("--source", f"serial:{tmp_path}/port")
    assert "/dev/serial/by-id" in found["source"]
    assert not passed


def test_a_missing_sensor_is_judged_as_the_client_would(fleet, doctor, tmp_path):
    give_reference_a_gyroscope(fleet)
    with coordinator_here(fleet):
        flags = fleet.client_arguments("ann")[1:]
        found, passed = doctor(*flags)
        assert passed, found
        assert re.match("warn .* lacks gyro_x, gyro_y, gyro_z", found["data"])
        found, _ = doctor(*flags, "--missing-channels", "none")
        assert re.match("FAIL .*--missing-channels gyro_x", found["data"])
        source = f"iio:{iio_device(tmp_path / 'iio')}"
        found, passed = doctor("--invite", fleet.invite, "--source", source)
        assert re.match("warn .* lacks gyro_x, gyro_y, gyro_z", found["source"])
