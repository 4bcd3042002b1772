"""A made-up file of each form that people bring, against the values it was written from."""

import shlex
from datetime import datetime, timezone

import numpy as np
import pytest

from semipfl.preprocessing.names import standard_name
from semipfl.preprocessing.streams import axes
from support.sensor_files import FORMS, inspected, read, samples

G = (0.28, -0.1, 0.95)
NINE = datetime(2024, 3, 15, 9, tzinfo=timezone.utc).timestamp()


def triad(sensor, unit, means):
    names = axes(sensor) if sensor else "xyz"
    return {name: (unit, mean) for name, mean in zip(names, means, strict=True)}


ACCEL = triad("accel", "g", G)
ACCEL_SI = triad("accel", "m/s^2", (2.746, -0.981, 9.316))
LINEAR = triad("linear_accel", "m/s^2", (0.196, -0.098, 0.294))
DEGREES = triad("gyro", "deg/s", (4, -2, 1))
RADIANS = triad("gyro", "rad/s", (0.07, -0.035, 0.017))
UNSTATED = triad("gyro", "", (0.07, -0.035, 0.017))
FIELD = triad("mag", "uT", (22, -8, 41))
POLAR = (
    triad("accel", "mg", (280, -100, 950)) | DEGREES | triad("mag", "gauss", (0.22, -0.08, 0.41))
)
WATCH = triad("gravity", "g", (0.28, -0.1, 0.955)) | RADIANS
MOVELLA = triad("euler", "deg", (10, -5, 70)) | LINEAR
LABELLED = (50, 600, ACCEL, {"walk": 200, "sit": 250})

CASES = {
    "actigraph_raw.csv": (100, 600, ACCEL),
    "actigraph_raw.csv --rate 50": (50, 300, ACCEL),
    "actigraph.gt3x": (100, 600, ACCEL),
    "axivity.cwa": (100, 600, ACCEL),
    "axivity_export.csv": (100, 600, ACCEL),
    "geneactiv.csv": (100, 600, ACCEL | {"light": ("lux", 30), "temperature": ("degC", 25)}),
    "geneactiv.bin": (100, 600, ACCEL),
    "shimmer_imu.csv": (51.2, 512, ACCEL_SI | DEGREES),
    "shimmer_ppg.csv": (51.2, 512, {"bvp": ("mV", 900)}),
    "movella_dot.csv": (60, 600, MOVELLA),
    "movella_dot.csv --rate 60": (60, 600, MOVELLA),
    # The accelerometer ends a sample earlier, so the gyroscope's means are of 399 samples.
    "metawear": (25, 399, ACCEL | triad("gyro", "deg/s", (4.019, -2.051, 0.926))),
    "polar": (52, 520, POLAR),
    "polar_with_ppi": (52, 520, POLAR),
    "phyphox_prefixed": (50, 500, ACCEL_SI | FIELD),
    "phyphox_gps": (5, 300, ACCEL_SI | UNSTATED),
    "timestamps_heading.csv": (50, 500, triad("", "m/s^2", (2.746, -0.981, 9.316))),
    "sensorlogger_watch": (100, 500, triad("linear_accel", "g", (0.025, -0.007, 0.028)) | WATCH),
    "sensorlogger_watch_active": (
        100,
        500,
        triad("linear_accel", "g", (0.473, -0.086, 0.071)) | WATCH,
    ),
    "sensorlog_ios.csv": (100, 500, triad("accel", "g", (0.285, -0.097, 0.948)) | RADIANS),
    "androsensor.csv": (50, 500, ACCEL_SI),
    "ros_imu.csv": (50, 500, ACCEL_SI | RADIANS),
    "target_column.csv": (50, 500, triad("", "g", G), {"pitch": 250, "roll": 250}),
    "sensorlogger_export.json": (
        50,
        200,
        LINEAR | triad("gravity", "m/s^2", (2.746, -0.981, 9.365)) | RADIANS,
    ),
    "sensorlogger_push.json": (50, 200, ACCEL_SI | RADIANS),
    "edgeimpulse": (62.5, 750, ACCEL_SI, {"idle": 375, "wave": 375}),
    "edgeimpulse/training/wave.0001.json": (62.5, 375, ACCEL_SI, {"wave": 375}),
    "edgeimpulse_csv": (
        100,
        600,
        triad("accel", "g", (0.288, -0.095, 0.947)),
        {"idle": 300, "wave": 300},
    ),
    "movesense.json": (104, 416, ACCEL_SI | DEGREES | FIELD),
    "movesense_ecg.csv": (200, 600, {"sample": ("", 50)}),
    "lines.jsonl": (50, 500, ACCEL),
    "serial_keyed.txt": (50, 500, ACCEL),
    "serial_monitor.txt": (50, 500, triad("", "g", G)),
    "serial_blocks.txt --rate 50": (
        50,
        200,
        triad("accel", "", (4587.52, -1638.4, 15564.8)) | triad("gyro", "", (131.2, -65.6, 32.8)),
    ),
    "mpu6050_counts.csv --units accel_*=g/16384": (
        50,
        500,
        ACCEL | triad("gyro", "", (524, -262, 131)),
    ),
    "mpu6050_counts.csv --units accel_*=g/16384,gyro_*=deg/s/131": (50, 500, ACCEL | DEGREES),
    "witmotion.txt": (50, 500, ACCEL | DEGREES),
    "matlab_mobile": (50, 500, ACCEL_SI | UNSTATED),
    "ble_packets.csv": (50, 600, ACCEL),
    "rate_change.csv": (50, 1197, ACCEL),
    "zone_in_brackets.csv": (50, 600, triad("", "g", G)),
    **{
        f"labels/walk.csv --label-file labels/{name}": LABELLED
        for name in (
            "boris_aggregated.tsv",
            "boris_events.csv",
            "elan.eaf",
            "elan_export.txt",
            "labelstudio.json",
            "labelstudio.csv",
            "label_start.csv",
        )
    },
}


@pytest.fixture(autouse=True)
def _among_the_forms(monkeypatch):
    monkeypatch.chdir(FORMS)


@pytest.mark.parametrize("arguments", CASES)
def test_a_form_gives_its_values(arguments):
    rate, count, channels, *labels = CASES[arguments]
    found = inspected(*shlex.split(arguments))
    (subject,) = found["subjects"].values()
    assert (found["rate_hz"], subject["samples"]) == (rate, count)
    assert subject["labels"] == (labels[0] if labels else {})
    assert {
        standard_name(name): (found["units"][name], mean)
        for name, mean in found["channel_means"].items()
    } == {
        name: (unit, pytest.approx(mean, rel=1e-3, abs=1e-3))
        for name, (unit, mean) in channels.items()
    }


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("rate_change.csv", "the rate changes from 50 to 12.5 Hz at 6 s"),
        ("mpu6050_counts.csv", "look like raw counts"),
        ("polar_with_ppi", "PPI.txt"),
        ("phyphox_gps", "GPS.csv"),
    ],
)
def test_a_form_gets_its_warning(name, warning):
    assert any(warning in text for text in inspected(name)["warnings"])


def test_slow_sensors_come_on_request():
    assert read("phyphox_gps", channels=["accel_x", "speed"]).channels == ("accel_x", "speed")
    light = samples(read("geneactiv.bin", channels=["light", "temperature"]))
    np.testing.assert_allclose(light[:, 1], 25)


@pytest.mark.parametrize(
    ("name", "hours", "follows_the_flag"),
    [
        ("actigraph_raw.csv", 0, True),
        ("actigraph.gt3x", 0, False),
        ("axivity.cwa", 0, True),
        ("axivity_export.csv", 0, True),
        ("geneactiv.csv", 1, False),
        ("geneactiv.bin", 1, False),
        ("shimmer_imu.csv", 0, False),
        ("movella_dot.csv", 1, False),
        ("metawear", 1, False),
        ("polar", 0, True),
        ("phyphox_gps", 0, False),
        ("sensorlog_ios.csv", 1, False),
        ("androsensor.csv", 0, True),
        ("ros_imu.csv", 0, False),
        ("sensorlogger_export.json", 0, False),
        ("zone_in_brackets.csv", 0, False),
    ],
)
def test_the_clock_is_unix_time(name, hours, follows_the_flag):
    """Each begins at nine, `hours` ahead of UTC if it says so. Tokyo is nine hours ahead."""
    for zone, ahead in ((None, hours), ("Asia/Tokyo", 9 if follows_the_flag else hours)):
        recording = read(name, timezone=zone).recordings[0]
        assert recording.clock + recording.start == pytest.approx(NINE - 3600 * ahead, abs=1e-4)


def test_idle_sleep_is_reported_and_only_the_true_part_is_sound():
    found = inspected("idle_sleep.csv", "--window", "2")
    assert 10 <= sum(found["flagged"].values()) <= 12  # of 17; two lie across an edge
    true_part = samples(read("idle_sleep.csv"))[:300]
    np.testing.assert_allclose(true_part.mean(axis=0), G, atol=1e-3)
