"""Folders as people publish them, and labels as tools export them."""

import json

import pytest

from semipfl.core.errors import DataError, SettingsError
from semipfl.core.settings import parse_settings
from semipfl.loading.for_task import read_for_task
from semipfl.loading.source import source_parts
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.reference_task import measure_task
from semipfl.preprocessing.streams import axes
from support.sensor_files import (
    FORMS,
    HEADER,
    as_text,
    clean_rows,
    inspected,
    labels,
    put,
    read,
    warned,
    zipped,
)

ROWS = [row[:4] for row in clean_rows()]
PLAIN = as_text(ROWS, HEADER[:4])
BARE = as_text(ROWS, ["time", *"xyz"])


def fill(folder, files):
    for name, text in files.items():
        put(folder / name, text)
    return folder


def test_a_pattern_takes_subjects_and_labels_from_paths(tmp_path):
    names = [
        "ann/walk_1.csv",
        "ann/stairs_up_2.csv",
        "bo/walk_1.csv",
        "bo/old/sit_1.csv",
        "bo/x.csv",
    ]
    files = dict.fromkeys(names, PLAIN)
    archive = put(tmp_path / "set.zip", zipped({f"set/{name}": PLAIN for name in names}))
    flags = [
        "--path-pattern",
        "{subject}/{label}_[0-9]*.csv",
        "--exclude",
        "old",
        "--exclude",
        "*.md",
    ]
    for source in (fill(tmp_path / "set", files), archive):
        found = inspected(source, *flags)
        assert {name: own["labels"] for name, own in found["subjects"].items()} == {
            "ann": {"stairs_up": 200, "walk": 200},
            "bo": {"walk": 200},
        }
        assert ["x.csv" in warning for warning in found["warnings"]] == [True]
    assert inspected(tmp_path / "set/bo/walk_1.csv", *flags)["subjects"]["bo"]["labels"]


@pytest.mark.parametrize(
    "options",
    [
        {"path_pattern": "*.csv"},
        {"exclude": ["[z-a]"]},
        {"timezone": "Mars"},
        {"units": [("x", "g/0")]},
    ],
)
def test_a_wrong_option_is_refused(options):
    with pytest.raises(SettingsError, match=next(iter(options))):
        parse_settings(ReadOptions, options)


@pytest.mark.parametrize(
    "form", ["{who}_{sensor}.csv", "{sensor}/{who}.csv", "{who}/1{sensor}.txt"]
)
def test_a_file_for_each_sensor(tmp_path, form):
    for who in ("ann", "bo"):
        for sensor in ("acc", "gyro"):
            put(tmp_path / form.format(who=who, sensor=sensor), BARE)
    dataset = read(tmp_path)
    assert (dataset.subjects, dataset.channels) == (("ann", "bo"), (*axes("accel"), *axes("gyro")))


@pytest.mark.parametrize("rate", [None, 50])
def test_stray_tables_do_not_stop_the_read(tmp_path, rate):
    strays = {
        "subjects_info.csv": "code,weight,height\n1,70,180\n2,60,165\n",
        "a_track.csv": as_text([[i, 10.5, 20.5] for i in range(9)], ["time", "lat", "lon"]),
        "settings.json": '{"version": 3}',
        "firmware.bin": bytes(range(256)),
        "ride.fit": b"\x0e",
    }
    dataset = read(fill(tmp_path, {"ann.csv": PLAIN, **strays}), rate=rate)
    task = measure_task(dataset, 128)
    fitted = read_for_task(tmp_path, ReadOptions(rate=rate), task)
    for result in (dataset, fitted):
        assert result.subjects == ("ann",)
        assert all(warned(result, name) for name in strays)
    # A device reads one part at a time.
    options = ReadOptions(rate=rate)
    parts = [read_for_task(part, options, task) for part in source_parts(tmp_path, options)]
    assert sum(len(part.recordings) for part in parts) == 1


def test_a_sibling_settles_the_time_unit(tmp_path):
    for name, step in (("a.csv", 1), ("b.csv", 2)):
        put(tmp_path / name, as_text([[step * i, *r[1:]] for i, r in enumerate(ROWS)], HEADER[:4]))
    dataset = read(tmp_path, rate=None)
    assert (dataset.subjects, dataset.rate_hz) == (("a", "b"), 1000)


def test_a_label_that_means_none(tmp_path):
    path = put(tmp_path / "a.csv", as_text([[*row, i // 100] for i, row in enumerate(ROWS)]))
    assert labels(read(path, unlabelled=["0"])) == [""] * 100 + ["1"] * 100


def test_labels_taken_for_subjects_are_pointed_out(tmp_path):
    fill(tmp_path, {f"{name}.csv": as_text([[*r, name] for r in ROWS]) for name in ("sit", "walk")})
    assert warned(read(tmp_path), "each subject has exactly one label")


def test_warnings_are_grouped_by_kind(tmp_path):
    for number in range(30):
        rows = [[*row, "text"] for row in ROWS[: 50 + number] + ROWS[52 + number :]]
        put(tmp_path / f"s{number}.csv", as_text(rows, [*HEADER[:4], "remark"]))
    assert [warning.replace(f"{tmp_path}/", "") for warning in read(tmp_path).warnings] == [
        "s0.csv: skipped columns that are no signals: remark (likewise s1.csv and 28 more)",
        "s0.csv and 29 more: interpolated short dropouts: 30",
    ]


def studio_task(name, label, **more):
    region = {"value": {"start": 0, "end": 2, "timeserieslabels": [label]}}
    wrong = {"result": [{"value": {"start": 0, "end": 4, "timeserieslabels": ["wrong"]}}]}
    annotations = [{"result": [region]}, {**wrong, "was_cancelled": True}]
    data = {"csv": f"/data/upload/3/0a1b2c3d-{name}"}
    return {"data": data, "annotations": annotations, "predictions": [wrong]}


def test_one_label_studio_export_labels_a_folder(tmp_path):
    export = json.dumps([studio_task("ann.csv", "sit"), studio_task("bo.csv", "walk")])
    fill(tmp_path, {"ann.csv": PLAIN, "bo.csv": PLAIN, "labels.json": export})
    assert labels(read(tmp_path)) == ["sit"] * 100 + [""] * 100 + ["walk"] * 100 + [""] * 100
    with pytest.raises(DataError, match="ambiguous which are for cy"):
        read(put(tmp_path / "cy.csv", PLAIN), label_file=str(tmp_path / "labels.json"))


def test_elan_beside_its_recording_with_a_second_tier(tmp_path):
    text = (FORMS / "labels/elan.eaf").read_text()
    tier = text[text.index("<TIER ") : text.index("</ANNOTATION_DOC")]
    other = tier.replace("walk", "talk").replace("sit", "eat")
    path = put(tmp_path / "a.csv", (FORMS / "labels/walk.csv").read_text())
    put(tmp_path / "a.eaf", text.replace(tier, tier + other))
    with pytest.raises(DataError, match=r"overlaps.*--classes"):
        read(path)
    assert read(tmp_path, classes=["talk", "eat"]).classes == ("eat", "talk")


@pytest.mark.parametrize(
    "text",
    [
        "Observation id,Subject,Behavior,Behavior type,Time\no,p,sit,START,1\no,p,sit,STOP,2\n",
        "tier\tann\t1000\t2000\t1000\tsit\n",
        "Begin Time - ss.msec\tEnd Time - ss.msec\tposture\n1.0\t2.0\tsit\n",
    ],
    ids=["BORIS 8", "ELAN in ms", "ELAN with a column for each tier"],
)
def test_other_exports_of_the_tools(tmp_path, text):
    dataset = read(put(tmp_path / "a.csv", PLAIN), label_file=str(put(tmp_path / "l.txt", text)))
    assert labels(dataset) == [""] * 50 + ["sit"] * 50 + [""] * 100


def test_bare_axes_serve_under_either_name(tmp_path):
    named = measure_task(read(put(tmp_path / "a.csv", PLAIN)), 128)
    assert read_for_task(put(tmp_path / "ann_acc.csv", BARE), None, named).recordings
    with pytest.raises(DataError, match="lacks the channels"):
        read_for_task(put(tmp_path / "ann_gyro.csv", BARE), None, named)
    assert read(FORMS / "polar", channels=list("xyz")).units == ("mg",) * 3
