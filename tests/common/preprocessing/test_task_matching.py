from dataclasses import replace

import numpy as np
import pytest

from semipfl.core.errors import DataError
from semipfl.io.table_writer import write_table
from semipfl.loading.for_task import read_for_task
from semipfl.loading.source import source_files, source_parts
from semipfl.preprocessing.names import standard_name
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.reference_task import make_task, reference_windows, usable_windows
from semipfl.preprocessing.streams import axes
from support.sensor_files import as_text, labels, put, read, samples, warned
from support.synthetic import CHANNELS, synthetic_dataset, synthetic_recording, write_csv

REFERENCE = synthetic_dataset(["a", "b"], seconds_per_class=10)
TASK = make_task(REFERENCE)
OWN = synthetic_recording("c", seconds_per_class=10)
GRAVITY = np.repeat([(0, 9.8, 0), (6.9, 0, 6.9), (2, 9.6, 0)], 250, axis=0)


def device(tmp_path, values=OWN.samples, channels=CHANNELS, task=TASK, **options):
    path = write_csv(tmp_path / "c.csv", replace(OWN, samples=values), channels)
    return read_for_task(path, ReadOptions(**options), task)


@pytest.mark.parametrize("name", ["ax", "AccX", "acc_x", "x_acc", "Acceleration x", "accel-x-axis"])
def test_common_names_share_one_vocabulary(name):
    assert standard_name(name) == "accel_x"


def test_other_names_order_case_units_and_extra_channels_just_work(tmp_path):
    values = np.column_stack([OWN.samples[:, ::-1] / 9.80665, OWN.samples[:, 0]])
    own = replace(OWN, samples=values)
    path = write_csv(tmp_path / "c.csv", own, ["az", "AY", "acc x", "lux"], ["RUN", " Sit", "walk"])
    dataset = read_for_task(path, None, TASK)
    np.testing.assert_allclose(samples(dataset), OWN.samples, atol=1e-4)
    np.testing.assert_array_equal(dataset.recordings[0].labels, OWN.labels)
    assert warned(dataset, "from g to m/s^2")
    assert warned(dataset, "lux")
    assert read(path).channels == ("acc_x", "ay", "az", "lux")


def test_another_rate_is_resampled(tmp_path):
    dataset = device(tmp_path, task=TASK.model_copy(update={"rate_hz": 50.0}))
    np.testing.assert_allclose(samples(dataset)[::2], OWN.samples, atol=1e-4)
    assert warned(dataset, "from 25 Hz to 50 Hz")


@pytest.mark.parametrize("channels", [CHANNELS, axes("linear_accel")])
def test_removed_gravity_is_refused(tmp_path, channels):
    with pytest.raises(DataError, match="gravity removed"):
        device(tmp_path, OWN.samples - GRAVITY, channels)
    assert device(tmp_path, OWN.samples - GRAVITY, channels, units=[("*", "raw")]).recordings


def test_gravity_is_put_back_where_it_was_recorded(tmp_path):
    values = np.hstack([OWN.samples - GRAVITY, GRAVITY])
    dataset = device(tmp_path, values, axes("linear_accel") + axes("gravity"))
    np.testing.assert_allclose(samples(dataset), OWN.samples, atol=1e-4)


def test_raw_counts_are_pointed_out(tmp_path):
    assert warned(device(tmp_path, OWN.samples * 1670), "far from the task's")


def test_files_of_one_folder_are_brought_to_one_unit(tmp_path):
    for name, size in (("a", 1), ("b", 1), ("c", 9.80665)):
        write_csv(tmp_path / f"{name}.csv", replace(OWN, samples=OWN.samples / size))
    np.testing.assert_allclose(read(tmp_path).recordings[2].samples, OWN.samples, atol=1e-4)


def test_channels_that_do_not_fit_are_named_and_can_be_renamed(tmp_path):
    with pytest.raises(DataError, match=r"lacks the channels accel_x.*has imu_x.*--rename"):
        device(tmp_path, channels=axes("imu"))
    renamed = device(tmp_path, channels=axes("imu"), rename=[("imu", "accel")])
    np.testing.assert_array_equal(samples(renamed), OWN.samples)


def test_an_unknown_label_is_named_unless_labels_are_ignored(tmp_path):
    path = write_csv(tmp_path / "c.csv", OWN, classes=["run", "swim", "walk"])
    with pytest.raises(DataError, match=r"c\.csv: .* not know the label swim"):
        read_for_task(path, None, TASK)
    assert set(labels(read_for_task(path, None, TASK, ignore_labels=True))) == {""}


def test_unusable_data_says_why(tmp_path):
    with pytest.raises(DataError, match=r"nowhere\.csv does not exist"):
        read(tmp_path / "nowhere.csv")
    short = put(tmp_path / "a.csv", as_text([[0, 0, 0, 9.8, ""], [0.04, 0, 0, 9.8, ""]]))
    with pytest.raises(DataError, match="no usable windows"):
        usable_windows(read_for_task(short, None, TASK), TASK)
    with pytest.raises(DataError, match="at least two classes"):
        make_task(read(short))
    with pytest.raises(DataError, match="no usable windows"):
        reference_windows(REFERENCE, make_task(REFERENCE, 15))


def test_parts_read_alone_give_the_whole(tmp_path):
    for name in ("a", "b"):
        write_csv(tmp_path / f"{name}.csv", synthetic_recording(name, 4, labelled=False))
    side = put(tmp_path / "b.labels.csv", "start,end,label\n1,3,sit\n")
    put(tmp_path / "c.csv", "")
    parts = source_parts(tmp_path)
    assert [len(part.files) for part in parts] == [1, 2, 1]
    assert side in source_files(tmp_path / "b.csv")
    alone = [label for part in parts for label in labels(read_for_task(part, None, TASK))]
    assert alone == labels(read_for_task(tmp_path, None, TASK))
    assert alone.count("sit") == 50


def test_a_written_table_reads_back_and_holds_no_formula(tmp_path):
    twice = replace(REFERENCE, classes=("=run", 'sit, "still"', "walk"))
    twice = replace(twice, recordings=(twice.recordings[0], *twice.recordings))
    write_table(tmp_path / "a.csv", twice)
    back = read(tmp_path / "a.csv")
    assert [r.subject for r in back.recordings] == ["a", "a", "b"]
    np.testing.assert_array_equal(samples(back), samples(twice))
    assert labels(back) == labels(twice)
    assert ",=" not in (tmp_path / "a.csv").read_text()
