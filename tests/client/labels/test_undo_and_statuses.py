"""Answers that are no class, and answers that are taken back."""

import json

import numpy as np

from semipfl_client.data.label_book import LabelBook, set_aside
from support.edge import activity, running, table, trained, write

RELEASED_LINE = (
    '{"format":1,"label":"walk","start":0.0,"end":9.0,"file":null,"stream":"a-0","asked":true}\n'
)


def test_a_first_release_label_opens_is_written_alike_and_can_be_undone(state):
    book = LabelBook(state)
    book.path.write_text(RELEASED_LINE)
    [interval] = book.intervals()
    book.add(interval)
    assert book.path.read_text() == 2 * RELEASED_LINE
    book.undo(interval.id)
    assert book.intervals() == [interval]
    assert json.loads(book.path.read_text().splitlines()[-1])["format"] == 2


def test_a_later_label_brings_windows_back(state, command):
    command("label", "not_worn", "--start", 2e9, "--end", 2e9 + 100)
    command("label", "walk", "--start", 2e9 + 40, "--end", 2e9 + 60)
    starts = np.array([-10, -1, 20, 39, 50, 100])
    aside = set_aside(LabelBook(state).intervals(), trained()[0].task, starts, 2e9 + starts)
    assert aside.tolist() == [False, True, True, True, False, False]


def test_a_stretch_that_is_none_of_these_is_not_trained_on(state, tmp_path, command, logged):
    file = write(tmp_path / "a.csv", table(activity("walk", 64)))
    with running(state, data=str(file)):
        logged("Training on 49 windows")
        command("label", "none of these", "--start", 32, "--end", 64)
        logged("Training on 24 windows, 0 of them labelled")


def test_ask_offers_not_worn(state, command):
    with running(state, questions=1) as device:
        device.post(table(activity("walk", 20)))
    assert "Saved: not_worn" in command("ask", input="4\n")
    assert ",not_worn," in command("label", "--list")
    assert ",not_worn,0.04" in command("report")
