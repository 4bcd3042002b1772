import numpy as np
import pytest

from semipfl.loading.source import source_parts
from semipfl.preprocessing.streams import axes
from support.sensor_files import as_text, put, read, samples, warned, zipped


def logger_file(x, y, z, late=0.0):
    rows = [[17 * 10**17 + int(t * 1e9), t, z, y, x] for t in late + np.arange(500) / 100]
    return as_text(rows, ["time", "seconds_elapsed", "z", "y", "x"])


def test_sensor_logger_as_zip_and_folder(tmp_path):
    files = {
        "Accelerometer.csv": logger_file(1, 2, 3),
        "Gyroscope.csv": logger_file(4, 5, 6, late=1),
        "Annotation.csv": "",
        "Metadata.csv": "version,device name,platform\n3,iPhone,ios\n",
        "Location.csv": "time,seconds_elapsed,speed\n1700000002000000000,2,1.5\n",
    }
    for name, text in files.items():
        put(tmp_path / "ann" / name, text)
    for source in (tmp_path / "ann", put(tmp_path / "ann.zip", zipped(files))):
        dataset = read(source)
        assert dataset.channels == (*axes("gyro"), *axes("linear_accel"))
        assert (dataset.subjects, dataset.rate_hz, dataset.recordings[0].start) == (
            ("ann",),
            100,
            1,
        )
        np.testing.assert_allclose(samples(dataset), [[4, 5, 6, 1, 2, 3]] * 400)
        assert all(warned(dataset, text) for text in ("Location.csv", "iOS", "do not cover: 200"))
    (part,) = source_parts(tmp_path / "ann")
    assert len(part.files) == 5


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), ("\t", ","), (";", ",")])
def test_phyphox(tmp_path, separator, mark):
    names = ["Time (s)", *(f"Linear Acceleration {a} (m/s^2)" for a in "xyz")]
    header = [f'"{name}"' for name in (*names, "Absolute acceleration (m/s^2)")]
    rows = [[f"{v:.9E}".replace(".", mark) for v in (i / 100, 1, 2, 3, 3.7)] for i in range(300)]
    files = {
        "Raw Data.csv": as_text(rows, header, separator),
        "meta/time.csv": "event,t\nSTART,0\n",
    }
    dataset = read(put(tmp_path / "run.zip", zipped(files)))
    assert (dataset.channels, dataset.units) == (tuple(axes("linear_accel")), ("m/s^2",) * 3)
    np.testing.assert_allclose(samples(dataset), [[1, 2, 3]] * 300)


def test_physics_toolbox(tmp_path):
    seconds = np.cumsum(np.random.default_rng(0).uniform(0.004, 0.016, 600))
    rows = [
        [f"2022-12-08 20:1{i // 300}:{10 + t:07.4f}", 0, 0, 1, 0.1, 0.2, 0.3]
        for i, t in enumerate(seconds)
    ]
    rows.insert(100, ["paused", 0, 0, 0, 0, 0, 0])
    header = ["time", "gFx", "gFy", "gFz", "ax", "ay", "az"]
    dataset = read(put(tmp_path / "a.csv", as_text(rows, header)))
    assert dataset.channels == (*axes("accel"), *axes("linear_accel"))
    assert dataset.units == ("g",) * 3 + ("m/s^2",) * 3
    assert (len(dataset.recordings), dataset.rate_hz) == (2, pytest.approx(100, rel=0.05))
    np.testing.assert_allclose(samples(dataset).mean(axis=0), [0, 0, 1, 0.1, 0.2, 0.3], atol=1e-4)


def test_empatica_e4(tmp_path):
    start = "1500000000.000000"
    put(tmp_path / "ACC.csv", f"{start}, {start}, {start}\n32.0, 32.0, 32.0\n" + "0,-32,64\n" * 320)
    put(tmp_path / "BVP.csv", f"{start}\n64.000000\n" + "1.5\n" * 640)
    put(tmp_path / "EDA.csv", f"{start}\n4.000000\n" + "0.25\n" * 40)
    put(tmp_path / "TEMP.csv", f"{start}\n4.000000\n" + "382.18\n" * 4 + "31.5\n" * 36)
    put(tmp_path / "IBI.csv", f"{start}, IBI\n3.1,0.8\n")
    put(tmp_path / "tags.csv", "")
    dataset = read(tmp_path)
    assert (dataset.channels, dataset.rate_hz) == (
        (*axes("accel"), "bvp", "eda", "temperature"),
        64,
    )
    np.testing.assert_allclose(samples(dataset), [[0, -0.5, 1, 1.5, 0.25, 31.5]] * 640, atol=1e-5)
    assert dataset.recordings[0].clock == 1.5e9
