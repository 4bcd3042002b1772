"""Real copies where there are any, and otherwise files written to the published layout."""

import io
import pickle
import tarfile
import zipfile

import numpy as np
import pytest

from semipfl.core.errors import DataError
from semipfl.datasets import demo
from semipfl.preprocessing.streams import axes
from support.sensor_files import as_text, labels, put, read, samples, warned, zipped


def test_hapt_equals_its_files(real_data):
    dataset = read(real_data / "hapt.zip", subjects=["1"])
    with zipfile.ZipFile(real_data / "hapt.zip") as archive:
        names = [f"HAPT Data Set/RawData/{s}_exp01_user01.txt" for s in ("acc", "gyro")]
        expected = np.hstack([np.loadtxt(archive.open(name), np.float32) for name in names])
    np.testing.assert_array_equal(dataset.recordings[0].samples, expected)
    found = labels(dataset)  # labels.txt has STANDING from sample 250 to 1232, counted from 1
    assert found[248:1233] == ["", *["standing"] * 983, "stand_to_sit"]
    assert len(read(real_data / "hapt.zip", subjects=["1"], preset="hapt-6").classes) == 6


def test_wisdm_2019_joins_two_clocks_and_mixed_rates(real_data):
    dataset = read(real_data / "wisdm2019.zip", subjects=["1607"])
    assert (dataset.rate_hz, dataset.channels[::3]) == (
        20,
        ("phone_accel_x", "watch_accel_x", "watch_gyro_x"),
    )
    assert len(dataset.classes) == 17  # the phone lacks one
    assert labels(dataset).count("walking") == pytest.approx(3600, abs=20)


def test_hhar_excerpt(real_data):
    dataset = read(real_data / "samples" / "hhar")
    assert (dataset.subjects, dataset.classes, dataset.rate_hz) == (("a",), ("sit", "stand"), 200)
    assert samples(dataset).shape == (pytest.approx(3000, abs=50), 6)


def test_sleep_edf_excerpt(real_data):
    edfio = pytest.importorskip("edfio")
    path = real_data / "samples" / "sleep-edf" / "short_psg.edf"
    dataset = read(path, preset="sleep-5")
    assert (dataset.subjects, set(labels(dataset))) == (("SC400",), {"w"})
    np.testing.assert_allclose(samples(dataset)[:, 0], edfio.read_edf(path).signals[0].data, 1e-6)


def test_sleep_edf_merges_nights_and_deep_stages(tmp_path):
    edfio = pytest.importorskip("edfio")
    stages = [edfio.EdfAnnotation(30 * i, 30, f"Sleep stage {s}") for i, s in enumerate("34?")]
    for night in "12":
        signal = edfio.EdfSignal(np.sin(np.arange(900.0)), 10, label="EEG Fpz-Cz")
        edfio.Edf([signal]).write(tmp_path / f"SC400{night}E0-PSG.edf")
        edfio.Edf([], annotations=stages).write(tmp_path / f"SC400{night}EC-Hypnogram.edf")
    dataset = read(tmp_path)
    assert (dataset.subjects, labels(dataset)) == (("SC400",), (["n3"] * 600 + [""] * 300) * 2)


def test_demo_and_its_checksum(monkeypatch):
    dataset = read("demo")
    assert dataset.subjects == tuple(map(str, range(1, 11)))
    assert (len(dataset.recordings), len(dataset.classes), dataset.rate_hz) == (140, 7, 50)
    monkeypatch.setattr(demo, "_SHA256", "0")
    with pytest.raises(DataError, match="SHA-256"):
        read("demo")


def test_uci_har_windows_are_joined_without_repeats(tmp_path):
    signal = np.arange(1000, dtype=np.float32)
    windows = as_text([signal[first : first + 128] for first in (0, 64, 128, 500)], None, "  ")
    names = axes("total_acc") + axes("body_gyro")
    files = {f"train/Inertial Signals/{name}_train.txt": windows for name in names}
    files |= {"train/subject_train.txt": "3\n" * 4, "train/y_train.txt": "1\n1\n1\n6\n"}
    outer = {"UCI HAR Dataset.zip": zipped(files), "UCI HAR Dataset.names": "about"}
    dataset = read(put(tmp_path / "har.zip", zipped(outer)))
    np.testing.assert_array_equal(samples(dataset)[:, 0], [*signal[:256], *signal[500:628]])
    assert (dataset.subjects, labels(dataset)) == (("3",), ["walking"] * 256 + ["laying"] * 128)


def test_wisdm_1_counts_what_is_malformed(tmp_path):
    ends = [";\n", ",;\n", ";"]
    rows = [f"33,Jogging,{49 * 10**12 + i * 5 * 10**7},1,{i},3{ends[i % 3]}" for i in range(60)]
    text = "".join(
        [*rows, "\n11,Walking,1867172313000,4.4,4.4,;\n", "33,Jogging,0,0,0,0.0;\n"]
    ).encode()
    with tarfile.open(tmp_path / "w.tar.gz", "w:gz") as archive:
        member = tarfile.TarInfo("WISDM_ar_v1.1/WISDM_ar_v1.1_raw.txt")
        member.size = len(text)
        archive.addfile(member, io.BytesIO(text))
    dataset = read(tmp_path / "w.tar.gz")
    np.testing.assert_array_equal(samples(dataset)[:, 1], np.arange(60))
    assert warned(dataset, "malformed rows: 1")
    assert warned(dataset, "time is zero: 1")


def test_pamap2(tmp_path):
    rows = [
        [f"{8 + i / 100:.2f}", 0 if i < 100 else 4, "NaN" if i % 11 else 90, *range(3, 54)]
        for i in range(300)
    ]
    rows[150][4] = "NaN"
    inner = zipped({"PAMAP2_Dataset/Protocol/subject101.dat": as_text(rows, None, " ")})
    path = put(tmp_path / "p.zip", zipped({"PAMAP2_Dataset.zip": inner, "readme.pdf": "%PDF"}))
    dataset = read(path)
    means = dict(zip(dataset.channels, samples(dataset).mean(axis=0), strict=True))
    assert (means["heart_rate"], means["hand_accel_x"], means["ankle_mag_z"]) == (90, 4, 49)
    assert (dataset.subjects, labels(dataset)) == (("101",), ["walking"] * 200)
    assert len(read(path, preset="pamap2-39").channels) == 39


def test_mobiact_raw_and_annotated(tmp_path):
    for sensor, rate in (("acc", 85), ("gyro", 200)):
        rows = [[10**12 + int(i * 1e9 / rate), 1, 2, rate] for i in range(2 * rate)]
        text = "#timestamp(ns),x,y,z\r\n#Age: 36\r\n\r\n@DATA\r\n" + as_text(
            rows, None, ", ", "\r\n"
        )
        put(tmp_path / "Raw Data" / "WAL" / f"WAL_{sensor}_5_1.txt", text)
    raw = read(tmp_path)
    assert (raw.subjects, raw.classes, raw.rate_hz) == (("5",), ("WAL",), 200)
    np.testing.assert_allclose(samples(raw).mean(axis=0), [1, 2, 85, 1, 2, 200], 1e-5)

    header = [
        "timestamp",
        "rel_time",
        *axes("acc"),
        *axes("gyro"),
        "azimuth",
        "pitch",
        "roll",
        "label",
    ]
    rows = [
        [10**12 + i * 5 * 10**6, i / 200, *range(9), "STD" if i < 50 else "FOL"] for i in range(99)
    ]
    put(tmp_path / "Annotated Data" / "FOL" / "FOL_7_1_annotated.csv", as_text(rows, header))
    annotated = read(tmp_path, preset="mobiact-11")
    assert (annotated.subjects, annotated.rate_hz) == (("7",), 200)
    np.testing.assert_array_equal(samples(annotated), [range(6)] * 50)


@pytest.mark.parametrize("protocol", [2, 5])
def test_wesad_is_aligned_by_time(tmp_path, protocol):
    def seconds(rate):
        return np.arange(9 * rate)[:, None] / rate

    wrist = {
        "ACC": np.full((288, 3), 64.0),
        "BVP": seconds(64),
        "EDA": seconds(4),
        "TEMP": seconds(4),
    }
    content = {"signal": {"chest": {"ECG": seconds(700)}, "wrist": wrist}, "subject": "S2"}
    content["label"] = np.repeat(np.array([0, 1, 2], np.int32), 2100)
    dataset = read(put(tmp_path / "S2.pkl", pickle.dumps(content, protocol)))
    assert labels(dataset) == [""] * 192 + ["baseline"] * 192 + ["stress"] * 192
    np.testing.assert_allclose(samples(dataset)[320], [5, 1, 1, 1, 5, 5, 5], atol=0.01)


def test_wifi_csi(tmp_path):
    rows = [[i / 1000, *range(1, 181)] for i in range(200)]
    put(tmp_path / "input_161219_a_bed_1.csv", as_text(rows, None))
    put(tmp_path / "annotation_a_bed_1.csv", "NoActivity\n" * 100 + "bed\n" * 100)
    dataset = read(tmp_path)
    assert (dataset.rate_hz, labels(dataset)) == (500, [""] * 50 + ["bed"] * 50)
    np.testing.assert_allclose(samples(dataset)[50], np.arange(1, 91), 1e-5)
