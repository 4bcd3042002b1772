"""`semipfl ask`."""

import os
import select
import stat
import sys
import time
from datetime import datetime, tzinfo
from pathlib import Path

import click

from semipfl.core.errors import DataError
from semipfl_client.data.label_book import NONE_OF_THESE, NOT_WORN_ANSWER
from semipfl_client.history.zones import client_tzinfo
from semipfl_client.labels.questions import Question, Questions
from semipfl_client.store import LocalStore

_LOOK_SECONDS = 0.5


@click.command("ask")
@click.option("--state", required=True, type=Path, metavar="DIR", help="A device's state folder.")
@click.option("--once", is_flag=True, help="Show the open question, if there is one, and exit.")
def command(state: Path, once: bool) -> None:
    """Answer the questions of a client that runs with --questions. Answers stay on the device."""
    store = LocalStore(state)
    questions = Questions(store, store.require_assignment().task)
    if questions.open_question() is None:
        waits = not once and not _input_has_ended()
        click.echo("No question is open." + " Waiting for one; Ctrl-C ends." * waits)
    while True:
        question = questions.open_question()
        if question is not None and not _put(question, questions, client_tzinfo(store)):
            return
        if once or _input_has_ended():
            return
        time.sleep(_LOOK_SECONDS)


def _input_has_ended() -> bool:
    """Whether nobody is left to answer. What a closed pipe still holds cannot be meant for a
    question that has not been asked yet."""
    if sys.stdin.isatty():
        return False
    try:
        descriptor = sys.stdin.fileno()
    except OSError:
        return True
    mode = os.fstat(descriptor).st_mode
    if not (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)):
        return True
    poll = select.poll()
    poll.register(descriptor, select.POLLHUP)
    return bool(poll.poll(0))


def _put(question: Question, questions: Questions, zone: tzinfo | None) -> bool:
    """False once there is no more input."""
    moment = f"{datetime.fromtimestamp(question.asked, zone):%H:%M:%S}"
    click.echo("\a" * sys.stdout.isatty() + f"What are you doing? (asked at {moment})")
    classes = questions.task.classes
    answers = [*question.answers, *(name for name in classes if name not in question.answers)]
    answers += [NOT_WORN_ANSWER, NONE_OF_THESE]
    # Classes that are numbers themselves are chosen by name.
    numbered = not any(name.isdigit() for name in classes)
    choices = {str(n): name for n, name in enumerate(answers, 1)} if numbered else {}
    shown = [f"{number} {name}" for number, name in choices.items()] or answers
    for line in shown[: len(question.answers)]:
        click.echo(f"  {line}")
    if others := shown[len(question.answers) :]:
        click.echo(f"  or: {', '.join(others)}")
    while questions.is_waiting(question.id):
        click.echo("A number or a name; Enter skips: ", nl=False)
        if not (line := sys.stdin.readline()):
            click.echo()
            return False
        try:
            label = questions.answer(question.id, choices.get(line.strip(), line.strip() or None))
        except DataError as error:
            click.echo(f"Not saved: {error}")
        else:
            click.echo("Skipped." if label is None else f"Saved: {label}")
    return True
