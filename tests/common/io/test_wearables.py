"""The variations of each maker's form that the small files of test_forms.py do not have."""

import json
import re

import numpy as np
import pytest

from semipfl.core.errors import DataError
from semipfl.io.vendors.sensor_logger import pushed_samples, streams_of
from semipfl.io.vendors.serial_text import named_values
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.streams import Reading, axes
from support.sensor_files import FORMS, as_text, labels, put, read, samples, warned
from support.wearables import START_SECONDS, cwa, gt3x, gt3x_record, twelve_bits

COUNTS = np.random.default_rng(0).integers(-255, 255, (1200, 6)) * 8


def form(name):
    return (FORMS / name).read_text()


def spans(dataset):
    return [(round(r.start, 2), len(r.samples)) for r in dataset.recordings]


@pytest.mark.parametrize("fractional", [True, False])
@pytest.mark.parametrize(("packing", "scales", "per_g"), [(0x30, 0, 256), (0x32, 4 << 13, 4096)])
def test_cwa_packed_and_unpacked(tmp_path, packing, scales, per_g, fractional):
    content = cwa(COUNTS[:, :3], packing, scales=scales, fractional=fractional, pause_at=720)
    dataset = read(put(tmp_path / "a.cwa", content))
    np.testing.assert_array_equal(samples(dataset), COUNTS[:, :3] / per_g)
    assert spans(dataset) == [(0, 720), (67.2, 480)]
    assert dataset.recordings[0].clock == pytest.approx(START_SECONDS, abs=1e-3)


def test_ax6_stores_its_gyroscope_first(tmp_path):
    dataset = read(put(tmp_path / "a.cwa", cwa(COUNTS, 0x62, scales=3 << 13 | 4 << 10 | 77)))
    assert dataset.channels == (*axes("accel"), *axes("gyro"))
    expected = np.hstack([COUNTS[:, 3:] / 2048, COUNTS[:, :3] * 500 / 32768])
    np.testing.assert_array_equal(samples(dataset), expected)


def test_a_cwa_that_runs_slow_keeps_its_timing(tmp_path):
    wave = np.round(200 * np.sin(2 * np.pi * np.arange(48_000) / 97.3))[:, None].repeat(3, axis=1)
    dataset = read(put(tmp_path / "a.cwa", cwa(wave, 0x32, true_rate=97.3)))
    assert (dataset.rate_hz, spans(dataset)) == (100, [(0, 49_332)])
    expected = 200 / 256 * np.sin(2 * np.pi * np.arange(49_332) / 100)
    np.testing.assert_allclose(samples(dataset)[:, 0], expected, atol=0.005)


def test_a_damaged_cwa_block_is_a_gap(tmp_path):
    content = bytearray(cwa(COUNTS[:, :3], 0x30))
    content[1024 + 3 * 512 + 100] ^= 1
    dataset = read(put(tmp_path / "a.cwa", bytes(content[:-100])))
    assert (spans(dataset), warned(dataset, "damaged blocks: 2")) == ([(0, 360), (4.8, 600)], True)


@pytest.mark.parametrize(("kind", "order"), [(0, [1, 0, 2]), (27, [0, 1, 2]), (26, None)])
def test_gt3x_records_with_idle_sleep_and_damage(tmp_path, kind, order):
    seconds = COUNTS[:300, :3].reshape(10, 30, 3)
    payloads = [twelve_bits(s[:, order]) if order else s.astype("<i2").tobytes() for s in seconds]
    records = [gt3x_record(kind, n + 100 * (n > 3), data) for n, data in enumerate(payloads)]
    records[3] += gt3x_record(3, 4, b"\x08") + bytes(7) + gt3x_record(2, 60, b"\x10\x10")
    records[7] = records[7][:50]
    log = b"".join(records) + gt3x_record(0, 200, b"\x5a")  # plugging in writes one byte
    dataset = read(put(tmp_path / "a.gt3x", gt3x({"log.bin": log}, more="TimeZone: -05:00:00")))
    assert spans(dataset) == [(0, 120), (104, 90), (108, 60)]
    expected = np.delete(seconds, 7, axis=0).reshape(-1, 3) / 341
    np.testing.assert_allclose(samples(dataset), expected, rtol=1e-6)
    assert dataset.recordings[0].clock == START_SECONDS + 5 * 3600
    assert all(warned(dataset, text) for text in ("idle sleep: 1", "damaged records: 1"))


def test_gt3x_from_before_the_log(tmp_path):
    content = gt3x({"activity.bin": twelve_bits(COUNTS[:301, [1, 0, 2]])})
    dataset = read(put(tmp_path / "a.gt3x", content))
    np.testing.assert_allclose(samples(dataset), COUNTS[:301, :3] / 341, rtol=1e-6)
    assert dataset.recordings[0].clock == START_SECONDS


def actilife(rows, header, day="4/3/2024", order="M/d/yyyy"):
    title = "\n".join(form("actigraph_raw.csv").split("\n")[:10])
    return title.replace("3/15/2024", day).replace("M/d/yyyy", order) + "\n" + as_text(rows, header)


@pytest.mark.parametrize(
    "content",
    [
        actilife([[0.25, 0, 1]] * 200, None),
        actilife([['"0,250"', '"0"', '"0,999"']] * 200, None, "03.04.2024", "dd.MM.yyyy"),
        actilife(
            [[f"03/04/2024 09:00:{i / 100:06.3f}", 0.25, 0, 1] for i in range(200)],
            ["Timestamp", *(f"Accelerometer {axis}" for axis in "XYZ")],
            "03/04/2024",
            "dd/MM/yyyy",
        ),
    ],
    ids=["no header", "decimal commas", "timestamps"],
)
def test_actilife_csv(tmp_path, content):
    dataset = read(put(tmp_path / "a.csv", content))
    np.testing.assert_allclose(samples(dataset), [[0.25, 0, 1]] * 200, atol=2e-3)
    assert (dataset.rate_hz, dataset.recordings[0].clock) == (100, START_SECONDS + 19 * 86400)


def test_geneactiv_from_a_pc_with_decimal_commas(tmp_path):
    content = re.sub(r"(?<=\d)\.(?=\d)", ",", form("geneactiv.bin")).replace("100 Hz", "100,0 Hz")
    dataset = read(put(tmp_path / "a.bin", content[:-1207]))
    np.testing.assert_array_equal(samples(dataset), samples(read(FORMS / "geneactiv.bin"))[:499])


def test_xsens_counters_go_round(tmp_path):
    kept = np.delete(np.arange(300), [50, 51])
    header = ["PacketCounter", "SampleTimeFine", "Acc_X", "Gyr_X"]
    mtw = [[(65_400 + i) % 2**16, "", i, 1] for i in kept]
    dot = [[i, (2**32 - 10**6 + 10_000 * i) % 2**32, i, 1] for i in kept]
    mti = [[i, 100 * i, i, 1] for i in kept]
    for title, rows, unit in [
        ("// Update Rate: 100.0Hz\n", mtw, "rad/s"),
        ("", dot, "deg/s"),
        ("", mti, "rad/s"),
    ]:
        dataset = read(put(tmp_path / "a.txt", title + as_text(rows, header, "\t")))
        assert (dataset.rate_hz, dataset.units) == (100, ("m/s^2", unit))
        np.testing.assert_allclose(samples(dataset)[:, 0], np.arange(300), atol=1e-2)


def test_ros_2_splits_its_stamp(tmp_path):
    header = [
        "header.stamp.sec",
        "header.stamp.nanosec",
        *(f"linear_acceleration.{a}" for a in "xyz"),
    ]
    rows = [[START_SECONDS + i // 50, i % 50 * 20_000_000, 0, 0, 9.8] for i in range(200)]
    dataset = read(put(tmp_path / "a.csv", as_text(rows, header)))
    assert (dataset.channels, dataset.rate_hz) == (tuple(axes("accel")), 50)


def test_polar_files_that_start_seconds_apart_are_one_recording(tmp_path):
    for day in ("20240315", "20240316"):
        for sensor, second in (("ACC", "00"), ("GYRO", "02")):
            text = form(f"polar/Polar_Sense_0001_20240315_090000_{sensor}.txt")
            name = f"Polar_Sense_0001_{day}_0900{second}_{sensor}.txt"
            put(tmp_path / name, text.replace("03-15", f"03-{day[-2:]}"))
    dataset = read(tmp_path)
    assert (len(dataset.subjects), len(dataset.channels)) == (1, 6)
    assert [round(r.clock - START_SECONDS) for r in dataset.recordings] == [0, 86400]


def test_movesense_as_its_app_wraps_it_and_as_lines(tmp_path):
    packets = json.loads(form("movesense.json"))["Meas"]["IMU9"]
    for name, text in {
        "a.json": json.dumps({"data": [{"imu": packet} for packet in packets]}, indent=1),
        "a.jsonl": "".join(json.dumps({"Body": packet}) + "\n" for packet in packets),
    }.items():
        dataset = read(put(tmp_path / name, text))
        np.testing.assert_array_equal(samples(dataset), samples(read(FORMS / "movesense.json")))


def test_edge_impulse_lists_several_labels_for_a_file(tmp_path):
    put(tmp_path / "training/mixed.1.json", form("edgeimpulse/training/wave.0001.json"))
    parts = [
        {"startIndex": 0, "endIndex": 99, "label": "up"},
        {"startIndex": 100, "endIndex": 374, "label": "down"},
    ]
    entry = {"path": "training/mixed.1.json", "label": {"type": "multi-label", "labels": parts}}
    put(tmp_path / "info.labels", json.dumps({"files": [entry]}))
    assert labels(read(tmp_path)) == ["up"] * 100 + ["down"] * 275


def test_one_push_of_sensor_logger():
    message = json.loads(form("sensorlogger_push.json"))
    message["payload"].append({"name": "battery", "time": 1, "values": {"batteryLevel": 0.5}})
    streams = streams_of(pushed_samples(message), "phone", Reading(ReadOptions()))
    assert [(s.channels, s.times[0]) for s in streams] == [
        (axes("accel"), START_SECONDS),
        (axes("gyro"), START_SECONDS),
    ]


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ("aX = 1 | aY = -2,5 | tmp = 3e1", {"aX": "1", "aY": "-2.5", "tmp": "3e1"}),
        ("ax:1,ay:2", {"ax": "1", "ay": "2"}),
        (">ax:1", {"ax": "1"}),
        (
            "Rotation X: 1, Y: 2, Z: 3 rad/s",
            {"gyro X (rad/s)": "1", "gyro Y (rad/s)": "2", "gyro Z (rad/s)": "3"},
        ),
        (
            "Accel (g): x=1 y=2 z=3 | Gyro: x=4 y=5 z=6",
            {"Accel x (g)": "1", "Accel y (g)": "2", "Accel z (g)": "3"}
            | {"Gyro x": "4", "Gyro y": "5", "Gyro z": "6"},
        ),
        ("MPU6050 found", {}),
    ],
)
def test_one_serial_line(line, values):
    assert named_values(line) == values


def test_a_board_may_talk_while_it_boots(tmp_path):
    boot = "rst:0x1 (POWERON_RESET),boot:0x13\nload:0x3fff0030,len:1344\nready\n"
    for name in ("serial_keyed.txt", "lines.jsonl", "serial_monitor.txt"):
        dataset = read(put(tmp_path / "a.log", boot + form(name)))
        np.testing.assert_array_equal(samples(dataset), samples(read(FORMS / name)))


def test_nested_json_with_labels(tmp_path):
    records = [
        {"t": i / 50, "acc": [0, 0, 1], "gyro": {"x": i}, "label": "sit"} for i in range(200)
    ]
    dataset = read(put(tmp_path / "a.json", json.dumps(records, indent=2)))
    assert (dataset.channels, labels(dataset)) == ((*axes("acc"), "gyro_x"), ["sit"] * 200)
    columns = {key: [record[key] for record in records] for key in records[0]}
    by_column = read(put(tmp_path / "a.json", json.dumps(columns)))
    np.testing.assert_array_equal(samples(by_column), samples(dataset))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.fit", b"\x0e\x10", "Garmin FIT.*FitCSVTool"),
        ("a.dat", b"#ROSBAG V2.0\n", "ROS bag.*rostopic"),
        ("a.agd", b"SQLite format 3\0", "ActiGraph file of epoch counts.*gt3x"),
        (
            "a.csv",
            actilife([[1, 2, 3]], None).replace(") 00:00:00", ") 00:01:00"),
            "counts for epochs",
        ),
        (
            "a.gt3x",
            gt3x({"log.bin": b"", "calibration.json": '{"isCalibrated": false}'}),
            "uncalibrated",
        ),
        ("a.gt3x", gt3x({"log.bin": gt3x_record(9, 0, b"12")}), "no raw acceleration"),
        ("a.json", form("labels/labelstudio.json"), "Label Studio.*--label-file"),
    ],
    ids=range(7),
)
def test_what_is_not_read_is_refused_by_name(tmp_path, name, content, message):
    with pytest.raises(DataError, match=message):
        read(put(tmp_path / name, content))
