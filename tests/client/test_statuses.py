"""Statuses, smoothing and bouts, as a device's owner meets them."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks.support import faults
from semipfl.core.model import Classified, Tracker
from semipfl_cli.main import cli
from semipfl_client import DeviceModel, Prediction
from semipfl_client.data.live_window import LiveWindow
from semipfl_client.live.predictor import Predictor
from semipfl_client.live.rules import Rule, watch
from support.browser import chromium
from support.edge import activity, running, table, trained, write

NOON = 1_750_075_200  # 2025-06-16T12:00Z
SEMIPFL = [sys.executable, "-m", "semipfl_cli"]


def on_table(seconds):
    rng = np.random.default_rng(0)
    return faults.table(trained()[0].task, rng, 25 * seconds, noise_g=0.003, step_g=0)


def day():
    parts = [activity("walk", 32), on_table(64), np.zeros((400, 3)), activity("run", 32)]
    return np.concatenate(parts)


def rows(output):
    return list(csv.DictReader(line for line in output.splitlines() if "warning" not in line))


def test_details_and_bouts(command, tmp_path, caplog):
    file = write(tmp_path / "day.csv", table(day(), start=NOON))
    plain = rows(command("predict", file))
    detailed = rows(command("predict", "--details", file))
    assert list(plain[0]) == ["start", "end", "label", "confidence"]
    assert [list(row.values())[:4] for row in detailed] == [list(row.values()) for row in plain]
    assert detailed[1]["time"] == "2025-06-16T12:00:01.280+00:00"
    assert detailed[1]["file"].endswith("day.csv")
    still = detailed[50]
    assert (still["status"], still["confidence"]) == ("not_worn", "0.0000")
    assert still["label"] in trained()[0].task.classes
    assert "49 not_worn (lying still), 13 bad_signal (all zero)" in caplog.text

    bouts = rows(command("predict", "--bouts", "--smooth", file))
    assert [row["start"] for row in bouts[1:]] == [row["end"] for row in bouts[:-1]]
    long = [row["label"] for row in bouts if float(row["end"]) - float(row["start"]) > 5]
    assert long == ["walk", "not_worn", "bad_signal", "run"]


def test_bouts_end_at_gaps_and_files(command, tmp_path):
    times = np.arange(1000) / 25 + 100 * (np.arange(1000) >= 500)
    write(tmp_path / "data/ann/a.csv", table(activity("walk", 40), times=times))
    write(tmp_path / "data/ann/b.csv", table(activity("walk", 20)))
    bouts = rows(command("predict", "--bouts", "--details", tmp_path / "data"))
    found = [(row["file"][-5:], float(row["start"]), row["time"]) for row in bouts]
    assert found == [("a.csv", 0, ""), ("a.csv", 120, ""), ("b.csv", 0, "")]


def test_inspect_doctor_label_and_the_log_say_what_was_flagged(state, command, tmp_path, logged):
    file = write(tmp_path / "data/day.csv", table(day(), start=NOON))
    text = "62 of 111 windows (56%) are flagged: 49 not_worn (lying still), 13 bad_signal"
    assert text in CliRunner().invoke(cli, ["inspect", str(file)]).output
    summary = json.loads(CliRunner().invoke(cli, ["inspect", "--json", str(file)]).output)
    assert summary["flagged"] == {"lying_still": 49, "all_zero": 13}
    with running(state, data=str(file.parent)):
        logged(text)
        logged("Training on 49 windows")
        said = command("label", "sit", "--start", NOON + 40, "--end", NOON + 60)
        assert "13 windows, of which 13 are not_worn" in said
        said = command("label", "sit", "--start", NOON - 99, "--end", NOON - 9)
        assert "no window matches" in said
    assert text in CliRunner().invoke(cli, ["doctor", "--state", str(state)]).output


def test_the_page_says_when_the_sensor_is_not_worn(state):
    with running(state) as device, chromium() as browser:
        page = browser.new_page()
        page.goto(device.url)
        device.post(table(on_table(20)))
        page.locator("#activity", has_text="Not worn").wait_for(timeout=60_000)
        assert page.get_by_text("Teach it").is_hidden()


@pytest.mark.parametrize(("pause", "fired"), [(20, [233]), (200, [534])])
def test_a_knock_does_not_restart_a_status_rule(pause, fired):
    watcher = watch(Rule.parse("not worn for 5min", trained()[0].task))
    statuses = ["not_worn"] * 101 + ["ok"] * pause + ["not_worn"] * 300
    seen = [
        number
        for number, status in enumerate(statuses)
        if watcher.see(Prediction(1.28 * number, 1.28 * (number + 2), "sit", 0, {}, status), True)
    ]
    assert seen == fired


def test_zeros_at_the_start_of_a_stream_do_not_end_it(state):
    samples = np.concatenate([np.zeros((900, 3)), activity("walk", 40) / 9.80665])
    with running(state) as device:
        events = [
            event
            for first in range(0, len(samples), 100)
            for event in device.post(table(samples[first : first + 100], start=first / 25))
        ]
    assert {event["reason"] for event in events[:26]} == {"all_zero"}
    assert {(event["label"], event["status"]) for event in events[32:]} == {("walk", "ok")}


def test_ask_ends_with_its_input(state):
    arguments = [*SEMIPFL, "ask", "--state", state]
    done = subprocess.run(arguments, input=b"walk\n", capture_output=True, timeout=120)
    assert (done.returncode, done.stdout) == (0, b"No question is open.\n")


class Counting(Tracker):
    """Finds the third window that it ever sees unknown."""

    seen = 0

    def classify(self, inputs, usable):
        numbers = self.seen + np.arange(len(inputs))
        self.seen += len(inputs)
        return Classified(self._model.probabilities(inputs), numbers == 2)


@pytest.fixture
def trackers(state, monkeypatch):
    made = []

    def tracker(model):
        made.append(Counting(model))
        return made[-1]

    monkeypatch.setattr(type(DeviceModel.load(state).classifier), "tracker", tracker)
    return made


def test_a_file_has_one_tracker_across_its_gaps(state, trackers, tmp_path):
    times = np.arange(1000) / 25 + 100 * (np.arange(1000) >= 500)
    file = write(tmp_path / "a.csv", table(activity("walk", 40), times=times))
    predictions = DeviceModel.load(state).predict_file(file)
    assert [(p.start, p.label, p.confidence) for p in predictions if p.status == "unknown"] == [
        (2.56, "walk", 0)
    ]
    assert {p.status for p in DeviceModel.load(state).predict_file(file, smooth=True)} == {"ok"}


def test_a_new_model_is_shown_the_movement_before_a_long_rest(state, trackers):
    samples = np.concatenate([activity("walk", 64), on_table(600)])
    windows = [
        LiveWindow(samples[first : first + 64], None, "a-0", first / 25, 0, first > 0)
        for first in range(0, len(samples) - 64, 32)
    ]
    predictor = Predictor(state / "model.spfl")
    predictor.predict(windows[:-1])
    (state / "copy").write_bytes((state / "model.spfl").read_bytes())
    (state / "copy").replace(state / "model.spfl")
    predictor.predict(windows[-1:])
    assert len(trackers) == 2
    assert 50 + 20 < trackers[1].seen < 50 + 40
