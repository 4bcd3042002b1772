"""Questions for the wearer: the budget, the terminal and the page."""

import numpy as np
import pytest

from semipfl.core.errors import DataError
from semipfl.methods.active_learning import QuestionPolicy
from semipfl_client.data.label_book import LabelBook
from semipfl_client.data.live_window import LiveWindow
from semipfl_client.labels.question_picker import QuestionPicker
from semipfl_client.labels.questions import Questions
from semipfl_client.store import LocalStore
from support.browser import chromium
from support.edge import activity, running, table, trained

WINDOW = LiveWindow(np.empty(0), np.empty(0), "stream", 12.8, 0.0, True)
UNSURE = np.array([0.3, 0.2, 0.5])


def questions_at(state, time):
    return Questions(LocalStore(state), trained()[0].task, lambda: time)


def test_the_budget_survives_restarts_and_comes_back_after_a_day(state):
    asked = [
        hour
        for hour in range(30)
        if questions_at(state, 1e9 + 3600 * hour).ask(WINDOW, UNSURE, budget=3)
    ]
    assert asked == [0, 1, 2, 24, 25, 26]


def test_one_question_is_open_at_a_time_and_is_answered_once(state):
    questions = questions_at(state, 1e9)
    question = questions.ask(WINDOW, UNSURE, budget=9)
    assert question.answers == ("walk", "run", "sit")
    assert questions.ask(WINDOW, UNSURE, budget=9) is None
    assert questions.answer(question.id, "Walk") == "walk"
    with pytest.raises(DataError, match="no longer open"):
        questions.answer(question.id, "sit")
    (interval,) = LabelBook(state).intervals()
    assert (interval.label, interval.stream, interval.start, interval.asked) == (
        "walk",
        "stream",
        12.8,
        True,
    )
    assert questions_at(state, 1e9).policy().threshold < 1


CHANCES = {
    "A": (0.98, 0.01, 0.01),
    "B": (0.01, 0.98, 0.01),
    "a": (0.59, 0.4, 0.01),
    "b": (0.4, 0.59, 0.01),
    "c": (0.59, 0.01, 0.4),
}


def asked_at(windows, spacing, threshold):
    picker = QuestionPicker(spacing)
    asked = []
    for number, letter in enumerate(windows):
        if picker.wants(np.array(CHANCES[letter]), QuestionPolicy(threshold=threshold)):
            picker.note_question()
            asked.append(number)
    return asked


@pytest.mark.parametrize(
    ("windows", "asked"),
    [
        ("A" * 30 + "B" * 30, [1, 31]),  # each activity once, however sure the model is
        ("A" * 30 + "aa" + "A" * 30, [1, 31]),  # a question was saved up for the doubt
        ("ababababab", []),  # not while the prediction flickers
    ],
)
def test_when_a_trusted_model_asks(windows, asked):
    assert asked_at(windows, 8, 0.65) == asked


def test_a_model_is_checked_where_it_is_sure_until_it_has_earned_trust():
    windows = "B" * 30 + "A" * 60 + "B" * 30
    assert len(asked_at(windows, 8, 1.0)) > len(asked_at(windows, 8, 0.65)) == 2


def test_a_new_kind_of_doubt_goes_before_one_that_was_asked_about():
    windows = "a" * 4 + "A" * 20 + "a" * 6 + "c" * 6
    assert {windows[number] for number in asked_at(windows, 16, 0.65)[1:]} == {"c"}


def test_questions_never_outrun_their_spacing():
    rng = np.random.default_rng(0)
    windows = "".join(letter * 5 for letter in rng.choice(list(CHANCES), 200))
    asked = asked_at(windows, 50, 1.0)
    assert len(asked) > 10
    assert all(number + 1 >= 50 * count for count, number in enumerate(asked))


def test_an_answer_in_the_terminal_becomes_a_training_label(state, command, logged):
    assert "No question is open" in command("ask", "--once")
    with running(state, questions=2) as device:
        device.post(table(activity("sit", 20)))
        logged("What are you doing: sit")
        printed = command("ask", "--once", input="dance\n1\n")
        assert "1 sit" in printed
        assert "Not saved" in printed
        logged("Training on 14 windows, 1 of them labelled")
    with running(state, questions=2) as device:
        device.post(table(activity("run", 20)))
        assert "Skipped" in command("ask", "--once", input="\n")
    with running(state, questions=2) as device:
        device.post(table(activity("walk", 20)))
        status = device.call("status")[1]
    assert (status["question"], status["questions_left"]) == (None, 0)
    assert [interval.label for interval in LabelBook(state).intervals()] == ["sit"]


def test_the_page_on_a_phone(state, monkeypatch):
    monkeypatch.setattr("semipfl_client.live.service.is_loopback", lambda _: False)
    monkeypatch.setattr("semipfl_client.live.feed.time", StoppedClock)
    monkeypatch.setattr("semipfl_client.live.api.time", StoppedClock)
    store = LocalStore(state)
    name = "<img src=x>watch"
    store.save_identity(store.identity().model_copy(update={"name": name}))
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 360, "height": 700})
        requests = []
        errors = []
        page.set_default_timeout(120_000)
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", errors.append)
        with running(state, questions=1) as device:
            token = (state / "http-token").read_text().strip()
            page.goto(device.url)
            page.get_by_label("Access token").fill(token)
            page.get_by_role("button", name="Sign in").click()
            page.locator("#activity", has_text="No samples").wait_for()
            assert page.locator("#device").inner_text() == name

            device.post(table(activity("walk", 20)), headers={"Authorization": f"Bearer {token}"})
            page.get_by_role("heading", name="What are you doing?").wait_for()
            assert page.locator("#likeliest button").first.inner_text() == "walk"
            assert page.evaluate("document.documentElement.scrollWidth") <= 360
            page.locator("#likeliest").get_by_role("button", name="run").click()
            page.locator("#classes").get_by_role("button", name="walk").click()
            page.locator("#notice", has_text="Saved: walk").wait_for(state="attached")
            assert page.locator("#activity").inner_text() == "walk"
        page.get_by_text("Disconnected").wait_for()
    intervals = LabelBook(state).intervals()
    assert [(interval.label, interval.asked) for interval in intervals] == [
        ("run", True),
        ("walk", False),
    ]
    assert not errors
    assert all(url.startswith(device.url) and token not in url for url in requests)


class StoppedClock:
    """Keeps a prediction fresh, however slow the machine."""

    time = monotonic = staticmethod(lambda: 0.0)
