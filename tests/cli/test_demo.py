import re
from pathlib import Path

import pytest

from support.fleet import fails, semipfl, wait_for


def test_the_demo_trains_real_clients_and_prints_their_scores_and_a_link():
    output = semipfl("demo", "--clients", 3, "--rounds", 9, "--exit").stdout
    scores = re.findall(r"^subject-(\d+) +(\d+) +(\S+) +(\S+)$", output, re.MULTILINE)
    assert [subject for subject, *_ in scores] == ["2", "3", "4"]
    assert sum(int(rounds) for _, rounds, *_ in scores) == 9
    assert all(float(f1) > 0.4 and float(kappa) > 0.4 for *_, f1, kappa in scores)
    assert "labels of subject 1. Each of 3 devices has no labels" in output
    # The order of real rounds varies, so the gain itself is tested on a simulated fleet.
    gains = re.findall(r"^subject-\d+ +(\d\.\d+) +(\d\.\d+)$", output, re.MULTILINE)
    assert [together for _, together in gains] == [f1 for *_, f1, _ in scores]
    assert any(alone != together for alone, together in gains)
    assert re.search(r"Dashboard: http://127\.0\.0\.1:\d+/#token=\S+", output)


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="needs /proc")
def test_no_client_outlives_a_demo_that_is_killed(fleet):
    places = ["--data", fleet.reference, "--state", fleet.folder / "demo"]
    demo = fleet.spawn("demo", *places, "--rounds", 1)
    demo.wait_for_log("Ctrl-C")
    pid = demo.popen.pid
    (child,) = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    demo.kill()

    def ended():
        try:
            return "State:\tZ" in Path(f"/proc/{child}/status").read_text()
        except OSError:
            return True

    assert wait_for(ended, "the client to end")


def test_more_clients_than_subjects_is_explained():
    assert "leaves 9 for 10" in fails("demo", "--clients", 10, "--exit")
