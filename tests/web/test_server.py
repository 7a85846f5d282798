"""Metrics and health over real HTTP, from a real engine."""

import re
import shutil
import socket
import subprocess
from contextlib import ExitStack
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pytest

from aftercast.driver.driver import Driver
from aftercast.entries.batch import Batch
from aftercast.entries.results import NUMBERS
from aftercast.settings import Settings
from aftercast.stream.worker.status import Status
from aftercast.web.server import WebError, serve
from tests.servers import wait_for
from tests.web.support import samples

NAMES = ["=1+1", "<script>", 'a"b\n{c}\\', "[bold]", "温度"]
ANY_PORT = "127.0.0.1:0"


def get(server, path):
    connection = HTTPConnection(server.url.removeprefix("http://"), timeout=30)
    connection.request("GET", path)
    reply = connection.getresponse()
    return reply.status, reply.read().decode()


def scrape(status, **metrics):
    with serve(status, Settings(http=ANY_PORT, metrics=metrics)) as server:
        code, text = get(server, "/metrics")
    assert code == 200
    return text


@pytest.fixture(scope="module")
def busy():
    """A status with one engine, and each series' last output row."""
    engine = Driver(Settings())
    values = np.random.default_rng(1).normal(10, size=60 * len(NAMES))
    unknown = np.full(len(values), np.nan)
    numbers = engine.process(Batch(NAMES * 60, values, unknown, unknown)).numbers[-len(NAMES) :]
    status = Status(not_ready="", engines={0: engine}, lag={0: 1.5}, accepted=300, lost=4)
    status.rejected["late"] = 2
    status.totals["failed_fits"] = 3
    for seconds in (0.002, 0.2):
        status.commit_time.add(seconds)
    return status, dict(zip(NUMBERS, numbers.T, strict=True))


def test_counts_and_timings_are_the_workers(busy):
    text = scrape(busy[0])
    expected = {"observations_total": 300, "lost_total": 4, "failed_fits_total": 3, "series": 5, "ready": 1}
    assert {name: samples(text, name)[()] for name in expected} == expected
    assert samples(text, "lag_seconds") == {("0",): 1.5}
    assert samples(text, "rejected_total").items() >= {(("late",), 2), (("future",), 0)}
    buckets = samples(text, "commit_duration_seconds_bucket")
    assert [buckets[bound,] for bound in ("0.001", "0.0025", "0.1", "0.25", "+Inf")] == [0, 1, 1, 2, 2]


def test_series_metrics_equal_the_output_under_the_names_as_written(busy):
    status, last = busy
    text = scrape(status)
    for field in ("value", "forecast", "lower", "upper", "error", "mae", "rmse", "mase"):
        assert samples(text, f"series_{field}") == dict(zip(zip(NAMES), last[field], strict=True))
    weights = samples(text, "series_weight")
    assert sum(weight for (_, series), weight in weights.items() if series == "温度") == pytest.approx(1)


def test_the_cap_and_the_glob_choose_series_but_the_fleet_has_them_all(busy):
    status, last = busy
    text = scrape(status, max_series=2, match="[!=]*")
    assert list(samples(text, "series_forecast")) == [(NAMES[1],), (NAMES[2],)]
    assert samples(text, "fleet_mase_median")[()] == pytest.approx(np.median(last["mase"]))
    assert samples(scrape(status, max_series=0), "series_weight") == {}


def test_tolerances_and_shadow_rules_show_for_the_series_that_have_them():
    watched = {"match": "[ab]", "tolerance": {"mae": 5}, "shadow": [{"kind": "mean"}]}
    engine = Driver(Settings(profile=[watched, {}]))
    values = np.random.default_rng(1).normal(size=(30, 3)) * [100, 1, 100]
    unknown = np.full(90, np.nan)
    results = engine.process(Batch(["a", "b", "c"] * 30, values.ravel(), unknown, unknown), trace=True)
    status = Status(engines={0: engine})
    status.alerts["over"] = 1
    text = scrape(status)
    assert samples(text, "series_over_tolerance") == {("a",): 1, ("b",): 0}
    assert samples(text, "fleet_over_tolerance") == {(): 1}
    assert samples(text, "alerts_total") == {("over",): 1, ("ok",): 0, ("start",): 0, ("end",): 0}
    errors = values[1:, :2] - results.traces[0].combined[2:, 0, 1].reshape(-1, 2)
    for name, expected in (("mae", np.abs(errors).mean(0)), ("rmse", (errors**2).mean(0) ** 0.5)):
        found = samples(text, f"series_shadow_{name}")
        assert found == pytest.approx({("mean", "a"): expected[0], ("mean", "b"): expected[1]})


def test_promtool_finds_no_fault(busy):
    promtool = shutil.which("promtool") or pytest.skip("promtool is not installed")
    for status in (Status(), busy[0]):
        done = subprocess.run(
            [promtool, "check", "metrics"], input=scrape(status).encode(), capture_output=True
        )
        assert done.returncode == 0, done.stderr


def test_every_metric_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "metrics.md").read_text()
    exported = set(re.findall(r"# TYPE (?!aftercast_process_)(\w+)", scrape(Status(outlooks={0: {}}))))
    assert exported == set(re.findall(r"(?:^\||,) `(aftercast_\w+)`", page, re.MULTILINE))


def test_health_and_readiness_follow_the_worker():
    status = Status(not_ready="Redis does not answer")
    with serve(status, Settings(http=ANY_PORT)) as server:
        assert get(server, "/healthz") == (200, "ok\n")
        assert get(server, "/readyz") == (503, "Redis does not answer\n")
        status.not_ready, status.healthy = "", False
        assert get(server, "/healthz")[0] == 503
        assert get(server, "/readyz?verbose=1") == (200, "ok\n")


def test_unknown_paths_are_not_found_however_often_they_are_asked_for():
    with serve(Status(), Settings(http=ANY_PORT)) as server:
        assert {get(server, "/other") for _ in range(100)} == {(404, "not found\n")}


def test_a_taken_port_is_named_and_is_free_again_after_a_stop():
    with serve(Status(), Settings(http=ANY_PORT)) as server:
        same = Settings(http=server.url.removeprefix("http://"))
        get(server, "/healthz")
        with pytest.raises(WebError, match=f"{same.http}: the port is in use.*--http"):
            serve(Status(), same)
    with serve(Status(), same) as server:
        assert get(server, "/healthz")[0] == 200


def test_the_default_address_is_loopback():
    assert Settings().http.startswith("127.0.0.1:")


def test_slow_clients_starve_no_one_and_are_hung_up_on(monkeypatch):
    with serve(Status(), Settings(http=ANY_PORT)) as server, ExitStack() as stack:

        def slow():
            client = stack.enter_context(socket.create_connection(server.server_address, timeout=30))
            client.sendall(b"GET /metrics HTTP/1.1\r\nX-Slow: ")
            return client

        first, *_ = (slow() for _ in range(150))
        assert [get(server, path)[0] for path in ("/healthz", "/metrics")] == [200, 200]
        assert first.recv(1) == b""
        stack.close()
        monkeypatch.setattr("aftercast.web.limits.TIMEOUT_SECONDS", 0.3)
        dripping = slow()
        with pytest.raises(ConnectionError):
            wait_for(lambda: dripping.sendall(b"a"), 8)


def test_health_is_answered_while_every_other_answer_is_busy():
    with serve(Status(), Settings(http=ANY_PORT)) as server:
        while server.answers.acquire(blocking=False):
            pass
        assert [get(server, path)[0] for path in ("/healthz", "/metrics")] == [200, 503]


@pytest.mark.parametrize(
    ("allowed", "statuses"), [([], [200] * 4), (["worker", "*.Example.org"], [200] * 3 + [403])]
)
def test_allowed_hosts_turn_the_guard_on_for_any_address(allowed, statuses):
    with serve(Status(), Settings(http="0.0.0.0:0", allowed_hosts=allowed)) as server:
        for host, status in zip(
            ["worker:9464", "a.example.org", "10.1.2.3", "rebound.test"], statuses, strict=True
        ):
            connection = HTTPConnection("127.0.0.1", server.server_address[1], timeout=30)
            connection.request("GET", "/healthz", headers={"Host": host})
            assert connection.getresponse().status == status


def test_the_first_series_to_come_are_charted_whatever_their_partitions():
    engines = {0: Driver(Settings()), 1: Driver(Settings())}
    for partition, name in [(1, "other"), (1, "b1"), (1, "a1"), (0, "a2"), (0, "b2")]:
        engines[partition].process(Batch([name], np.ones(1), np.full(1, np.nan), np.full(1, np.nan)))
    settings = Settings(http=ANY_PORT, metrics={"max_series": 2, "match": ["a*", "b*"]})
    with serve(Status(engines=engines), settings) as server:

        def charted():
            return sorted(name for (name,) in samples(get(server, "/metrics")[1], "series_value"))

        assert charted() == ["a1", "b1"]
        engines[0].restore(
            "a0", engines[0].snapshot("a2")
        )  # As when another worker's partition is taken over.
        assert charted() == ["a1", "b1"]
        engines[1].remove("b1")
        assert charted() == ["a0", "a1"]
