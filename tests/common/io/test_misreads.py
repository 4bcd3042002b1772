"""Tables that were once read wrongly without a word."""

from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from semipfl.core.errors import DataError
from semipfl.loading.for_task import read_for_task
from semipfl.preprocessing.reference_task import measure_task
from semipfl.preprocessing.streams import axes
from support.sensor_files import (
    FORMS,
    HEADER,
    as_text,
    clean_rows,
    labels,
    put,
    read,
    samples,
    warned,
)

ROWS = [row[:4] for row in clean_rows()]
VALUES = np.array([row[1:] for row in ROWS], dtype=np.float32)


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("packet", lambda i: i % 128),
        ("k", lambda i: 7 + i),
        ("host", lambda i: 1.7e12 + 20 * i),
        ("uptime_ms", lambda i: 20 * i),
        ("class_no", lambda i: i // 100),
        ("cov.covariance0", lambda i: 0.1),
    ],
)
def test_bookkeeping_is_a_channel_only_on_request(tmp_path, heading, value):
    rows = [[*row, value(i), i // 30] for i, row in enumerate(ROWS)]
    path = put(tmp_path / "a.csv", as_text(rows, [*HEADER[:4], heading, "step_count"]))
    assert read(path).channels == (*axes("accel"), "step_count")
    assert len(read(path, channels=["*"]).channels) == 5


@pytest.mark.parametrize(
    ("heading", "names", "channels"),
    [
        ("kind", ["ACC", "GYRO"], ["accel", "gyro"]),
        ("device_id", ["left", "right"], ["left", "right"]),
        ("sensor_type", [1, 4], ["sensor_type_1", "sensor_type_4"]),
    ],
)
def test_rows_of_several_sensors_are_told_apart(tmp_path, heading, names, channels):
    rows = [row for t, *xyz in ROWS for row in ([t, names[0], *xyz], [t, names[1], 4, 5, 6])]
    dataset = read(put(tmp_path / "a.csv", as_text(rows, ["time", heading, *"xyz"])))
    assert dataset.channels == (*axes(channels[0]), *axes(channels[1]))
    np.testing.assert_array_equal(samples(dataset), np.hstack([VALUES, [[4, 5, 6]] * 200]))


@pytest.mark.parametrize("end", [";\n", ",;\n", " ;\r\n"])
def test_a_row_that_ends_in_a_semicolon_keeps_its_last_column(tmp_path, end):
    text = as_text([], HEADER[:4]) + as_text(ROWS, None, end=end)
    np.testing.assert_array_equal(samples(read(put(tmp_path / "a.csv", text))), VALUES)


@pytest.mark.parametrize(
    "text",
    [
        "# Sampling rate: 50 Hz\n" + as_text([row[1:] for row in ROWS], HEADER[1:4]),
        as_text(
            [[20 * i, *row[1:]] for i, row in enumerate(ROWS)], ["Device Time ms", *HEADER[1:4]]
        ),
    ],
    ids=["title", "clock"],
)
def test_rate_resamples_a_file_that_states_its_own(tmp_path, text):
    assert len(samples(read(put(tmp_path / "a.csv", text), rate=25))) == 100


def test_samples_in_packets_are_kept_but_copies_are_not(tmp_path):
    pairs = [[i // 2 * 0.04, *row[1:]] for i, row in enumerate(ROWS)]
    for rows in (pairs, [row for row in ROWS for _ in range(2)]):
        dataset = read(put(tmp_path / "a.csv", as_text(rows, HEADER[:4])))
        np.testing.assert_array_equal(samples(dataset), VALUES)


def local_times(start, zone, form="%Y-%m-%d %H:%M:%S.%f"):
    moments = (start + timedelta(seconds=i / 50) for i in range(200))
    rows = [
        [t.astimezone(zone).strftime(form), *row[1:]] for t, row in zip(moments, ROWS, strict=True)
    ]
    return as_text(rows, HEADER[:4])


AUTUMN = datetime(2024, 10, 27, 0, 59, 58, tzinfo=timezone.utc)
SPRING = datetime(2024, 3, 31, 0, 59, 58, tzinfo=timezone.utc)
PARIS = ZoneInfo("Europe/Paris")


@pytest.mark.parametrize(
    ("start", "written_in"),
    [(AUTUMN, PARIS), (SPRING, PARIS), (SPRING, timezone(timedelta(hours=1)))],
    ids=["autumn", "spring", "a logger that stays on winter time"],
)
def test_daylight_saving_with_a_zone(tmp_path, start, written_in):
    path = put(tmp_path / "a.csv", local_times(start, written_in))
    (recording,) = read(path, timezone="Europe/Paris").recordings
    assert (recording.start, recording.clock) == (0, start.timestamp())
    np.testing.assert_array_equal(recording.samples, VALUES)


def test_without_a_zone_a_repeated_hour_and_midnight_are_no_jump(tmp_path):
    dataset = read(put(tmp_path / "a.csv", local_times(AUTUMN, PARIS)))
    assert (len(dataset.recordings), warned(dataset, "--timezone")) == (1, True)
    midnight = local_times(AUTUMN - timedelta(hours=1), timezone.utc, "%H:%M:%S.%f")
    assert len(read(put(tmp_path / "a.csv", midnight)).recordings) == 1


def test_local_labels_follow_the_zone_of_their_recording(tmp_path):
    path = put(tmp_path / "a.csv", (FORMS / "geneactiv.csv").read_bytes())
    put(tmp_path / "a.labels.csv", "start,end,label\n2024-03-15 09:00:01,2024-03-15 09:00:02,sit\n")
    assert labels(read(path)) == [""] * 100 + ["sit"] * 100 + [""] * 400


def test_gravity_is_added_to_a_watch_for_a_task_that_has_it():
    task = measure_task(read(FORMS / "labels/walk.csv"), 128)
    dataset = read_for_task(FORMS / "sensorlogger_watch_active", None, task)
    np.testing.assert_allclose(samples(dataset).mean(axis=0), [0.753, -0.186, 1.026], atol=3e-3)


def test_a_channel_with_no_values_is_not_also_said_to_be_there(tmp_path):
    task = measure_task(read(FORMS / "labels/walk.csv"), 128)
    path = put(tmp_path / "a.csv", as_text([[*row[:3], "nan"] for row in ROWS], HEADER[:4]))
    with pytest.raises(DataError, match=r"has no values in the channels az\. Check"):
        read_for_task(path, None, task)


def test_a_dead_sensor_does_not_hide_the_unit(tmp_path):
    rows = [*ROWS, *([i / 50, 0, 0, 0] for i in range(200, 2000))]
    assert read(put(tmp_path / "a.csv", as_text(rows, HEADER[:4]))).units == ("m/s^2",) * 3


@pytest.mark.parametrize("heading", ["sensor", "position", "channel"])
def test_a_signal_with_few_levels_names_no_sensors(tmp_path, heading):
    levels = np.random.default_rng(0).integers(510, 514, 200)
    rows = [[*row, level] for row, level in zip(ROWS, levels, strict=True)]
    dataset = read(put(tmp_path / "a.csv", as_text(rows, [*HEADER[:4], heading])))
    np.testing.assert_array_equal(samples(dataset)[:, 3], levels)


def test_a_column_that_numbers_the_labels_is_no_channel(tmp_path):
    rows = [[*row, "ab"[i // 100], 3 + i // 100, i // 150] for i, row in enumerate(ROWS)]
    dataset = read(put(tmp_path / "a.csv", as_text(rows, [*HEADER, "act", "switch"])))
    assert dataset.channels == (*axes("accel"), "switch")
