"""`semipfl report`, on files, live samples and both."""

import csv
import shutil
from datetime import datetime

import numpy as np
import pytest
from click.testing import CliRunner

from semipfl.core.model import Classified
from semipfl.methods.classification import track
from semipfl.preprocessing.options import ReadOptions
from semipfl_cli.main import cli
from semipfl_client.history.bout_files import BoutFiles
from semipfl_client.history.keeper import Keeper
from semipfl_client.store import LocalStore
from support.edge import activity, running, table, write
from support.synthetic import CHANNELS, RATE_HZ

NOON = datetime.fromisoformat("2025-03-01T12:00:00+00:00").timestamp()


@pytest.fixture(autouse=True)
def in_utc(monkeypatch):
    monkeypatch.setenv("TZ", "UTC")


@pytest.fixture(autouse=True)
def verdict(monkeypatch):
    """Made-up sines can be `unknown` to the model, so here only a test decides what is."""
    verdict = {"unknown": False}

    def decided(*arguments):
        answer = track(*arguments)
        return Classified(answer.probabilities, np.full(len(answer.unknown), verdict["unknown"]))

    for module in (
        "semipfl.methods.classification",
        "semipfl_client.live.predictor",
        "semipfl_client.history.from_recording",
    ):
        monkeypatch.setattr(f"{module}.track", decided)
    return verdict


@pytest.fixture
def report(state):
    """Minutes by (date, activity)."""

    def run(*arguments):
        arguments = ["report", "--state", str(state), *map(str, arguments)]
        result = CliRunner().invoke(cli, arguments, catch_exceptions=False)
        header, *rows = csv.reader(result.stdout.splitlines())
        assert header == ["date", "activity", "minutes"]
        return {(date, name): float(minutes) for date, name, minutes in rows}

    return run


def about(minutes):
    return pytest.approx(minutes, abs=0.06)


def watch(state, data, **options):
    """What the daemon's thread does in one pass."""
    store = LocalStore(state)
    store.save_source(str(data), ReadOptions(**options))
    assert not any(list(Keeper(store, BoutFiles(state / "history")).catch_up()))


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_minutes_are_those_of_the_samples_and_split_at_the_wearers_midnight(tmp_path, report):
    samples = np.concatenate([activity("walk", 120), activity("sit", 60), np.zeros((1500, 3))])
    start = datetime.fromisoformat("2025-03-01T23:59:00+09:00").timestamp()
    file = write(tmp_path / "night.csv", table(samples, start))
    assert report(file, "--timezone", "Asia/Tokyo") == about(
        {
            ("2025-03-01", "walk"): 1,
            ("2025-03-02", "walk"): 1,
            ("2025-03-02", "sit"): 1,
            ("2025-03-02", "bad_signal"): 1500 / RATE_HZ / 60,
        }
    )
    assert report(file)["2025-03-01", "walk"] == about(2)


def test_what_the_model_does_not_know_is_an_activity_of_its_own(tmp_path, report, verdict):
    verdict["unknown"] = True
    file = write(tmp_path / "odd.csv", table(activity("walk", 60)))
    assert report(file) == about({("undated", "unknown"): 1})


def test_times_with_no_zone_keep_the_date_that_they_show(tmp_path, report, monkeypatch):
    monkeypatch.setenv("TZ", "America/Los_Angeles")
    header, *rows = table(activity("walk", 50)).splitlines()
    rows = [
        f"2025-03-01 00:10:{n / RATE_HZ:06.3f},{r.partition(',')[2]}" for n, r in enumerate(rows)
    ]
    file = write(tmp_path / "local.csv", "\n".join([header, *rows]))
    assert list(report(file)) == [("2025-03-01", "walk")]


def test_a_recording_with_no_dates_is_undated_even_if_its_clock_restarts(tmp_path, report):
    again = table(activity("sit", 60)).partition("\n")[2]
    file = write(tmp_path / "plain.csv", table(activity("walk", 60)) + again)
    assert report(file) == about({("undated", "walk"): 1, ("undated", "sit"): 1})


@pytest.mark.parametrize(("start", "date"), [(NOON, "2025-03-01"), (0, "undated")])
def test_a_file_counts_once_through_growth_copies_and_deletion(
    state, tmp_path, report, start, date
):
    data = tmp_path / "data"
    samples = np.concatenate([activity("walk", 120), activity("sit", 60)])
    write(data / "a.csv", table(samples[: int(100 * RATE_HZ)], start))
    watch(state, data)
    write(data / "a.csv", table(samples, start))
    expected = about({(date, "walk"): 2, (date, "sit"): 1})
    before = snapshot(state)
    assert report() == expected
    assert snapshot(state) == before
    watch(state, data)
    shutil.copy(data / "a.csv", data / "copy.csv")
    shutil.rmtree(state / "history/files")
    watch(state, data)
    before = snapshot(state)
    watch(state, data)
    assert snapshot(state) == before
    shutil.rmtree(data)
    assert report() == expected


@pytest.mark.parametrize("later", [NOON + 600, 0])
def test_a_new_recording_under_an_old_name_is_added(state, tmp_path, report, later):
    file = write(tmp_path / "today.csv", table(activity("walk", 60), later and NOON))
    watch(state, file)
    watch(state, write(file, table(activity("walk", 60, seed=1), later)))
    assert list(report().values()) == about([2])


def test_of_a_long_growing_table_only_the_end_is_read(state, tmp_path, report, monkeypatch):
    monkeypatch.setattr("semipfl_client.data.growth.OVERLAP_BYTES", 2**14)
    samples = np.concatenate([activity("walk", 120), activity("sit", 60)])
    file = write(tmp_path / "log.csv", table(samples[: int(110 * RATE_HZ)], NOON))
    watch(state, file)
    monkeypatch.setattr("semipfl_client.history.from_files.read_paged", lambda *_, **__: 1 / 0)
    watch(state, write(file, table(samples, NOON)))
    assert report() == about({("2025-03-01", "walk"): 2, ("2025-03-01", "sit"): 1})


def test_a_corrected_timezone_moves_a_file_and_does_not_double_it(state, tmp_path, report):
    header, *rows = table(activity("walk", 59)).splitlines()
    rows = [
        f"2025-03-01 01:10:{n / RATE_HZ:06.3f},{r.partition(',')[2]}" for n, r in enumerate(rows)
    ]
    file = write(tmp_path / "local.csv", "\n".join([header, *rows]))
    watch(state, file)
    watch(state, file, timezone="Asia/Tokyo")
    assert report() == about({("2025-03-01", "walk"): 1})
    assert report("--timezone", "UTC") == about({("2025-02-28", "walk"): 1})


def test_live_samples_outlive_their_recording_and_count_once_beside_a_file(state, tmp_path, report):
    text = table(np.concatenate([activity("walk", 600), activity("sit", 300)]), NOON)
    expected = about({("2025-03-01", "walk"): 10, ("2025-03-01", "sit"): 5})
    with running(state, live_mb=0.01) as device:
        device.post(text, "samples?end")
        assert report() == expected
    shutil.rmtree(state / "live")
    assert report() == expected
    watch(state, write(tmp_path / "same.csv", text))
    assert report() == expected


def test_undated_live_samples_all_count_however_fast_they_come(state, report):
    with running(state) as device:
        device.post(table(activity("walk", 420)), "samples?end")
        device.post(table(activity("walk", 60, seed=1)), "samples?end")
    minutes = report()
    assert sum(minutes.values()) == about(8)
    shutil.rmtree(state / "history")
    assert sum(report().values()) == about(8)
    assert all(date != "undated" for date, _ in minutes)


def test_a_recording_from_before_the_history_is_entered(state, report):
    with running(state) as device:
        device.post(table(activity("walk", 420), NOON), "samples?end")
    shutil.rmtree(state / "history")
    expected = about({("2025-03-01", "walk"): 7})
    assert report() == expected
    assert not any(list(Keeper(LocalStore(state), BoutFiles(state / "history")).catch_up()))
    shutil.rmtree(state / "live")
    assert report() == expected


def test_corrections_show_and_can_be_undone(state, tmp_path, report, command):
    file = write(tmp_path / "a.csv", table(activity("walk", 180), NOON))
    watch(state, file)
    command("label", "run", "--file", file, "--start", 0, "--end", 60)
    command("label", "Not worn", "--start", NOON + 30, "--end", NOON + 90)
    command("label", "none of these", "--start", NOON + 150, "--end", NOON + 9000)
    day = "2025-03-01"
    minutes = {(day, "run"): 0.5, (day, "not_worn"): 1, (day, "walk"): 1, (day, "unknown"): 0.5}
    assert report() == report(file) == about(minutes)
    assert report(shutil.copy(file, tmp_path / "other.csv")) == about({(day, "walk"): 3})
    assert "Undone: unknown" in command("label", "--undo")
    command("label", "--undo")
    assert report() == about({(day, "run"): 1, (day, "walk"): 2})
    command("label", "--clear", "--start", NOON, "--end", NOON + 30)
    assert report() == about({(day, "run"): 0.5, (day, "walk"): 2.5})


def test_the_page_stands_alone_and_keeps_names_as_text(state, tmp_path, report):
    file = write(tmp_path / "<b>ann.csv", table(activity("walk", 60), NOON))
    assert report(file, "--html", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "12:00 to 12:00: walk" in page
    assert "&lt;b&gt;ann" in page
    assert not any(word in page for word in ("<b>", "<script", "http:", "https:"))


def test_a_flag_for_src_is_refused_without_one(state):
    result = CliRunner().invoke(cli, ["report", "--state", str(state), "--rate", "50"])
    assert "--rate says how to read SRC" in result.output


def test_a_long_file_does_not_hold_up_a_stop_and_is_finished_later(state, tmp_path, monkeypatch):
    monkeypatch.setattr("semipfl_client.history.from_files._WINDOWS_AT_A_TIME", 47)
    file = write(tmp_path / "a.csv", table(activity("walk", 180), NOON))
    store = LocalStore(state)
    store.save_source(str(file), ReadOptions())
    files = BoutFiles(state / "history")

    def minutes():
        records = files.records("days/2025-03-01.bouts")
        return sum(record.end - record.start for record in records) / 60_000

    assert list(Keeper(store, files, has_time=lambda: not minutes()).catch_up()) == []
    assert minutes() == about(1)
    watch(state, file)
    assert minutes() == about(3)


def test_predict_reads_times_without_a_zone_as_the_client_does(state, tmp_path, command):
    rows = [
        f"2025-03-01 09:00:{row / RATE_HZ:06.3f},{x},{y},{z}"
        for row, (x, y, z) in enumerate(activity("walk", 10))
    ]
    file = write(tmp_path / "a.csv", "\n".join([",".join(["time", *CHANNELS]), *rows, ""]))
    LocalStore(state).save_source(None, ReadOptions(timezone="Europe/Paris"))
    assert "T08:00:00.000+00:00" in command("predict", "--details", file)
    assert "T09:00:00.000+00:00" in command("predict", "--details", "--timezone", "UTC", file)
