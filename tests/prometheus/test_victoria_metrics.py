"""`aftercast prometheus` on a real VictoriaMetrics. What is expected is the samples that it was given."""

import json
import subprocess
import time
import urllib.request
from contextlib import ExitStack

import pytest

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
    now = int(time.time()) // step * step
    return range(now - past, now + 600, step)


def assert_whole(points, step, count):
    """At least `count` values in a row, each as it was stored."""
    assert points == [(ts, str(ts % 977)) for ts in range(points[0][0], points[-1][0] + 1, step)]
    assert len(points) >= count


@pytest.mark.parametrize("options", ["", "?nocache=1"])
def test_it_loads_follows_and_resumes_with_no_value_from_within_the_latency_offset(
    start_victoria, redis_url, db, options
):
    """There the server gives no value, or repeats an earlier one."""
    server = start_victoria("-search.latencyOffset=10s")
    server.store("load", around_now(1000, 1))
    command = [*COMMAND, "prometheus", server.url + options, "load", "--redis", redis_url]
    command += ["--step=1s", "--history=10m", "--delay=0s"]
    with subprocess.Popen(command, env=environment()) as process:
        try:
            wait_for(lambda: process.poll() is not None or db.xlen("observations") > 602)
        finally:
            process.kill()
    subprocess.run([*command, "--once"], env=environment(), check=True)
    points = sent(db)["load"]
    assert_whole(points, 1, 603)
    assert points[-1][0] <= time.time() - 10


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
