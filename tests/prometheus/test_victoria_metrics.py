"""`aftercast prometheus` on a real VictoriaMetrics. What is expected is the samples that it was given."""

import json
import subprocess
import time
import urllib.request
from contextlib import ExitStack

import pytest

from aftercast.prometheus.follower import PrometheusError
from aftercast.stream.connection.embedded import free_port
from tests.monitoring.support import program
from tests.prometheus.conftest import answer, sent
from tests.servers import COMMAND, environment, wait_for


class VictoriaMetrics:
    def __init__(self, address):
        self.url = f"http://{address}"

    def ask(self, path, body=None):
        with urllib.request.urlopen(self.url + path, body) as reply:
            return reply.read()

    def store(self, series, times):
        """Give a series the value `ts % 977` at these times, and wait until a query finds the last."""
        lines = "\n".join(f"{series} {ts % 977} {1000 * ts}" for ts in times)
        self.ask("/api/v1/import/prometheus", lines.encode())

        def is_found():
            self.ask("/internal/force_flush")
            found = self.ask(f"/api/v1/query?query={series}&time={times[-1]}&nocache=1")
            return any(one["value"][1] == str(times[-1] % 977) for one in json.loads(found)["data"]["result"])

        wait_for(is_found)


@pytest.fixture
def start_victoria(tmp_path):
    with ExitStack() as stack:

        def start(*options):
            address, log = f"127.0.0.1:{free_port()}", tmp_path / "victoria.log"
            command = [program("victoria-metrics"), f"-httpListenAddr={address}", "-storageDataPath=data"]
            file = stack.enter_context(log.open("wb"))
            process = stack.enter_context(subprocess.Popen([*command, *options], cwd=tmp_path, stderr=file))
            stack.callback(process.kill)
            server = VictoriaMetrics(address)

            def is_up():
                assert process.poll() is None, log.read_text()
                try:
                    return server.ask("/health")
                except OSError:
                    return False

            wait_for(is_up)
            return server

        yield start


def around_now(past, step):
    """Times from `past` seconds ago until beyond the end of any test."""
    now = int(time.time())
    return range((now - past) // step * step, now + 600, step)


def assert_whole(points, step, count):
    """At least `count` values in a row, each as it was stored."""
    assert points == [(ts, str(ts % 977)) for ts in range(points[0][0], points[-1][0] + 1, step)]
    assert len(points) >= count


def test_it_loads_follows_and_resumes_with_no_value_from_within_the_latency_offset(
    start_victoria, redis_url, db
):
    """There the server gives no value, or repeats an earlier one."""
    server = start_victoria("-search.latencyOffset=10s")
    server.store("load", around_now(1000, 1))
    command = [*COMMAND, "prometheus", server.url, "load", "--redis", redis_url]
    command += ["--step=1s", "--history=10m", "--delay=0s"]
    with subprocess.Popen(command, env=environment()) as process:
        try:
            wait_for(lambda: process.poll() is not None or db.xlen("observations") > 602)
        finally:
            process.kill()
    subprocess.run([*command, "--once"], env=environment(), check=True)
    points = sent(db)["load"]
    assert_whole(points, 1, 603)


@pytest.mark.parametrize(("options", "delay", "lag"), [("", 0, 30), ("?nocache=1", 0, 30), ("", 100, 100)])
def test_it_stays_behind_by_the_longer_of_delay_and_the_latency_offset(
    start_victoria, db, load, options, delay, lag
):
    url, before = start_victoria().url, time.time()
    load(url + options, "now=time()", step=1, history=0, delay=delay)
    ((newest, _),) = sent(db)["now"]
    assert before - 2 <= newest + lag <= time.time()


def test_samples_that_its_cache_lacks_are_sent(start_victoria, db, load):
    """The option stands for a cluster, which does not reset its cache when old samples come."""
    server, times = start_victoria("-search.disableAutoCacheReset"), around_now(4000, 5)
    server.store("load", [*times[:200], *times[400:]])
    cached = answer(server.url, "load", {"load": [(times[0], ""), (times[700], "")]}, 5)
    assert len(cached["load"]) < 600
    server.store("load", times[200:400])
    load(server.url, "load")
    assert_whole(sent(db)["load"], 5, 721)


def test_a_function_that_keeps_the_name_of_its_metric_gives_a_series_of_its_own(start_victoria, db, load):
    server = start_victoria()
    for metric in ("load", "disk.used"):
        server.store(metric, around_now(300, 5))
    queries = ["load", "max_over_time(load[5m])", "quantile_over_time(0.5, load[5m])"]
    load(server.url, *queries, "top=ceil(load)", "disk=disk.used", "both=round((load, disk.used))", history=5)
    assert set(sent(db)) == {*queries, "top", "disk", "both", 'both{metric="disk.used"}'}


@pytest.mark.parametrize("limit", ["maxPointsPerTimeseries=70", "maxSamplesPerQuery=400"])
def test_a_history_that_is_over_a_limit_is_loaded_in_parts(start_victoria, db, load, limit):
    """Each day has a series of its own, since the server counts the samples of whole blocks."""
    server, times = start_victoria(f"-search.{limit}"), around_now(8 * 86_400, 600)
    for day in range(8):
        server.store(f"load{day}", times[144 * day : 144 * (day + 1) + 2])
    load(server.url, 'x=max(last_over_time({__name__=~"load.*"}[1m]))', step=600, history="7d")
    assert_whole(sent(db)["x"], 600, 1009)


@pytest.mark.parametrize("query", ["a + on () {__name__=~'a|b'}", "abs({__name__=~'a|b'})"])
def test_steps_at_which_series_collide_are_passed_over(start_victoria, db, load, caplog, query):
    server, times = start_victoria(), around_now(4000, 60)
    server.store("a", times)
    server.store("b", times[20:30])
    load(server.url, f"x={query}", step=60)
    found = {ts for ts, _ in sent(db)["x"]}
    assert "has no answer for some steps" in caplog.text
    assert found.isdisjoint(times[22:28])  # The server tolerates an overlap of two steps in a window.
    assert found >= {*times[10:20], *times[32:65]}


def test_steps_that_are_denied_as_too_old_are_passed_over(start_victoria, db, load):
    server = start_victoria("-retentionPeriod=1d", "-denyQueriesOutsideRetention")
    server.store("load", around_now(80_000, 600))
    load(server.url, "load", step=600, history="2d")
    assert_whole(sent(db)["load"], 600, 130)


def test_the_cause_of_a_mistake_shows_after_a_long_query(start_victoria, load):
    with pytest.raises(PrometheusError, match='unknown func "speed"'):
        load(start_victoria().url, "x=speed(load)" + " + load" * 100)
