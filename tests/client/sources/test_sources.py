"""--source against a pseudo-terminal, a real Mosquitto and a made-up IIO tree."""

import json
import logging
import shutil
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from semipfl.core.errors import SettingsError
from semipfl.preprocessing.options import ReadOptions
from semipfl_client.doctor.sensor import check_source
from semipfl_client.sources.source import OutageError
from semipfl_client.sources.url import source_at
from support.edge import activity, enrolled_state, table, trained
from support.fleet import free_port, wait_for
from support.sensors import Board, Broker, iio_device, listening, pushes, waves

TIMES = np.arange(100) / 25
ROWS = [f"{x:.4f},{y:.4f},{z:.4f}\r\n" for x, y, z in waves(TIMES)]


@pytest.fixture
def said(caplog):
    caplog.set_level(logging.INFO, "semipfl_client")
    return lambda text, times=1: wait_for(lambda: caplog.text.count(text) >= times, text)


@pytest.fixture
def broker(tmp_path):
    broker = Broker(tmp_path)
    broker.start()
    yield broker
    broker.stop()


@pytest.fixture
def devices(tmp_path, monkeypatch):
    monkeypatch.setattr("semipfl_client.sources.iio.DEVICES", tmp_path)
    return tmp_path


def doctor(url, **options):
    finding = check_source(source_at(url), ReadOptions(**options), trained()[0].task)
    return f"{finding.verdict} {finding.text}: {finding.fix}"


def first_row(url):
    with closing(source_at(url).lines(None)) as lines:
        _, (header,), (row,) = (next(lines) for _ in range(3))
    return dict(zip(header.strip().split(",")[1:], map(float, row.split(",")[1:]), strict=True))


def test_a_port_that_comes_late_is_joined_mid_line_and_is_unplugged(tmp_path, said):
    board = Board(tmp_path / "port")
    with listening(f"serial:{board.path}?baud=9600", rate=25) as windows:
        said("No such file")
        for turn in (1, 2):
            board.plug_in()
            said("Reading", turn)
            board.print("777,9.6,0.5\r\n" + "".join(ROWS[:80]) + "1.2,9")
            wait_for(lambda turn=turn: len(windows) == turn, "a window")
            assert doctor(f"serial:{board.path}").startswith("skip")
            board.unplug()
            said("has gone")
    assert [window.follows for window in windows] == [False, False]
    for window in windows:
        np.testing.assert_allclose(window.values, waves(TIMES[:64]), atol=1e-3)


def test_a_broker_that_restarts_is_a_gap_and_topics_are_not_mixed(broker, said, caplog):
    broker.publish("home/ann", ["9,9,9"], retain=True)
    with listening(f"{broker.url}/home/#", rate=25) as windows:
        said("Reading")
        broker.publish("home/ann", ROWS[:40])
        broker.publish("home/bob", ROWS[:5])
        broker.publish("home/ann", ["".join(ROWS[40:80])])
        wait_for(lambda: windows, "a window")
        broker.stop()
        said("lost mqtt://127.0.0.1")
        broker.start()
        said("Reading", 2)
        broker.publish("home/ann", ROWS[:80])
        wait_for(lambda: len(windows) == 2, "another")
    for window in windows:
        np.testing.assert_allclose(window.values, waves(TIMES[:64]), atol=1e-3)
    assert "ignored the topic home/bob" in caplog.text
    assert "s3cret" not in caplog.text


def test_a_phone_can_publish_too(broker, said):
    messages = pushes({"totalacceleration": (TIMES, waves(TIMES))}, 4)
    with listening(f"{broker.url}/sensor-logger") as windows:
        said("Reading")
        broker.publish("sensor-logger", [json.dumps(own, indent=2) for own in messages])
        wait_for(lambda: windows, "a window")
    np.testing.assert_allclose(windows[0].values, waves(TIMES[:64]), atol=1e-3)


def test_doctor_names_what_is_wrong_with_a_broker(broker, monkeypatch):
    monkeypatch.setattr("semipfl_client.doctor.sensor.PATIENCE_SECONDS", -2)
    wrong = doctor(f"mqtt://ann:s3cret@127.0.0.1:{broker.port}/t")
    assert "refuses the login" in wrong
    assert "s3cret" not in wrong
    assert "Connection refused" in doctor(f"mqtt://127.0.0.1:{free_port()}/t")
    assert "sent nothing" in doctor(f"{broker.url}/t")


def test_tls_needs_a_certificate_that_is_trusted(tmp_path):
    key = tmp_path / "key.pem"
    certificate = tmp_path / "ca.pem"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=broker"
    files = ["-keyout", key, "-out", certificate, "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*make.split(), *files], check=True, capture_output=True)
    broker = Broker(tmp_path, f"certfile {certificate}\nkeyfile {key}\n")
    url = broker.url.replace("mqtt", "mqtts") + "/t"
    broker.start()
    try:
        assert "is not trusted" in doctor(url)
        assert "mqtts://" in doctor(f"{broker.url}/t")
        with closing(source_at(f"{url}?ca={certificate}").lines(None)) as lines:
            assert next(lines) == []
    finally:
        broker.stop()


@pytest.mark.parametrize(
    "url",
    [
        "ann:s3cret@hub/topic",
        "mqtt://ann:s3cret@hub",
        "mqtt://ann:s3cret/x@hub/topic",
        "mqtt://ann:123/s3cret@hub/topic",
        "mqtt://hub/topic?password=s3cret",
        "mqtt://hub/a/#/b",
        "mqtt://hub/topic?ca=file",
        "serial:",
        "serial:/dev/port?baud=fast",
        "iio:?rate=nan",
    ],
)
def test_a_wrong_url_is_refused_without_its_password(url):
    with pytest.raises(SettingsError, match="--source") as refusal:
        source_at(url)
    assert "s3cret" not in str(refusal.value)


def test_iio_values_follow_the_kernels_abi(devices):
    turned = "0, -1, 0; 1, 0, 0; 0, 0, 1"
    iio_device(devices / "iio:device0", in_accel_z_scale=0.02, in_accel_mount_matrix=turned)
    others = {f"in_accel_{axis}_raw": None for axis in "xyz"} | {
        "in_anglvel_x_raw": -30,
        "in_anglvel_scale": 0.001,
        "in_anglvel_offset": 10,
        "in_magn_y_raw": 7,
        "in_temp_raw": -4000,
        "in_temp_offset": 12420,
        "in_temp_scale": 2.5,
        "in_pressure_input": 101.3,
        "in_pressure_scale": 5,
    }
    iio_device(devices / "iio:device1", "other", **others)
    assert first_row("iio:mpu6050,device1") == pytest.approx(
        {
            "accel_x (m/s^2)": -9.604,
            "accel_y (m/s^2)": 0.98,
            "accel_z (m/s^2)": -1.0,
            "gyro_x (rad/s)": -0.02,
            "mag_y": 7,
            "pressure (kPa)": 101.3,
            "temperature (degC)": 21.05,
        }
    )


def test_iio_mistakes_are_named(devices):
    iio_device(devices / "iio:device0", sampling_frequency=10)
    assert "present: device0 (mpu6050)" in doctor("iio:bmi160")
    assert "?rate=10" in doctor("iio:")
    iio_device(devices / "iio:device1")
    with pytest.raises(OutageError, match="several sensors"):
        first_row("iio:mpu6050")


def test_an_iio_device_may_go_and_come_back_under_another_number(devices, said):
    device = iio_device(devices / "iio:device0")
    with listening("iio:mpu6050") as windows:
        said("Reading")
        shutil.rmtree(device)
        said("cannot read iio:mpu6050")
        iio_device(devices / "new", in_accel_x_raw=-100).rename(devices / "iio:device3")
        wait_for(lambda: any(window.values[0, 0] < 0 for window in windows), "a window")
    np.testing.assert_allclose(windows[-1].values, [[-0.98, 9.604, -0.49]] * 64, atol=0.01)


def test_the_client_prints_predictions_of_a_port_and_loads_only_its_library(tmp_path):
    board = Board(tmp_path / "port")
    board.plug_in()
    flags = ["--state", enrolled_state(tmp_path / "state"), "--source", f"serial:{board.path}"]
    command = [sys.executable, "-X", "importtime", "-m", "semipfl_cli", "client", "--plaintext"]
    log = tmp_path / "log"
    with (
        log.open("w") as errors,
        subprocess.Popen([*command, *flags], stdout=subprocess.PIPE, stderr=errors) as client,
    ):
        try:
            wait_for(lambda: "Reading serial:" in log.read_text(), "the port")
            board.print(table(activity("run", 6)))
            rows = [client.stdout.readline().decode().split(",") for _ in range(3)]
        finally:
            client.terminate()
    board.unplug()
    assert [row[2] for row in rows] == ["label", "run", "run"]
    assert client.returncode == 0
    assert "serial.serialutil" in log.read_text()
    assert "paho" not in log.read_text()
