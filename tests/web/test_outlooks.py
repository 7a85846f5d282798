"""`/api/outlook`. Expected numbers are those of one engine that is given the entries, with no Redis."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed
from itertools import islice

import numpy as np
import pytest

from aftercast.driver.driver import Driver
from aftercast.entries.batch import Batch
from aftercast.outlook import compute
from aftercast.outlook.request import Request
from aftercast.settings import Settings
from aftercast.stream.worker.status import Status
from aftercast.web.kernel_loader import OUTLOOK_KERNELS
from aftercast.web.outlooks import MAX_REQUESTS
from aftercast.web.server import serve
from tests.servers import wait_for
from tests.stream.support import observations, publish
from tests.web.support import Site, site


def refusal(web, **query):
    reply = web.ask("/api/outlook", **query)
    return reply.status, reply.getheader("Retry-After"), json.loads(reply.read())["error"]


def test_the_owner_and_a_standby_give_the_outlook_of_an_unbroken_run(redis_url):
    entries = observations(200, 1)
    values, ts = (np.array([float(entry[field]) for entry in entries]) for field in ("value", "ts"))
    engine = Driver(Settings())
    engine.process(Batch(["s0"] * 200, values, 1e6 * ts, 1e3 * ts))
    expected = compute.compute_outlook(engine.copy_of("s0"), Request(36, (0.9, 0.1)))
    with site(redis_url) as owner:
        owner.publish(entries)
        with site(redis_url) as standby:
            assert standby.api("status")["owned"] == []
            for web in (owner, standby):
                assert web.api("outlook", series="s0", ahead="1.5d", quantiles="0.9,0.1") == {
                    "series": "s0",
                    "n": 200,
                    "level": 0.95,
                    "ts": [1000 * (ts[-1] + 3600 * step) for step in range(1, 37)],
                    "step": list(range(1, 37)),
                    **{
                        name: getattr(expected, name).tolist()
                        for name in ("forecast", "lower", "upper", "mean")
                    },
                    "q0.9": expected.quantiles[0.9].tolist(),
                    "q0.1": expected.quantiles[0.1].tolist(),
                }
                assert len(web.api("outlook", series="s0")["step"]) == 48
                total = web.api("outlook", series="s0", ahead="36", per="all")
                assert (total["steps"], total["mean"]) == ([36], [pytest.approx(expected.mean.sum())])
                assert refusal(web, series="s0", per="often")[0] == 400
                assert refusal(web, series="none") == (404, None, "No series has this name.")


def test_a_series_with_one_value_and_no_time_has_an_undated_outlook(redis_url):
    with site(redis_url) as web:
        web.publish([{"series": "new", "value": "41.5"}])
        outlook = web.api("outlook", series="new")
        assert (outlook["ts"], outlook["forecast"][0]) == ([None] * 6, 41.5)


def test_a_request_past_a_limit_is_refused_without_waiting_for_the_kernels(redis_url, monkeypatch):
    monkeypatch.setattr(OUTLOOK_KERNELS, "ready", lambda _: False)
    with site(redis_url) as web:
        web.publish([*observations(20, 1), {"series": "untimed", "value": "1"}])
        for query, cause in [
            ({"ahead": "5"}, "series: give a name"),
            ({"series": "s0", "ahead": "10081"}, "from 1 to 10,080 steps"),
            ({"series": "s0", "ahead": "0"}, "from 1 to 10,080 steps"),
            ({"series": "s0", "ahead": "2y"}, "the limit is 10,080"),
            ({"series": "s0", "ahead": "soon"}, "ahead: expected"),
            ({"series": "untimed", "ahead": "1d"}, "step is not known"),
            ({"series": "s0", "quantiles": "0.999"}, "from 0.01 to 0.99"),
            ({"series": "s0", "quantiles": ",".join(["0.5"] * 100)}, "the limit is 99"),
        ]:
            status, retry_after, message = refusal(web, **query)
            assert (status, retry_after) == (400, None)
            assert cause in message
        status, retry_after, message = refusal(web, series="s0")
        assert (status, retry_after) == (503, "2")
        assert "being compiled" in message


def test_a_worker_that_is_starting_says_so():
    with serve(Status(), Settings(http="127.0.0.1:0")) as server:
        web = Site(server.url, None, None, {})
        assert refusal(web, series="s0") == (503, "2", "The worker is not ready: starting")


def test_a_flood_is_computed_singly_and_bounded_while_commits_and_health_checks_go_on(redis_url, monkeypatch):
    entries, extra = observations(60, 1), 5
    release, begun, real = threading.Event(), [], compute.compute_outlook

    def held(copy, request):
        begun.append(request)
        release.wait(120)
        return real(copy, request)

    assert OUTLOOK_KERNELS.ready(300)
    monkeypatch.setattr(compute, "compute_outlook", held)
    monkeypatch.setattr("aftercast.web.limits.WAIT_SECONDS", 120)
    with site(redis_url) as web, ThreadPoolExecutor(MAX_REQUESTS + extra) as pool:
        web.publish(entries[:30])
        asked = [pool.submit(web.ask, "/api/outlook", series="s0") for _ in range(MAX_REQUESTS + extra)]
        try:
            refused = [future.result() for future in islice(as_completed(asked), extra)]
            assert {(reply.status, reply.getheader("Retry-After")) for reply in refused} == {(429, "1")}
            web.publish(entries[30:])
            assert (web.get("/healthz")[0], web.get("/readyz")[0]) == (200, 200)
            assert refusal(web, series="s0", ahead="9y")[0] == 400
            assert len(wait_for(lambda: begun)) == 1
        finally:
            release.set()
        assert [future.result().status for future in asked].count(200) == MAX_REQUESTS
        assert web.api("outlook", series="s0")["n"] == 60


def test_rebuilding_and_computing_are_each_refused_once_their_share_is_used(redis_url, monkeypatch):
    monkeypatch.setattr("aftercast.web.outlooks.SHARE", 1e-9)
    monkeypatch.setattr("aftercast.web.outlooks.BURST_SECONDS", 0)
    tables = {"streams": {"partitions": 2}}
    with site(redis_url, **tables) as one, site(redis_url, **tables) as two:
        wait_for(lambda: [len(web.api("status")["owned"]) for web in (one, two)] == [1, 1])
        publish(redis_url, observations(80, 8), **tables)
        wait_for(lambda: one.live.status.accepted + two.live.status.accepted == 80)
        ours, theirs = (web.api("series")["series"][0]["series"] for web in (one, two))
        assert refusal(one, series=theirs, ahead="9y")[0] == 400
        status, retry_after, _ = refusal(one, series=theirs)
        assert status == 429
        assert int(retry_after) > 5
        assert one.api("outlook", series=ours)["series"] == ours
        assert refusal(one, series=ours)[0] == 429
