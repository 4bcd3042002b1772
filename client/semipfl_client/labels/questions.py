"""The open question and the daily budget, in a file that the daemon and `semipfl ask` share."""

import os
import secrets
import time
from collections.abc import Callable
from typing import Literal

import numpy as np

from semipfl.core.errors import DataError, StateError
from semipfl.core.settings import Settings
from semipfl.core.task import TaskSpec
from semipfl.methods.active_learning import QuestionPolicy, likeliest
from semipfl.utils.files import atomic_file
from semipfl_client.data.archive import Archive
from semipfl_client.data.label_book import LabelBook, LabelInterval, find_answer
from semipfl_client.data.live_window import LiveWindow
from semipfl_client.labels.question_picker import POLICY_STEP, QuestionPicker
from semipfl_client.store import LocalStore, read_record

_DAY_SECONDS = 86_400
_OPEN_SECONDS = 600  # nobody remembers a moment for longer
_SPREAD_SECONDS = 8 * 3600  # of samples: a day's budget lasts at least this long


class Question(Settings):
    id: str
    asked: float  # by this device's clock
    stream: str
    start: float
    end: float
    answers: tuple[str, ...]  # the likeliest first


class _Record(Settings):
    format: Literal[1] = 1
    threshold: float = 1.0
    asked: tuple[float, ...] = ()
    open: Question | None = None


class Questions:
    def __init__(
        self, store: LocalStore, task: TaskSpec, clock: Callable[[], float] = time.time
    ) -> None:
        self.task = task
        self._path = store.folder / "questions.json"
        self._clock = clock
        self._book = LabelBook(store.folder)
        self._archive = Archive(store.folder, self.task)

    def open_question(self) -> Question | None:
        question = self._read().open
        is_open = question is not None and abs(self._clock() - question.asked) < _OPEN_SECONDS
        return question if is_open else None

    def is_waiting(self, question_id: str) -> bool:
        """An old question can still be answered, until the next takes its place."""
        question = self._read().open
        return question is not None and question.id == question_id

    def asked_today(self) -> int:
        """In the last 24 hours."""
        return sum(abs(self._clock() - asked) < _DAY_SECONDS for asked in self._read().asked)

    def policy(self) -> QuestionPolicy:
        return QuestionPolicy(POLICY_STEP, self._read().threshold)

    def ask(self, window: LiveWindow, probabilities: np.ndarray, budget: int) -> Question | None:
        """Open a question about this window; None if one is open or the day's budget is spent."""
        with self._book.locked():
            if self.open_question() is not None or self.asked_today() >= budget:
                return None
            question = Question(
                id=secrets.token_hex(8),
                asked=self._clock(),
                stream=window.stream,
                start=window.start,
                end=window.start + self.task.window_seconds,
                answers=tuple(self.task.classes[index] for index in likeliest(probabilities)),
            )
            record = self._read()
            asked = (*record.asked, question.asked)[-2 * budget :]
            self._write(_Record(threshold=record.threshold, asked=asked, open=question))
            return question

    def answer(self, question_id: str, label: str | None) -> str | None:
        """Store the answer, and return its class or status. None skips the question."""
        interval = self.store_answer(question_id, label)
        return None if interval is None else interval.activity

    def store_answer(self, question_id: str, label: str | None) -> LabelInterval | None:
        """As `answer`, but returns what was stored."""
        interval = None
        name, status = (None, None) if label is None else find_answer(self.task, label)
        with self._book.locked() as book:
            record = self._read()
            policy = self.policy()
            question = record.open
            if question is None or question.id != question_id:
                raise DataError("that question is no longer open")
            if label is not None:
                place = question.model_dump(include={"start", "end", "stream"})
                interval = LabelInterval(label=name, status=status, asked=True, **place)
                self._archive.make_durable(interval)
                self._book.append(book, interval)
            classes = self.task.classes
            if name is not None and question.answers[0] in classes:  # the task may have changed
                policy.record_answer(classes.index(question.answers[0]), classes.index(name))
            self._write(_Record(threshold=policy.threshold, asked=record.asked))
        return interval

    def _read(self) -> _Record:
        try:
            return read_record(self._path, _Record) or _Record()
        except StateError as error:
            raise StateError(f"{error}. Deleting it loses no answer") from None

    def _write(self, record: _Record) -> None:
        with atomic_file(self._path) as file:
            file.write(record.model_dump_json().encode())
            if os.geteuid() == 0:  # `sudo semipfl ask` must not lock the daemon out
                owner = self._path.parent.stat()
                os.fchown(file.fileno(), owner.st_uid, owner.st_gid)


class Asker:
    """The daemon's side: sees every live window."""

    def __init__(self, questions: Questions, budget: int) -> None:
        self.task = questions.task
        self._questions = questions
        self._budget = budget
        hop_seconds = questions.task.hop / questions.task.rate_hz
        self._picker = QuestionPicker(_SPREAD_SECONDS / budget / hop_seconds)

    def see(self, window: LiveWindow, probabilities: np.ndarray) -> Question | None:
        if not self._picker.wants(probabilities, self._questions.policy()):
            return None
        question = self._questions.ask(window, probabilities, self._budget)
        if question is not None:
            self._picker.note_question()
        return question
