"""Stored bouts, against counting them second by second."""

import random
from collections import Counter
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from semipfl.core.errors import StateError
from semipfl_client.history.bout_files import BoutFiles
from semipfl_client.history.days import Diary
from semipfl_client.history.record import Origin, Record
from semipfl_client.history.timeline import Bout

HOUR = 3_600_000


def moment(text):
    return int(datetime.fromisoformat(text).timestamp()) * 1000


def hours(first, count, activity="sit", **origin):
    origin = Origin(**({"file": "a", "clock": first} | origin))
    return [Record.of(origin, [Bout(n * HOUR, (n + 1) * HOUR, activity)]) for n in range(count)]


@pytest.mark.parametrize(
    ("zone", "day", "length"),
    [
        ("Europe/Paris", "2025-03-30", 23),
        ("America/New_York", "2025-11-02", 25),
        ("America/Santiago", "2025-09-07", 23),  # which has no midnight
        ("America/Havana", "2025-11-02", 25),  # which has two
        ("Australia/Lord_Howe", "2025-04-06", 24.5),
        ("Pacific/Kiritimati", "2025-04-06", 24),
    ],
)
def test_a_day_is_as_long_as_the_wearers_clock_makes_it(tmp_path, zone, day, length):
    files = BoutFiles(tmp_path)
    files.append(hours(moment(f"{day}T00:20+00:00") - 48 * HOUR, 120))
    seconds = {str(own.date): own.seconds["sit"] for own in Diary(files, zone).days()}
    assert seconds[day] == length * 3600
    assert sum(seconds.values()) == 120 * 3600


@pytest.mark.parametrize("seed", range(5))
def test_overlapping_sources_give_each_second_to_one_activity(tmp_path, seed):
    rng = random.Random(seed)
    files = BoutFiles(tmp_path)
    clock = moment("2025-10-25T21:00+00:00")
    said = {}
    for source in range(12):
        edges = sorted(rng.sample(range(3600), 30))
        offset = rng.randrange(5000)
        spans = [span for span in pairwise(edges) if rng.random() < 0.8]
        bouts = [Bout(1000 * start, 1000 * end, rng.choice("abc")) for start, end in spans]
        record = Record.of(Origin(file=str(source), clock=clock + 1000 * offset), bouts)
        files.add_new([record, record])
        for bout in bouts:
            for second in range(bout.start // 1000, bout.end // 1000):
                said.setdefault(clock // 1000 + offset + second, bout.activity)
    zone = ZoneInfo("Europe/Paris")
    expected = Counter((datetime.fromtimestamp(at, zone).date(), own) for at, own in said.items())
    days = Diary(files, "Europe/Paris").days()
    assert {(day.date, name): own for day in days for name, own in day.seconds.items()} == expected


def test_a_day_never_overflows_with_samples_that_came_too_fast(tmp_path):
    files = BoutFiles(tmp_path)
    for stream in "abc":
        files.append(
            hours(moment("2025-03-01T01:00+00:00"), 10, file=None, stream=stream, arrival=True)
        )
    [day] = Diary(files, "UTC").days()
    assert day.seconds == pytest.approx({"sit": 24 * 3600})
    assert day.overflow == pytest.approx({"sit": 6 * 3600})


def test_a_cut_line_costs_only_itself_and_a_newer_format_is_refused(tmp_path, caplog):
    files = BoutFiles(tmp_path)
    first, second, third = hours(moment("2025-03-01T01:00+00:00"), 3)
    files.append([first, second])
    [path] = files.paths()
    path.write_bytes(path.read_bytes()[:-9])
    files.append([third])
    assert Diary(files, "UTC").recent().seconds == {"sit": 7200}
    assert not caplog.text
    path.write_bytes(b"\0\0\n" + path.read_bytes())
    assert Diary(files, "UTC").recent().seconds == {"sit": 7200}
    assert "damaged line" in caplog.text
    path.write_text('{"format": 2}\n')
    with pytest.raises(StateError, match="newer"):
        list(Diary(files, "UTC").days())
