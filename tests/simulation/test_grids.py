"""A grid gives the same runs however it is spread out or interrupted."""

import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager

import psutil
import pytest

from semipfl.core.errors import SettingsError, StateError
from semipfl_simulation.progress import Progress
from support.simulation import QUICK, noisy_dataset, runs_in, simulate, write_fleet

GRID = [*QUICK, "--seeds", "6", "--labels-per-class", "5", "--rounds", "8"]

# Ray's API server asks the cloud metadata services who hosts it, even with the dashboard and
# usage statistics off, so it is never started. The cluster ends when its input closes.
LOCAL_RAY = """
import sys, ray, ray._private.node
assert hasattr(ray._private.node.Node, "start_api_server")
ray._private.node.Node.start_api_server = lambda *_, **__: None
cluster = ray.init("local", num_cpus=2, include_dashboard=False, log_to_driver=False,
                   object_store_memory=80 * 2**20, _temp_dir=sys.argv[1])
print(cluster.address_info["gcs_address"], flush=True)
sys.stdin.read()
ray.shutdown()
"""


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    return write_fleet(tmp_path_factory.mktemp("fleet"))


@pytest.fixture(scope="module")
def expected(fleet, tmp_path_factory):
    path = tmp_path_factory.mktemp("expected") / "out.json"
    simulate(*fleet, *GRID, "--jobs", 1, "--json", path)
    runs = runs_in(path)
    assert len({run["macro_f1"] for run in runs}) == len(runs)
    return runs


@contextmanager
def started(*arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with psutil.Popen([sys.executable, *map(str, arguments)], text=True, **pipes) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for each in (*process.children(recursive=True), process):
                    each.kill()


def until(condition):
    deadline = time.monotonic() + 180
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return value


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def interrupted(flags, monkeypatch, after=2):
    add = Progress.add

    def add_then_fail(self, *arguments):
        add(self, *arguments)
        if len(self) == after:
            raise InterruptedError

    with monkeypatch.context() as patch, pytest.raises(InterruptedError):  # noqa: PT012
        patch.setattr(Progress, "add", add_then_fail)
        simulate(*flags)


def test_processes_resume_a_killed_grid_with_the_same_results(fleet, expected, tmp_path):
    flags = [*fleet, *GRID, "--jobs", 2, "--json", tmp_path / "out.json"]
    with started("-m", "semipfl_cli", "simulate", *flags) as grid:
        assert grid.stderr.readline().startswith("[1/6]")
        grid.suspend()
        workers = grid.children()
        grid.kill()
    assert len(workers) >= 2
    until(lambda: all(map(gone, workers)))
    with (tmp_path / "out.json.partial").open("a") as progress:
        progress.write('{"key": "half a li')

    output = simulate(*flags)

    assert "Resuming" in output
    assert "[1/6]" not in output
    assert runs_in(tmp_path / "out.json") == expected


@pytest.mark.parametrize("change", ["data", "setting", "split"])
def test_other_data_or_settings_are_recomputed(tmp_path, monkeypatch, change):
    flags = [*write_fleet(tmp_path), *QUICK, "--seeds", 1, "--jobs", 1]
    flags += ["--json", tmp_path / "out.json"]
    interrupted(flags, monkeypatch, after=1)
    if change == "data":
        dataset = noisy_dataset()
        dataset.recordings[-1].samples[-1, 0] += 1
        write_fleet(tmp_path, dataset)
    flags += {"setting": ["--set", "batch=7"], "split": ["--split", "validation"]}.get(change, [])
    assert "0 of 2 runs are done; 1 made from other data or settings" in simulate(*flags)


def test_a_progress_file_of_another_format_is_refused_and_kept(fleet, tmp_path):
    content = '{"format": "semipfl-grid", "version": 2}\n'
    (tmp_path / "out.json.partial").write_text(content)
    with pytest.raises(StateError, match="not a progress file of format 1"):
        simulate(*fleet, *GRID, "--json", tmp_path / "out.json")
    assert (tmp_path / "out.json.partial").read_text() == content


def test_a_dead_local_worker_is_named_as_the_cause(fleet):
    with started(
        "-m", "semipfl_cli", "simulate", *fleet, *GRID, "--seeds", 99, "--jobs", 2
    ) as grid:
        grid.stderr.readline()
        next(child for child in grid.children() if "spawn_main" in str(child.cmdline())).kill()
        errors = grid.communicate(timeout=180)[1]
    assert grid.returncode == 1
    assert "a worker process died" in errors
    assert "Traceback" not in errors


def test_an_address_with_no_ray_fails_at_once(fleet):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        with pytest.raises(SettingsError, match="no Ray cluster at"):
            simulate(*fleet, *GRID, "--ray", f"127.0.0.1:{held.getsockname()[1]}")


@pytest.mark.long
def test_ray_gives_the_same_results_with_a_worker_killed(fleet, expected, tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")
    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")  # keeps Ray on loopback
    # Not under tmp_path, which is too long for Ray's socket names.
    with tempfile.TemporaryDirectory() as folder, started("-c", LOCAL_RAY, folder) as cluster:
        address = cluster.stdout.readline().strip()
        assert address.startswith("127.0.0.1:"), address or cluster.stderr.read()
        flags = [*fleet, *GRID, "--ray", address, "--json", tmp_path / "out.json"]
        with started("-m", "semipfl_cli", "simulate", *flags) as grid:
            until(lambda: grid.poll() is not None or kill_a_busy_worker(cluster))
            assert grid.poll() is None, grid.stderr.read()
            errors = grid.communicate(timeout=300)[1]
        cluster.communicate(timeout=120)
    assert grid.returncode == 0, errors
    assert runs_in(tmp_path / "out.json") == expected


def kill_a_busy_worker(cluster):
    for process in cluster.children(recursive=True):
        try:
            if "ray::_call" in str(process.cmdline()):
                process.kill()
                return True
        except psutil.NoSuchProcess:
            continue
    return False
