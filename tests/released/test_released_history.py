"""A first-release device's samples in the report, and a history that a kill does not cut."""

import csv
import os
import shutil
import subprocess
import sys
from collections import Counter

import pytest

from support.edge import activity, table, write
from support.fleet import semipfl

NOON = 1_740_830_400  # on 1 March 2025, in UTC
DAY = 86_400


def minutes_by_date(state):
    minutes = Counter()
    printed = semipfl("report", "--state", state, "--timezone", "UTC").stdout
    for row in csv.DictReader(printed.splitlines()):
        minutes[row["date"]] += float(row["minutes"])
    return minutes


@pytest.mark.long
def test_all_that_a_device_has_seen_is_reported(fleet, released, tmp_path):
    fleet.start_server()
    state = fleet.client_state("old")
    file = write(tmp_path / "own/day.csv", table(activity("walk", 120), NOON))
    client = ["client", "--invite", fleet.invite, "--state", state, "--data", file.parent]
    first_release = {"env": os.environ | released}
    semipfl(*client, "--rounds", 1, **first_release)
    semipfl(*client, "--stdin", input=table(activity("run", 60), NOON + DAY), **first_release)
    expected = {"2025-03-01": 2, "2025-03-02": 1}
    assert minutes_by_date(state) == pytest.approx(expected, abs=0.06)

    command = [sys.executable, "-m", "semipfl_cli", *map(str, client), "--stdin"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as daemon:
        daemon.stdin.write(table(activity("walk", 63), NOON + 2 * DAY))
        daemon.stdin.flush()
        for _ in range(1 + 46):  # the header, and a minute of windows
            assert daemon.stdout.readline()
        daemon.kill()
    semipfl(*client, "--rounds", 2)
    shutil.rmtree(state / "live")
    file.unlink()
    assert minutes_by_date(state) == pytest.approx(expected | {"2025-03-03": 1}, abs=0.06)
    first, *later = csv.DictReader(semipfl("model", "list", "--state", state).stdout.splitlines())
    assert (first["id"], later[-1]["status"]) == ("1", "newest")
