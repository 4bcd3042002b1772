import gzip
from datetime import datetime, timedelta

import numpy as np
import pytest

from semipfl.core.errors import DataError
from support.sensor_files import (
    HEADER,
    as_text,
    clean_rows,
    labels,
    put,
    read,
    samples,
    warned,
    zipped,
)

ROWS = clean_rows()
CLEAN = as_text(ROWS)
VALUES = np.array([row[1:4] for row in ROWS], dtype=np.float32)
NOON = datetime(2024, 3, 25, 12)


def timed(spell, heading="time"):
    return as_text([[spell(i), *row[1:]] for i, row in enumerate(ROWS)], [heading, *HEADER[1:]])


def dated(form):
    return timed(lambda i: (NOON + timedelta(seconds=i / 50)).strftime(form))


def assert_clean(dataset):
    assert (dataset.channels, dataset.rate_hz) == (("accel_x", "accel_y", "accel_z"), 50)
    assert len(dataset.recordings) == 1
    np.testing.assert_array_equal(samples(dataset), VALUES)
    assert labels(dataset) == [row[4] for row in ROWS]


FORMS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{f"separator {s!r}": as_text(ROWS, separator=s) for s in (";", "\t", "|", ", ")},
    **{f"line end {end!r}": as_text(ROWS, end=end) for end in ("\r\n", "\r", "\n\n", ",\n")},
    "decimal comma": as_text(ROWS, separator=";").replace(".", ","),
    "quoted commas": as_text([[f'"{c}"'.replace(".", ",") for c in row] for row in ROWS]),
    "upper case": CLEAN.upper(),
    "spaced headings": as_text(ROWS, [" Time (s)", "Accel X", "ACCEL  y ", "accel-z", "Label "]),
    "mixed labels": CLEAN.replace("walk", " Walk", 7).replace("é s", "é  S", 3),
    "titles": "Study 7, morning\n# rate: 50\n\n" + CLEAN + "# end\n",
    "commented header": "# " + CLEAN,
    "units row": as_text([["s", "m/s2", "m/s2", "m/s2", ""], *ROWS]),
    "repeated header": as_text([*ROWS[:90], HEADER, *ROWS[90:]]),
    "column order": as_text([row[::-1] for row in ROWS], HEADER[::-1]),
    "index column": as_text([[i, *row] for i, row in enumerate(ROWS)], ["", *HEADER]),
    "row names": as_text([[i + 1, *row] for i, row in enumerate(ROWS)]),
    "no last line end": CLEAN.rstrip(),
    "newest first": as_text(ROWS[::-1]),
    "gzip": gzip.compress(CLEAN.encode()),
    "milliseconds": timed(lambda i: 20 * i),
    "unix milliseconds": timed(lambda i: 1_700_000_000_000 + 20 * i, "timestamp"),
    "unix nanoseconds": timed(lambda i: 1_700_000_000 * 10**9 + 20_000_000 * i),
    "uptime nanoseconds": timed(lambda i: 15 * 10**11 + 20_000_000 * i),
    "iso": dated("%Y-%m-%dT%H:%M:%S.%f+02:00"),
    "day first": dated("%d.%m.%Y %H:%M:%S.%f"),
    "month first": dated("%m/%d/%Y %I:%M:%S.%f %p"),
    "time of day": dated("%H:%M:%S:%f"),
    "date and time apart": dated("%Y-%m-%d,%H:%M:%S.%f").replace("time", "date,time", 1),
    "whole seconds": dated("%Y-%m-%d %H:%M:%S"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_reads_like_the_clean_one(tmp_path, form):
    assert_clean(read(put(tmp_path / "a.csv", FORMS[form])))


def test_zip_spreadsheet_and_parquet(tmp_path):
    pandas = pytest.importorskip("pandas")
    frame = pandas.read_csv(put(tmp_path / "a.csv", CLEAN))
    frame.to_excel(tmp_path / "a.xlsx")
    frame["time"] = pandas.to_datetime(frame["time"] + 1.7e9, unit="s")
    frame.set_index("time").to_parquet(tmp_path / "a.parquet")
    put(tmp_path / "a.zip", zipped({"a.csv": CLEAN, "__MACOSX/._a.csv": b"\0\5"}))
    for name in ("a.xlsx", "a.parquet", "a.zip"):
        assert_clean(read(tmp_path / name))


def test_the_clock_of_a_dated_file_is_unix_time(tmp_path):
    (recording,) = read(put(tmp_path / "a.csv", FORMS["iso"])).recordings
    assert (recording.start, recording.clock) == (0, 1711368000 - 7200)


@pytest.mark.parametrize(
    ("content", "flag", "settled"),
    [
        (dated("04/03/%Y %H:%M:%S.%f"), "--date-order", {"date_order": "dmy"}),
        (timed(lambda i: i), "--time-unit", {"time_unit": "ms"}),
        ("time;x\n0;1,234\n20;2,345\n40;3,456\n", "--decimal", {"decimal": "comma"}),
        (
            "time,x,label\n0,1,жизнь\n.1,2,жизнь\n".encode("cp1251"),
            "--encoding",
            {"encoding": "cp1251"},
        ),
        ("x,y\n1,2\n3,4\n", "--rate", {"rate": 10}),
        ("0,5\n.1,6\n.2,7\n", "--rename", {"rename": [("column_1", "time"), ("column_2", "x")]}),
    ],
    ids=lambda value: value if str(value).startswith("--") else "",
)
def test_ambiguity_names_the_file_the_line_and_the_flag(tmp_path, content, flag, settled):
    path = put(tmp_path / "a.csv", content)
    with pytest.raises(DataError, match=rf"a\.csv, line [12]: .*{flag}"):
        read(path)
    assert len(samples(read(path, **settled))) >= 2


def test_a_growing_file_never_yields_a_wrong_row(tmp_path):
    for cut in range(1, len(as_text(ROWS[-1:], None))):
        dataset = read(put(tmp_path / "a.csv", CLEAN[:-cut]))
        assert labels(dataset) == [row[4] for row in ROWS[: 200 if cut == 1 else 199]]
        assert warned(dataset, "half-written") == (cut > 1)
    numbers_last = as_text([row[:4] for row in ROWS], HEADER[:4])
    assert len(samples(read(put(tmp_path / "a.csv", numbers_last[:-3])))) == 199


def test_whatever_is_mended_or_skipped_is_counted(tmp_path):
    rows = [list(row) for row in ROWS]
    rows[20][1] = "oops"
    rows[30][2] = ""
    rows[40], rows[41] = rows[41], rows[40]
    rows[50][0] = "pause"
    rows[60][0] = "9999"
    rows[70] = rows[70][:2]
    dataset = read(put(tmp_path / "a.csv", as_text([*rows[:80], rows[79], *rows[80:]])))
    assert [warning.partition("a.csv: ")[2] for warning in dataset.warnings] == [
        "skipped rows with too few or too many cells: 1 (from line 72)",
        "cells of 'accel_x' that are not numbers: 1 (from line 22)",
        "skipped rows with no valid time: 1 (from line 52)",
        "skipped stray timestamps: 1",
        "backward timestamps put in order: 1",
        "interpolated missing values: 2",
        "skipped rows with a duplicate timestamp: 1",
        "interpolated short dropouts: 3",
    ]
    sound = np.delete(np.arange(200), [20, 30, 50, 60, 70])
    np.testing.assert_allclose(samples(dataset)[sound], VALUES[sound], atol=1e-5)


def test_long_silences_and_clock_resets_split(tmp_path):
    dataset = read(
        put(tmp_path / "a.csv", as_text([*ROWS[:50], *ROWS[100:], *clean_rows(30, seed=1)]))
    )
    assert [(r.start, len(r.samples)) for r in dataset.recordings] == [(0, 50), (2, 100), (0, 30)]


def test_a_buffer_that_was_sent_again_counts_once(tmp_path):
    dataset = read(put(tmp_path / "a.csv", as_text([*ROWS[:150], *ROWS[80:]])))
    assert_clean(dataset)
    assert warned(dataset, "written twice: 70")


def test_a_slow_sensor_in_a_fast_table_costs_no_rows(tmp_path):
    rows = [[*row, "" if i % 50 else 60 + i, ""] for i, row in enumerate(ROWS)]
    dataset = read(put(tmp_path / "a.csv", as_text(rows, [*HEADER, "hr", "spare"])))
    assert dataset.channels[3:] == ("hr",)
    np.testing.assert_allclose(samples(dataset)[:, 3], np.minimum(60 + np.arange(200), 210))


def test_subjects_come_from_columns_stems_and_folders(tmp_path):
    mixed = [[*row, name] for row in ROWS for name in ("cy", "Di")]
    put(tmp_path / "both.csv", as_text(mixed, [*HEADER, "subject"]))
    for name in ("ann.csv", "bo/day1.csv", "bo/day2.csv"):
        put(tmp_path / name, CLEAN)
    put(tmp_path / "photo.jpg", b"\xff\xd8")
    put(tmp_path / "just_started.csv", "time,acc")
    dataset = read(tmp_path)
    assert [r.subject for r in dataset.recordings] == ["ann", "bo", "bo", "cy", "Di"]
    assert warned(dataset, "photo.jpg")
    assert warned(dataset, "just_started.csv")
    assert read(tmp_path, subjects=["d*"]).subjects == ("Di",)


def test_classes_cut_others_out_and_keep_the_unlabelled(tmp_path):
    text = as_text([[*row[:4], ("walk", "sit", "", "walk")[i // 50]] for i, row in enumerate(ROWS)])
    dataset = read(put(tmp_path / "a.csv", text), classes=["WALK"])
    assert [(r.start, len(r.samples)) for r in dataset.recordings] == [(0, 50), (2, 100)]
    assert labels(dataset) == ["walk"] * 50 + [""] * 50 + ["walk"] * 50


@pytest.mark.parametrize("flag", ["subjects", "classes", "channels"])
def test_a_selection_that_matches_nothing_is_refused(tmp_path, flag):
    with pytest.raises(DataError, match=f"--{flag} typo matches no"):
        read(put(tmp_path / "a.csv", CLEAN), **{flag: ["typo"]})


@pytest.mark.parametrize(
    ("clock", "intervals"),
    [
        (CLEAN, "start,end,label\n0,2,walk\n2,4,café stop\n"),
        (CLEAN, "Label;Start (ms);End (ms)\r\nWALK;0;2000\r\ncafé stop;2000;4000"),
        (FORMS["milliseconds"], "start,end,label\n0,2000,walk\n2000,4000,café stop\n"),
        (FORMS["unix nanoseconds"], "start,end,label\n0,2,walk\n2,4,café stop\n"),
        (
            FORMS["day first"],
            "start,end,label\n2024-03-25 12:00,2024-03-25 12:00:02,walk\n"
            "2024-03-25 12:00:02,2024-03-25 12:05,café stop\n",
        ),
    ],
    ids=range(5),
)
def test_labels_from_a_side_file(tmp_path, clock, intervals):
    path = put(tmp_path / "a.csv", clock.replace("label", "remark"))
    put(tmp_path / "a.labels.csv", intervals)
    assert_clean(read(path))
    assert_clean(read(tmp_path))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,2,walk\n1,3,sit\n", "line 3: 'sit' overlaps 'walk' on line 2"),
        ("2,1,walk\n", "line 2: the interval must end after"),
        ("0,soon,walk\n", "line 2: .* is not a start and an end"),
    ],
)
def test_a_wrong_interval_is_refused(tmp_path, rows, message):
    side = put(tmp_path / "marks.txt", "start,end,label\n" + rows)
    with pytest.raises(DataError, match=message):
        read(put(tmp_path / "a.csv", CLEAN), label_file=str(side))


def test_one_label_file_for_a_folder_must_say_whose_labels_they_are(tmp_path):
    for name in ("a.csv", "b.csv"):
        put(tmp_path / name, CLEAN.replace("label", "remark"))
    put(tmp_path / "labels.csv", "start,end,label\n0,2,sit\n")
    with pytest.raises(DataError, match="ambiguous"):
        read(tmp_path)
    put(tmp_path / "labels.csv", "start,end,label,subject\n0,2,sit,b\n")
    assert labels(read(tmp_path)) == [""] * 200 + ["sit"] * 100 + [""] * 100
