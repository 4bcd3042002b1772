"""What the device's HTTP routes do. They know nothing of sockets."""

import json
import time
from contextlib import closing
from typing import Any

from pydantic import Field

from semipfl.core.errors import DataError, StateError
from semipfl.core.settings import Settings, SettingsT, parse_settings
from semipfl.preprocessing.options import ReadOptions
from semipfl_client.data.label_book import LabelInterval
from semipfl_client.labels.labelling import Labeller
from semipfl_client.live.diary_api import DiaryApi
from semipfl_client.live.monitor import Monitor
from semipfl_client.live.posts import PostedSamples
from semipfl_client.settings import ClientSettings
from semipfl_client.store import LocalStore

Json = dict[str, Any]


class _Answer(Settings):
    id: str
    label: str | None


class _Label(Settings):
    label: str
    seconds: float | None = Field(default=None, gt=0)
    start: float | None = None
    end: float | None = None


class _Undo(Settings):
    id: str


class DeviceApi:
    def __init__(
        self, monitor: Monitor, settings: ClientSettings, options: ReadOptions, store: LocalStore
    ) -> None:
        self.feed = monitor.feed
        self.diary = DiaryApi(monitor, store)
        self._monitor = monitor
        self._settings = settings
        self._store = store
        self._posts = PostedSamples(options, monitor.current)

    def status(self) -> Json:
        monitor = self._monitor
        latest = self.feed.latest
        question = monitor.questions.open_question()
        return {
            "device": monitor.device,
            "classes": monitor.task.classes,
            "channels": monitor.task.channels,
            "rate_hz": monitor.task.rate_hz,
            "window_seconds": monitor.task.window_seconds,
            "has_model": self._store.model_file.exists(),
            "prediction": latest and {**latest[1], "age": round(time.monotonic() - latest[0], 1)},
            "question": question
            and {
                "id": question.id,
                "answers": question.answers,
                "age": round(max(0.0, time.time() - question.asked), 1),
            },
            "questions_left": max(0, self._settings.questions - monitor.questions.asked_today()),
        }

    def take_samples(self, body: bytes, *, final: bool) -> Json:
        if self._settings.stdin or self._settings.source is not None:
            way = "standard input" if self._settings.stdin else "--source"
            raise StateError(f"this client takes its samples from {way}")
        events = []
        with closing(self._posts.feed(body, final=final)) as stream:
            for windows in stream:
                events += [event for _, event in self._monitor.take(windows)]
        return {"predictions": events, "has_model": self._store.model_file.exists()}

    def label(self, body: bytes) -> Json:
        request = _parse(_Label, body)
        labeller = Labeller(self._store)
        if request.start is None and request.end is None:
            done = labeller.label_now(request.label, request.seconds, None)
        elif request.start is None or request.end is None or request.seconds is not None:
            raise DataError("give 'start' and 'end', or 'seconds', or neither")
        else:
            done = labeller.label_interval(request.label, request.start, request.end, None)
        return {**_saved(done.interval), "windows": done.windows, "flagged": done.flagged}

    def answer(self, body: bytes) -> Json:
        request = _parse(_Answer, body)
        interval = self._monitor.questions.store_answer(request.id, request.label)
        return {"label": None} if interval is None else _saved(interval)

    def undo(self, body: bytes) -> Json:
        return self.diary.undo(_parse(_Undo, body).id)


def _saved(interval: LabelInterval) -> Json:
    return {"label": interval.activity, "id": interval.id}


def _parse(model: type[SettingsT], body: bytes) -> SettingsT:
    try:
        values = json.loads(body)
    except (ValueError, RecursionError):
        values = None
    if not isinstance(values, dict):
        raise DataError("the body is not a JSON object")
    return parse_settings(model, values)
