"""The limits' arithmetic, on a clock that the test moves."""

import pytest

from aftercast.web import limits
from aftercast.web.errors import ApiError


class Clock:
    def __init__(self):
        self.now, self.worked = 1000.0, 0.0

    def monotonic(self):
        return self.now

    def thread_time(self):
        return self.worked

    def sleep(self, seconds):
        self.now += seconds

    def work(self, seconds):
        self.now, self.worked = self.now + seconds, self.worked + seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(limits, "time", Clock())
    return limits.time


def test_turns_use_their_share_and_idleness_saves_no_more_than_the_burst(clock):
    turns = limits.Turns(share=0.05, burst_seconds=1.0)
    clock.sleep(10**6)
    started = clock.now
    for _ in range(1000):
        with turns.take():
            clock.work(0.01)
    assert clock.worked == pytest.approx(1.0 + 0.05 * (clock.now - started), abs=0.02)


def test_a_turn_that_is_far_off_is_refused_with_the_time_to_wait(clock):
    turns = limits.Turns(share=0.25, burst_seconds=1.0)
    with turns.take():
        clock.work(6)
    with pytest.raises(ApiError) as refused, turns.take():
        pass
    assert (refused.value.status, refused.value.retry_after) == (429, 20)
    clock.sleep(20)
    before = clock.now
    with turns.take():
        assert clock.now == before
