import numpy as np
import pytest

from semipfl.core.errors import StateError
from semipfl.core.message import Message
from semipfl.methods.active_learning import QuestionPolicy, likeliest
from support.cohorts import stored


def test_confirmations_lower_the_threshold_and_corrections_raise_it_up_to_one():
    policy = QuestionPolicy(step=0.1)
    window = np.array([0.85, 0.15])
    policy.record_answer(predicted=0, answer=1)
    assert policy.threshold == 1
    for _ in range(2):
        assert policy.should_ask(window)
        policy.record_answer(predicted=0, answer=0)
    assert not policy.should_ask(window)
    policy.record_answer(predicted=0, answer=1)
    assert policy.should_ask(window)


def test_the_threshold_survives_a_restart():
    restarted = QuestionPolicy()
    restarted.restore(stored(QuestionPolicy(threshold=0.6).state()))
    assert restarted.threshold == 0.6
    with pytest.raises(StateError):
        restarted.restore(Message("question-policy"))


def test_the_likeliest_answers_come_first():
    assert likeliest(np.array([0.1, 0.5, 0.05, 0.35]), 2) == [1, 3]
