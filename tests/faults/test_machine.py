"""A full disk, a wrong clock, damaged files, and two processes on one folder."""

import contextlib
import os
import shutil
import subprocess

import pytest

from semipfl_client.store import LocalStore
from support.audit import AuditedLoad
from support.fleet import fails
from support.protocol import coordinator_here, device_row
from support.tools import require


@pytest.fixture
def small_disk(fleet):
    """Mounts a real 96 MB file system on a folder, and returns a way to fill it for a while."""
    mounted = []

    @contextlib.contextmanager
    def full(folder):
        filler = folder / "filler"
        with filler.open("wb", buffering=0) as file, contextlib.suppress(OSError):
            for _ in range(2000):
                file.write(bytes(1 << 16))
        yield
        filler.unlink()

    def mount(folder):
        folder.mkdir(parents=True)
        command = ["mount", "-t", "tmpfs", "-o", "size=96m", "tmpfs", folder]
        if os.geteuid() != 0 or subprocess.run(command, capture_output=True).returncode:
            pytest.skip("mounting a small file system needs root")
        mounted.append(folder)
        return full(folder)

    yield mount
    for folder in mounted:
        subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_coordinator_on_a_full_disk_says_so_loses_nothing_and_recovers(fleet, small_disk):
    disk_full = small_disk(fleet.state)
    server = fleet.start_server()
    with AuditedLoad(fleet, [f"127.0.0.1:{fleet.port}"]) as load:
        load.wait_for_progress()
        with disk_full:
            server.wait_for_log("disk is full")
        load.wait_for_progress(8)
    server.kill()
    load.verify()
    assert "Traceback" not in server.log


def test_a_client_on_a_full_disk_says_so_keeps_its_model_and_recovers(fleet, small_disk):
    state = fleet.client_state("a")
    disk_full = small_disk(state)
    with coordinator_here(fleet):
        client = fleet.start_client("a", "--pause", 0.5)
        client.wait_for_log("Round 1:")
        with disk_full:
            client.wait_for_log("No space left on device")
            assert LocalStore(state).model() is not None
            rounds = device_row(fleet, "a").rounds_completed
        client.wait_for_log(f"Round {rounds + 2}:")


def test_a_board_whose_clock_says_1970_enrols_and_trains(fleet):
    faketime = require(shutil.which("faketime"), "faketime")
    env = {"TZ": "UTC", "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
    with coordinator_here(fleet):
        prefix = [faketime, "-f", "@1970-01-01 00:00:30"]
        client = fleet.start_client("a", "--rounds", 2, prefix=prefix, env=env)
        assert client.wait() == 0, client.log
    assert client.log.startswith("00:0")
    assert device_row(fleet, "a").rounds_completed == 2


def test_a_second_process_on_a_state_folder_is_refused(fleet):
    with coordinator_here(fleet):
        assert "already in use" in fails(*fleet.server_arguments("--listen", "127.0.0.1:0"))
        fleet.start_client("a").wait_for_log("Round 1:")
        assert "already in use" in fails(*fleet.client_arguments("a"))


def test_what_a_device_can_rebuild_it_rebuilds_and_for_the_rest_it_gives_a_remedy(fleet):
    state = fleet.client_state("a")
    with coordinator_here(fleet):
        fleet.run_client("a")
        rebuilt = ("model.spfl", "learner.spfl", "task.json", "source.json", "consent.json")
        for names in (rebuilt[:4], rebuilt[2:]):
            for name in names:
                (state / name).write_bytes(b"")
            log = fleet.run_client("a").stderr
            assert all(f"{name} is damaged" in log for name in names)
            assert LocalStore(state).model() is not None
        assert device_row(fleet, "a").rounds_completed == 3

        (state / "identity.json").write_text("{")
        assert "a new --name" in fails(*fleet.client_arguments("a", "--rounds", 1))
        assert (state / "identity.json").read_text() == "{"
        (state / "identity.json").unlink()
        assert "Round 1" in fleet.run_client("a", "--name", "b").stderr
