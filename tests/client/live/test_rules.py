"""Rules, and the webhook that they call."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from benchmarks.support import faults
from semipfl.core.errors import SemiPFLError, SettingsError
from semipfl_client import Prediction
from semipfl_client.live.rules import Rule, RuleWatch
from semipfl_client.live.webhook import Webhook
from support.edge import activity, running, table, trained
from support.fleet import wait_for


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.calls.append((self.path, self.headers["Authorization"], json.loads(body)))
        status = self.server.statuses.pop(0) if self.server.statuses else 204
        if status == "hang":
            self.server.released.wait()
            return
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def receiver():
    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.calls = []
        server.statuses = []
        server.released = threading.Event()
        server.url = f"http://me:secret@127.0.0.1:{server.server_port}/hook?key=secret"
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield server
        server.released.set()
        server.shutdown()


def test_each_episode_calls_once_and_predictions_do_not_wait(state, receiver):
    receiver.statuses = ["hang"]
    plan = [("sit", 30), ("walk", 10), ("sit", 5), ("run", 10), ("sit", 30)]
    samples = np.concatenate([activity(*stretch) for stretch in plan])
    with running(state, rule=("Sit for 10s above 60%",), webhook=receiver.url) as device:
        device.post(table(samples[:500]))
        wait_for(lambda: receiver.calls, "the first call")
        assert len(device.post(table(samples[500:], start=20))) == 51
        receiver.released.set()
    paths, accounts, (first, again, second) = zip(*receiver.calls, strict=True)
    assert (set(paths), set(accounts)) == ({"/hook?key=secret"}, {"Basic bWU6c2VjcmV0"})
    assert first == again
    assert [first[key] for key in ("device", "label", "start", "end")] == ["watch", "sit", 0, 10.24]
    assert second["id"] != first["id"]
    assert second["start"] == pytest.approx(55, abs=2.56)


def test_a_table_fires_only_its_own_rule_and_gets_no_question(state, receiver):
    rules = ("run for 5s", "sit for 5s", "walk for 5s", "not_worn for 30s")
    samples = faults.table(trained()[0].task, np.random.default_rng(0), 3000, step_g=0)
    with running(state, rule=rules, webhook=receiver.url, questions=5, smooth=True) as device:
        events = device.post(table(samples))
        assert device.call("status")[1]["question"] is None
    assert {(event["status"], event["confidence"]) for event in events[9:]} == {("not_worn", 0)}
    assert [(alert["label"], alert["end"]) for *_, alert in receiver.calls] == [("not_worn", 40.96)]


@pytest.mark.parametrize(
    ("statuses", "calls", "gave_up"),
    [([503, 429], 3, False), (["hang"], 2, False), ([404], 1, True), ([302], 1, True)],
)
def test_only_what_may_pass_is_tried_again(receiver, caplog, statuses, calls, gave_up):
    receiver.statuses = statuses
    webhook = Webhook(receiver.url, timeout_seconds=2 if "hang" in statuses else 60)
    webhook.start()
    webhook.send({"id": "1"})
    webhook.close()
    assert (len(receiver.calls), "gave up" in caplog.text) == (calls, gave_up)
    assert "secret" not in caplog.text


@pytest.mark.parametrize(
    ("windows", "fired"),
    [
        ("SSSSSSSS", [2]),
        ("SSwSSsSS", []),  # another label, or low confidence, starts the count again
        ("SS|SS", []),  # so does a gap
        ("SSSwwSSSsssSSS", [2]),  # a flicker is the same episode
        ("SSSwwwSSS", [2, 8]),
    ],
)
def test_episodes(windows, fired):
    watch = RuleWatch(Rule.parse("sit for 5 s above 0.8", trained()[0].task))
    seen = []
    for number, letter in enumerate(windows.replace("|S", "|")):
        label, confidence = {"s": ("sit", 0.7), "w": ("walk", 0.9)}.get(letter, ("sit", 0.9))
        prediction = Prediction(1.28 * number, 1.28 * (number + 2), label, confidence, {})
        if watch.see(prediction, follows=letter != "|"):
            seen.append(number)
    assert seen == fired


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("dance for 3s", "does not know"),
        ("sit for ever", "of the form"),
        ("sit above 80", "under 1"),
    ],
)
def test_a_wrong_rule_stops_the_start(state, receiver, text, cause):
    with (
        pytest.raises(SemiPFLError, match=cause),
        running(state, rule=(text,), webhook=receiver.url),
    ):
        pass


@pytest.mark.parametrize(
    "url", ["localhost/hook", "ftp://localhost", "http://", "http://localhost:x"]
)
def test_a_wrong_webhook_is_refused(url):
    with pytest.raises(SettingsError, match="--webhook"):
        Webhook(url)
