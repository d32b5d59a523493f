import threading
import time

import numpy as np
import pytest

from ginkaku.compute import threads


@pytest.fixture(autouse=True)
def three_threads():
    before = threads.count()
    threads.set_count(3)
    yield
    threads.set_count(before)


@pytest.mark.parametrize("pause", [0, 0.05])
def test_each_thread_answers_whether_it_was_awake_or_asleep(pause):
    for call in range(5):
        time.sleep(pause)
        answers = threads.on_each(lambda thread, call=call: (call, thread, threading.get_ident()))
        assert [answer[:2] for answer in answers] == [(call, 0), (call, 1), (call, 2)]
        assert len({answer[2] for answer in answers}) == 3


@pytest.mark.parametrize("failing", [0, 2])
def test_an_error_reaches_the_caller_only_when_all_threads_have_ended(failing):
    ended = np.zeros(3, bool)

    def work(thread):
        if thread == failing:
            raise KeyError(thread)
        time.sleep(0.05)
        ended[thread] = True

    with pytest.raises(KeyError):
        threads.on_each(work)
    assert ended.sum() == 2
    assert threads.on_each(lambda thread: thread) == [0, 1, 2]
