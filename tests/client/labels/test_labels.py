"""`semipfl label`, with and without a daemon."""

import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from semipfl.core.errors import SemiPFLError
from semipfl.preprocessing.options import ReadOptions
from semipfl_client import DeviceModel
from semipfl_client.data.archive import Archive
from semipfl_client.data.label_book import LabelBook, LabelInterval, apply_intervals
from semipfl_client.labels.labelling import parse_time
from semipfl_client.store import LocalStore
from support.edge import activity, odd_walk, running, table, trained, write
from support.fleet import wait_for


def belief_in_walk(state):
    predictions = DeviceModel.load(state).predict(odd_walk(20, seed=9))
    return np.mean([prediction.probabilities["walk"] for prediction in predictions])


def test_labelling_now_improves_live_predictions_with_no_restart(state, command):
    assert belief_in_walk(state) < 0.5
    with running(state) as device:
        for name, seed in (("sit", 1), ("run", 2), ("run", 3)):
            device.post(table(activity(name, 20, seed)))
            command("label", name, "--seconds", 20)
        for seed in range(3):
            device.post(table(odd_walk(20, seed)))
            assert "14 windows" in command("label", "WALK", "--now", "--seconds", 20)
        wait_for(lambda: belief_in_walk(state) > 0.5, "a better model", 60)
        labels = [row["label"] for row in device.post(table(odd_walk(20, seed=9)))]
    assert labels.count("walk") > len(labels) / 2


def test_labels_survive_kill_9_and_count_when_given_to_no_daemon(state, fleet, command):
    data = write(state.parent / "data/day.csv", table(odd_walk(40)))
    flags = ["--state", state, "--plaintext", "--data", data.parent, "--stdin"]
    daemon = fleet.spawn("client", *flags, stdin=subprocess.PIPE)
    with daemon.popen.stdin as pipe:
        pipe.write(table(activity("sit", 20)).encode())
        pipe.flush()
        daemon.wait_for_log("16.640,19.200,sit")
        assert "6 windows" in command("label", "sit", "--start", 0, "--end", 10)
        daemon.kill()
    before = belief_in_walk(state)
    assert "14 windows" in command("label", "walk", "--file", "day.csv", "--start=0", "--end=20")
    daemon = fleet.spawn("client", *flags[:-1])
    daemon.wait_for_log("Training on 44 windows, 20 of them labelled")
    daemon.wait_for_log("cannot reach")
    assert belief_in_walk(state) != before
    assert daemon.stop() == 0
    assert command("label", "--list").splitlines()[2] == f"0.000,20.000,walk,{data},,no"


def test_dates_label_files_and_live_samples_alike(state, tmp_path, command, logged):
    noon = parse_time("2025-03-01T12:00:00Z")
    write(tmp_path / "data/a.csv", table(activity("sit", 20), start=noon))
    with running(state, data=str(tmp_path / "data"), holdout=0) as device:
        assert device.post(table(activity("sit", 20), start=noon + 60))[0]["time"] == noon + 60
        command("label", "sit", "--start=2025-03-01T13:00+01:00", "--end", noon + 70)
        logged("Training on 28 windows, 20 of them labelled")
        command("label", "--clear", "--file=a.csv", "--start", noon, "--end", noon + 20)
        logged("Training on 28 windows, 6 of them labelled")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("dance --start 0 --end 9", "it knows: run, sit, walk"),
        ("sit --start 9 --end 3", "must end after it starts"),
        ("sit --start 1 --end 2", "no whole window"),
        ("sit --start 0.1 --end 2.9", "no whole window"),
        ("sit --start 50 --end 60", "outside the samples, from 0 s to 19.2 s"),
        ("sit --start noon --end 9", "is no time"),
        ("sit --start nan --end 9", "is no time"),
        ("sit --seconds inf", "must end after it starts"),
        ("sit --start 0 --end 2025-01-01", "both as seconds"),
        ("sit --start 0 --end 9 --file other.csv", "not among the recordings"),
        ("sit --start 2025-01-01 --end 2025-01-02 --file a.csv", "has no dates"),
    ],
)
def test_a_mistake_is_explained_and_stores_nothing(state, tmp_path, command, arguments, cause):
    data = write(tmp_path / "data/a.csv", table(activity("sit", 20)))
    LocalStore(state).save_source(str(data.parent), ReadOptions())
    with pytest.raises(SemiPFLError, match=cause):
        command("label", *arguments.split())
    assert LabelBook(state).intervals() == []


def test_a_torn_line_and_writers_at_once_lose_no_label(tmp_path):
    book = LabelBook(tmp_path)
    book.path.write_text('{"format":1,"label":"si')
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(book.add, [LabelInterval(label="sit", start=n, end=99) for n in range(20)]))
    assert sorted(interval.start for interval in book.intervals()) == list(range(20))


def test_a_later_interval_wins_and_mixed_windows_lose_their_label():
    starts = 1.28 * np.arange(8)
    task = trained()[0].task
    intervals = [LabelInterval(label="sit", start=0, end=99, file="f")]
    intervals.append(LabelInterval(label="walk", start=3.84, end=7.68, file="f"))
    labels = apply_intervals(intervals, task, np.zeros(8, int), starts, np.full(8, np.nan))
    assert labels.tolist() == [1, 1, -1, 2, 2, -1, 1, 1]


def test_the_recording_is_bounded_but_keeps_what_is_labelled(state, command):
    samples = activity("sit", 20)
    with running(state, live_mb=0.05) as device:
        for number in range(12):
            device.post(table(samples + number / 100, labels=["sit" * (number == 3)] * 500))
            if number == 1:
                command("label", "sit")
    archive = Archive(state, trained()[0].task)
    kept = [archive.read(segment).samples for segment in archive.segments()]
    assert [round(100 * (own[0, 0] - samples[0, 0])) for own in kept] == [1, 3, 8, 9, 10, 11]
    np.testing.assert_allclose(kept[0], samples[:480] + 0.01, atol=1e-5)
