"""Daemons and trainers in the test's own process, which start far faster than a command."""

import threading
from contextlib import contextmanager

from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.windows import cut_windows
from semipfl_client.consent import settle_consent
from semipfl_client.daemon import run_daemon
from semipfl_client.data.training_data import TrainingData
from semipfl_client.settings import ClientSettings
from semipfl_client.store import Assignment, LocalStore
from semipfl_client.trainer import LocalTrainer
from support.synthetic import synthetic_recording


def settings_of(fleet, device, **flags):
    places = {"state": fleet.client_state(device), "data": str(fleet.data(device))}
    return ClientSettings(**{**places, "invite": str(fleet.invite), "name": device, **flags})


def run_here(fleet, device, rounds=1, **flags):
    settings = settings_of(fleet, device, rounds=rounds, **flags)
    run_daemon(settings, ReadOptions(), threading.Event())


@contextmanager
def daemon_here(fleet, device, **flags):
    settings = settings_of(fleet, device, **flags)
    stop = threading.Event()
    failures = []

    def run():
        try:
            run_daemon(settings, ReadOptions(), stop)
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield thread
    finally:
        stop.set()
        thread.join(120)
        if failures:
            raise failures[0]


def training_data(method, **recording):
    windows = cut_windows([synthetic_recording("watch", **recording)], method.task.window)
    return TrainingData(method.examples(windows), None)


def trainer_in(folder, method, data, **flags):
    folder.mkdir(parents=True, exist_ok=True)
    store = LocalStore(folder)
    settings = ClientSettings(state=folder, data="unread", **flags)
    settle_consent(store, settings)
    values = method.settings.model_dump(mode="json")
    assignment = Assignment(run_id="run", method=method.name, settings=values, task=method.task)
    return LocalTrainer(store, assignment, method, settings, data)
