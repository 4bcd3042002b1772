"""Live samples over HTTP and through a pipe."""

import json
import socket
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pytest

from semipfl.core.errors import SettingsError
from semipfl_client.live.access import http_address
from semipfl_client.live.endpoint import MAX_BODY_BYTES, Endpoint
from semipfl_client.watcher import Watcher
from support.edge import DIRECT, activity, enrolled_state, running, table, write
from support.fleet import fails, semipfl
from support.synthetic import CHANNELS, synthetic_recording


class Idle(Watcher):
    def run(self, trainer, stop):
        pass


@pytest.fixture(scope="module")
def device(tmp_path_factory):
    """It does not learn from what it is sent, so that its model stays the one of `state`."""
    with ExitStack() as stack:
        with mock.patch("semipfl_client.daemon.Watcher", Idle):
            folder = enrolled_state(tmp_path_factory.mktemp("device") / "state")
            device = stack.enter_context(running(folder))
        yield device


def twice_as_fast_and_reversed():
    samples = np.repeat(synthetic_recording("watch", 10).samples, 2, axis=0)[:, ::-1]
    return table(samples, times=np.arange(len(samples)) / 50, channels=CHANNELS[::-1])


def assert_same(rows, printed):
    expected = [line.split(",") for line in printed.splitlines()[1:]]
    assert len(expected) == 22
    assert [row[2] for row in rows] == [row[2] for row in expected]
    numbers = [np.delete(np.array(own), 2, axis=1).astype(float) for own in (rows, expected)]
    np.testing.assert_allclose(*numbers, atol=0.01)


def test_posts_and_the_event_stream_give_what_predict_gives(device, tmp_path, command):
    text = twice_as_fast_and_reversed()
    header, *lines = text.splitlines(keepends=True)
    with DIRECT.open(f"{device.url}/api/v1/predictions", timeout=120) as events:
        posted = device.post(header + lines[0])
        for turn, first in enumerate(range(1, len(lines), 170)):
            posted += device.post(header * (turn % 2) + "".join(lines[first : first + 170]))
        posted += device.post("", "samples?end")
        heard = (json.loads(line[6:]) for line in events if line.startswith(b"data: "))
        assert [next(heard) for _ in posted] == posted
    rows = [[row[key] for key in ("start", "end", "label", "confidence")] for row in posted]
    assert_same(rows, command("predict", write(tmp_path / "all.csv", text)))


@pytest.mark.parametrize("arguments", [("client", "--stdin", "--plaintext"), ("predict", "-")])
def test_a_pipe_gives_what_predict_gives(state, tmp_path, command, arguments):
    text = twice_as_fast_and_reversed()
    expected = command("predict", write(tmp_path / "all.csv", text))
    noisy = text.replace("\n20.0", "\nsensor: warming up\n20.0", 1)
    done = semipfl(*arguments, "--state", state, input=noisy)
    assert_same([line.split(",") for line in done.stdout.splitlines()[1:]], expected)
    assert "skipped rows" in done.stderr


@pytest.mark.long
def test_a_new_device_with_no_files_enrols_and_predicts(fleet):
    fleet.start_server()
    flags = ["--invite", fleet.invite, "--state", fleet.client_state("new"), "--stdin"]
    done = semipfl("client", *flags, input=table(activity("walk", 20)))
    assert done.stdout.count(",walk,") == 14
    assert (
        "Training on 14 windows" in semipfl("client", *flags[:-1], "--http=0", "--rounds=1").stderr
    )


def test_a_pipe_with_the_wrong_channels_ends_the_daemon(state):
    flags = ["--state", state, "--stdin", "--plaintext"]
    assert "lacks the channels" in fails("client", *flags, input="time,pulse\n0,60\n1,61\n")


@pytest.mark.parametrize(
    ("route", "body", "headers", "status", "cause"),
    [
        ("samples", "time,pulse\n0,60\n1,61\n", {}, 400, "lacks the channels"),
        ("samples", '{"samples": []}', {}, 400, "CSV"),
        ("samples", b"\x01\x02\x03\xff" * 99, {}, 400, "binary"),
        ("samples", b"1" * (MAX_BODY_BYTES + 1), {}, 413, "at most"),
        ("samples", "1", {"Content-Length": "-1"}, 411, "Content-Length"),
        ("labels", "walk", {}, 400, "JSON"),
        ("labels", {"label": "dance"}, {}, 400, "does not know"),
        ("labels", {"label": "walk", "start": 1}, {}, 400, "'end'"),
        ("answers", {"id": "old", "label": "walk"}, {}, 400, "no longer open"),
        ("nothing", None, {}, 404, "no such route"),
        ("labels", {"label": "walk"}, {"Origin": "http://shop.example"}, 403, "other sites"),
        ("labels", {"label": "walk"}, {"Origin": "null"}, 403, "other sites"),
        ("predictions", None, {"Sec-Fetch-Site": "cross-site"}, 403, "other sites"),
        ("status", None, {"Host": "shop.example"}, 403, "localhost"),
        ("status", None, {"Host": "localhost.shop.example:80"}, 403, "localhost"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_is_refused_and_the_stream_goes_on(
    device, route, body, headers, status, cause
):
    header, *lines = table(activity("sit", 2.56)).splitlines(keepends=True)
    device.post(header, "samples?end")
    assert device.post(header + "".join(lines[:40])) == []
    code, answer = device.call(route, body, headers)
    assert (code, cause in answer["error"]) == (status, True), answer
    assert [row["label"] for row in device.post("".join(lines[40:]))] == ["sit"]


def test_beyond_loopback_a_lasting_token_is_needed(state, monkeypatch, caplog, logged):
    # The socket stays on loopback: the daemon is only told that it is not.
    monkeypatch.setattr("semipfl_client.live.service.is_loopback", lambda _: False)
    tokens = []
    for _ in range(2):
        with running(state) as device:
            tokens.append((state / "http-token").read_text().strip())
            assert device.call("status")[0] == device.call("samples", "time,x")[0] == 401
            assert device.call("status", headers={"Authorization": "Bearer wrong"})[0] == 401
            allowed = {"Authorization": f"Bearer {tokens[0]}", "Host": "watch.lan"}
            assert device.call("status", headers=allowed)[1]["device"] == "watch"
    logged("http-token")
    assert tokens[0] not in caplog.text
    assert (state / "http-token").stat().st_mode & 0o077 == 0


def test_a_port_alone_is_loopback_and_one_in_use_is_named():
    assert str(http_address("8765")) == str(http_address(":8765")) == "127.0.0.1:8765"
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(SettingsError, match="use"):
        Endpoint(http_address(str(taken.getsockname()[1])))


def test_predictions_go_on_when_samples_cannot_be_recorded(state, caplog):
    (state / "live").write_text("in the way")
    with running(state) as device:
        assert len(device.post(table(activity("sit", 20)))) == 14
    assert caplog.text.count("cannot record live samples") == 1
