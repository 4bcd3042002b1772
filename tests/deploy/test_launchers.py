"""The images' start-up steps, as plain processes."""

import os
import subprocess
import sys

import numpy as np
import pytest

from semipfl.loading.source import read_source
from semipfl_cli.containers import demo_data, ready
from semipfl_cli.containers.claims import claim_first_free
from support.fleet import wait_for
from support.synthetic import synthetic_recording, write_csv


@pytest.fixture
def launch(tmp_path):
    processes = []

    def start(*arguments, **variables):
        home = tmp_path / f"container-{len(processes)}"
        home.mkdir()
        with (home / "log").open("wb") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", "semipfl_cli.containers", *map(str, arguments)],
                env={**os.environ, "TMPDIR": home, "SEMIPFL_STATE": home / "state", **variables},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        process.state = home / "state"
        process.log = (home / "log").read_text
        processes.append(process)
        return process

    yield start
    for process in processes:
        process.kill()
        process.wait()


def await_log(process, text):
    wait_for(lambda: text in process.log() or process.poll() is not None, text)
    assert text in process.log()


def test_a_stack_deals_out_devices_and_keeps_them_across_restarts(launch, fleet, tmp_path):
    for name in ("ann", "bo b"):
        write_csv(tmp_path / "recordings" / name / "day.csv", synthetic_recording(name))
    invite = tmp_path / "shared" / "invite"
    invite.parent.mkdir()
    flags = ["--devices", tmp_path / "devices", "--recordings", tmp_path / "recordings"]

    def client():
        return launch("client", *flags, SEMIPFL_INVITE=invite)

    ann = client()
    await_log(ann, "Waiting for the invite")
    coordinator = launch(
        "coordinator",
        *("--share-invite", invite, "--url", "http://localhost:1", "--admin", "127.0.0.1:0"),
        SEMIPFL_STATE=fleet.state,
        SEMIPFL_REFERENCE=fleet.reference,
        SEMIPFL_PAUSED="true",
        SEMIPFL_LISTEN="127.0.0.1:0",
    )
    await_log(coordinator, "Dashboard:")
    await_log(ann, "Enrolled as ann")
    await_log(client(), "Enrolled as bo b")
    assert ann.state.resolve() == tmp_path / "devices" / "ann"
    assert [path.name for path in invite.parent.iterdir()] == ["invite"]

    spare = client()
    await_log(spare, "that no other client has")
    ann.kill()
    await_log(spare, "Resumed as ann")
    assert fleet.api("status")["devices"]["total"] == 2

    token = (fleet.state / "admin-token").read_text().strip()
    assert token not in coordinator.log()
    link = launch("dashboard", SEMIPFL_STATE=fleet.state, DASHBOARD_URL="http://localhost:1")
    assert link.wait() == 0
    assert link.log() == f"http://localhost:1/#token={token}\n"

    assert ready.problem(fleet.state) is None
    coordinator.terminate()
    assert coordinator.wait() == 0
    assert "not ready" in ready.problem(fleet.state)


def test_recordings_with_no_subfolders_are_explained(launch, tmp_path):
    write_csv(tmp_path / "flat" / "ann.csv", synthetic_recording("ann"))
    flags = ["--devices", tmp_path / "devices", "--recordings", tmp_path / "flat"]
    client = launch("client", *flags, "--invite", tmp_path / "invite")
    assert client.wait() == 1
    assert client.log().startswith("error:")
    assert "one subfolder of recordings for each device" in client.log()


def test_a_claimed_folder_is_passed_over(tmp_path):
    claimed = [claim_first_free(tmp_path, "ab") for _ in range(3)]
    assert claimed == [tmp_path / "a", tmp_path / "b", None]


def test_a_device_past_the_last_person_has_its_own_name_and_labels(tmp_path):
    first, eighth = (demo_data.write_device(number, tmp_path / str(number)) for number in (1, 8))
    assert eighth.name == f"{first.name}-replay-1"
    one, other = (read_source(device.training).recordings for device in (first, eighth))
    assert all(np.array_equal(a.samples, b.samples) for a, b in zip(one, other, strict=True))
    assert any(not np.array_equal(a.labels, b.labels) for a, b in zip(one, other, strict=True))
