"""A device that lacks one of the task's sensors."""

import pytest

from semipfl.core.errors import DataError, MissingSensorError, SettingsError
from semipfl.loading.for_task import read_for_task
from semipfl.loading.source import read_source
from semipfl.preprocessing.reference_task import make_task
from semipfl_client.device_model import DeviceModel
from semipfl_client.store import LocalStore
from support.daemons import daemon_here, run_here
from support.edge import Device, activity, table
from support.fleet import Fleet, free_port, wait_for
from support.protocol import coordinator_here, device_row
from support.revisions import (
    GYROSCOPE,
    coordinator,
    give_reference_a_gyroscope,
    write_with_gyroscope,
)
from support.synthetic import synthetic_recording, write_csv


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    with Fleet(tmp_path_factory.mktemp("sensors")) as fleet:
        give_reference_a_gyroscope(fleet)
        with coordinator_here(fleet):
            yield fleet


def missing_of(fleet, name):
    return LocalStore(fleet.client_state(name)).assignment().task.missing_channels


def test_a_device_without_a_gyroscope_joins_and_says_so_at_every_start(study, caplog):
    data = study.data("a", labelled=False)
    for starts in (1, 2):
        run_here(study, "a")
        assert caplog.text.count("this device lacks gyro_x, gyro_y, gyro_z") == starts
    wait_for(lambda: "gyro_z" in (device_row(study, "a").missing_channels_json or ""), "the flush")
    predictions = DeviceModel.load(study.client_state("a")).predict_file(data)
    assert {own.status for own in predictions} <= {"ok", "unknown"}
    assert [predictions[at].activity for at in (15, 45, 75)] == ["run", "sit", "walk"]

    write_with_gyroscope(data)
    run_here(study, "a")
    assert "skipped gyro_x, gyro_y, gyro_z, which this device goes without" in caplog.text
    run_here(study, "a", missing_channels="none")
    assert missing_of(study, "a") == ()


@pytest.mark.parametrize("odd", ["1", "2"])
def test_one_file_without_the_sensor_is_an_error_until_the_owner_decides(study, odd):
    name = f"mixed{odd}"
    folder = study.folder / name
    for file in "12":
        write_with_gyroscope(folder / f"{file}.csv")
    write_csv(folder / f"{odd}.csv", synthetic_recording(name))
    with pytest.raises(DataError, match=rf"{odd}\.csv does not fit.*--missing-channels gyro_x,"):
        run_here(study, name, data=str(folder))
    with pytest.raises(DataError, match="only whole sensors"):
        run_here(study, name, data=str(folder), missing_channels="gyro_x")
    with pytest.raises(SettingsError, match="none of the task's"):
        run_here(study, name, data=str(folder), missing_channels="giro_*")
    run_here(study, name, rounds=0, data=str(folder), missing_channels="gyro_*")
    assert missing_of(study, name) == GYROSCOPE


def test_only_the_first_live_stream_may_lack_a_sensor(study):
    for name, has_one in (("plain", False), ("full", True)):
        page = Device(free_port())
        with daemon_here(study, name, data=None, http=str(page.port)):
            wait_for(LocalStore(study.client_state(name)).model_file.exists, "a model")
            wait_for(page.is_up, "the page")
            if has_one:
                page.post(write_with_gyroscope(study.folder / "full.csv").read_text())
            status, answer = page.call("samples", table(activity("walk", 30)))
        if has_one:
            assert (status, missing_of(study, name)) == (400, ())
        else:
            last = answer["predictions"][-1]
            assert (last["label"], last["status"]) == ("walk", "ok")
            assert missing_of(study, name) == GYROSCOPE


@pytest.mark.parametrize(
    ("names", "is_absent"),
    [
        ((), True),
        (("mag_x", "mag_y", "mag_z"), True),
        (("battery", "temp"), True),
        (("gyro_x", "gyro_y"), False),
        (("gyro_x", "gyro_y", "gyro_zz"), False),
        (("gyrro_x", "gyrro_y", "gyrro_z"), False),
        (("giro_1", "giro_2", "giro_3"), False),
        (("rot_x", "rot_y", "rot_z"), False),
        (("roll_rate", "pitch_rate", "yaw_rate"), False),
        (("wrist_gyro_x", "wrist_gyro_y", "wrist_gyro_z"), False),
    ],
)
def test_a_misnamed_or_partial_sensor_is_not_a_missing_one(tmp_path, names, is_absent):
    task = make_task(read_source(write_with_gyroscope(tmp_path / "reference.csv")))
    with pytest.raises(DataError, match="lacks the channels") as raised:
        read_for_task(write_with_gyroscope(tmp_path / "device.csv", names), None, task)
    assert isinstance(raised.value, MissingSensorError) == is_absent


def test_another_method_needs_every_channel(fleet):
    give_reference_a_gyroscope(fleet)
    refusal = pytest.raises(DataError, match=r"lacks the channels gyro_x.*server-only needs every")
    with coordinator(fleet, method="server-only"), refusal:
        run_here(fleet, "a")
