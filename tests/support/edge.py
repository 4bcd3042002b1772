"""An enrolled device with a trained model, whose coordinator is away."""

import functools
import json
import threading
import time
import urllib.error
import urllib.request
from contextlib import contextmanager

import numpy as np

from semipfl.core.message import Message
from semipfl.methods import make_method
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.reference_task import make_task, reference_windows
from semipfl.preprocessing.windows import cut_windows
from semipfl_client.daemon import run_daemon
from semipfl_client.settings import ClientSettings
from semipfl_client.store import Assignment, Identity, LocalStore
from semipfl_simulation.federation import Federation
from support.fleet import free_port, wait_for
from support.synthetic import CHANNELS, CLASSES, RATE_HZ, synthetic_dataset, synthetic_recording

DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@functools.cache
def trained():
    """The assignment, and the client algorithm after a round with no labels."""
    dataset = synthetic_dataset(["ref-a", "ref-b"])
    task = make_task(dataset)
    method = make_method("semipfl", task)
    federation = Federation(method, reference_windows(dataset, task), 0)
    windows = cut_windows([synthetic_recording("watch", labelled=False)], task.window)
    algorithm = federation.add_device("watch", method.examples(windows))
    federation.run(1)
    settings = method.settings.model_dump(mode="json")
    return Assignment(run_id="run", method=method.name, settings=settings, task=task), algorithm


def enrolled_state(folder):
    assignment, algorithm = trained()
    folder.mkdir(parents=True)
    store = LocalStore(folder)
    place = {"address": f"127.0.0.1:{free_port()}", "server_name": "x"}
    store.save_identity(Identity(name="watch", credential="c", enrolled=True, ca_pem="", **place))
    store.save_assignment(assignment)
    store.save_model(assignment, algorithm.model())
    store.save_learner_state(
        {"half": algorithm.state(), "data": Message("data", meta={"checksum": 0})}
    )
    return folder


def activity(name, seconds, seed=0):
    """Samples at the task's rate."""
    recording = synthetic_recording("watch", seconds, seed)
    return recording.samples[recording.labels == CLASSES.index(name)]


def odd_walk(seconds, seed=0):
    """This wearer walks as others run, so only their own labels can teach it."""
    return activity("run", seconds, seed) * np.float32([0.7, 1, 0.7]) + np.float32([3, 0, 0])


def table(samples, start=0.0, channels=CHANNELS, times=None, labels=None):
    times = start + np.arange(len(samples)) / RATE_HZ if times is None else times
    ends = [""] * len(samples) if labels is None else [f",{label}" for label in labels]
    rows = [
        f"{time:.6f}," + ",".join(f"{value:.7g}" for value in row) + end
        for time, row, end in zip(times, samples, ends, strict=True)
    ]
    return "\n".join([",".join(["time", *channels] + ["label"] * (labels is not None)), *rows, ""])


def write(path, text):
    """At one stroke, so that a watching daemon never sees half of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    hidden = path.with_name(".writing")
    hidden.write_text(text)
    return hidden.replace(path)


class Device:
    """A daemon on a thread of the test's process."""

    def __init__(self, port):
        self.port = port
        self.url = f"http://127.0.0.1:{port}"

    def call(self, route, body=None, headers=None):
        """The status and the JSON of the answer."""
        data = json.dumps(body) if isinstance(body, dict) else body
        data = data.encode() if isinstance(data, str) else data
        request = urllib.request.Request(f"{self.url}/api/v1/{route}", data, headers or {})
        try:
            with DIRECT.open(request, timeout=120) as response:
                return response.status, json.load(response)
        except urllib.error.HTTPError as error:
            with error:
                return error.code, json.load(error)

    def post(self, text, route="samples", headers=None):
        status, answer = self.call(route, text, headers)
        assert status == 200, answer
        return answer["predictions"]

    def is_up(self):
        try:
            return bool(self.call("status"))
        except OSError:
            time.sleep(0.05)
            return False


@contextmanager
def running(state, options=None, **flags):
    device = Device(free_port())
    stop = threading.Event()
    failures = []
    settings = ClientSettings(state=state, plaintext=True, http=str(device.port), **flags)

    def run():
        try:
            run_daemon(settings, options or ReadOptions(), stop)
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=run)
    thread.start()
    try:
        wait_for(lambda: failures or device.is_up(), "the endpoint")
        if failures:
            raise failures[0]
        yield device
    finally:
        stop.set()
        thread.join()
    if failures:
        raise failures[0]
