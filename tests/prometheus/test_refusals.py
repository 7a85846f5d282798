"""Refusals of servers that cannot be run here, which a gateway gives in front of a real Prometheus.

Statuses and error types are from Mimir's pkg/api/error/error.go and Thanos' pkg/api/query/v1.go. Mimir's
messages are from its pull request 6347 and its pkg/util/validation/errors.go.
"""

import json
import time

import pytest

from aftercast.prometheus import follower
from aftercast.prometheus.follower import PrometheusError
from tests.prometheus.conftest import answer, sent

QUERY = 'load{host="a"}'


def error(status, kind, message):
    return status, json.dumps({"status": "error", "errorType": kind, "error": message}).encode(), {}


CHUNKS = error(422, "execution", "the query exceeded the maximum number of chunks (limit: 30 chunks)")
TOO_LARGE = {
    "Mimir's chunks": CHUNKS,
    "Mimir's length": error(400, "bad_data", "the total query time range exceeds the limit"),
    "any bad data": error(400, "bad_data", "new words"),
    "any timeout": error(503, "timeout", "new words"),
    "a querier that dies": (502, b"Bad Gateway", {}),
}


@pytest.fixture
def patient(monkeypatch):
    """It gives up no more than it does without `--once`, and pauses briefly."""
    monkeypatch.setattr(follower, "ATTEMPTS", 60)
    monkeypatch.setattr(follower, "LONGEST_PAUSE", 0.001)


@pytest.mark.parametrize("refusal", TOO_LARGE)
def test_a_window_that_is_refused_in_any_words_is_halved(url, gateway, db, load, refusal):
    gateway.refusal = lambda start, end: TOO_LARGE[refusal] if end - start > 400 else None
    load(gateway.url, QUERY)
    found = sent(db)
    assert found == answer(url, QUERY, found, 5)
    assert len(found[QUERY]) == 721


@pytest.fixture
def bad_steps(gateway):
    """Two runs of three steps, for which the gateway has no answer."""
    first = int(time.time()) // 5 * 5 - 2000
    steps = {first + offset for offset in (0, 5, 10, 500, 505, 510)}
    gateway.refusal = lambda start, end: CHUNKS if any(start <= ts <= end for ts in steps) else None
    return steps


@pytest.mark.usefixtures("patient")
def test_steps_that_stay_refused_while_the_newest_is_answered_become_gaps(
    gateway, db, load, bad_steps, caplog
):
    load(gateway.url, QUERY)
    times = [ts for ts, _ in sent(db)[QUERY]]
    assert set(range(times[0], times[0] + 3601, 5)) - set(times) == bad_steps
    assert caplog.text.count("has no answer for some steps") == 2


def test_once_ends_at_a_refused_step_and_can_go_on_from_there(url, gateway, db, load, bad_steps):
    with pytest.raises(PrometheusError, match="maximum number of chunks"):
        load(gateway.url, QUERY)
    assert sent(db)[QUERY][-1][0] == min(bad_steps) - 5
    gateway.refusal = lambda start, end: None
    load(gateway.url, QUERY)
    found = sent(db)
    assert found == answer(url, QUERY, found, 5)


@pytest.mark.usefixtures("patient")
def test_no_step_is_given_up_while_the_server_refuses_all(gateway, db, load):
    """Thanos reports a store that is down as an error of execution."""
    down = error(422, "execution", "expanding series: connection refused")
    gateway.faults = [lambda body: (200, body, {})] * 2 + [lambda _: down] * 80
    load(gateway.url, QUERY)
    assert (len(sent(db)[QUERY]), gateway.faults) == (721, [])


def test_a_query_that_is_over_a_limit_at_a_single_step_is_a_mistake(gateway, load):
    refusal = error(422, "execution", "query processing would load too many samples into memory")
    gateway.refusal = lambda start, end: refusal
    with pytest.raises(PrometheusError, match="too many samples"):
        load(gateway.url, QUERY)
    assert sum("query_range" in path for _, path, _ in gateway.requests) == 1


def test_a_canceled_query_at_the_start_is_no_mistake(gateway, db, load):
    gateway.faults = [lambda _: error(499, "canceled", "context canceled")]
    load(gateway.url, QUERY, history=60)
    assert len(sent(db)[QUERY]) == 13
