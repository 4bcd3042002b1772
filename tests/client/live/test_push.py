"""Sensor Logger's HTTP push, at a running daemon."""

from pathlib import Path

import numpy as np

from support.edge import activity, enrolled_state, running
from support.sensors import pushes

FIXTURE = Path(__file__).parents[2] / "fixtures" / "forms" / "sensorlogger_push.json"


def test_a_phone_is_a_sensor_with_a_token_in_its_url(tmp_path, monkeypatch):
    # Asks for a token as on a network, although the test stays on loopback.
    monkeypatch.setattr("semipfl_client.live.service.is_loopback", lambda host: False)
    state = enrolled_state(tmp_path / "state")
    samples = activity("run", 6)
    clocks = {"totalacceleration": (np.arange(len(samples)) / 25, samples)}
    with running(state) as device:
        route = f"samples?token={(state / 'http-token').read_text().strip()}"
        assert device.call("samples?token=guess", FIXTURE.read_bytes())[0] == 401
        assert device.call(route.replace("samples", "status"))[0] == 401
        assert len(device.post(FIXTURE.read_bytes(), route)) == 1
        found = [row for own in pushes(clocks, 6, session="s2") for row in device.post(own, route)]
        status, answer = device.call(route, next(pushes(clocks, 1, phone="d2")))
    assert [row["label"] for row in found] == ["run"] * 3
    assert status == 499
    assert "another phone" in answer["error"]
