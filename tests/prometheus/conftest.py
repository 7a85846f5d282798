import json
import subprocess
import threading
import time
import urllib.error
import urllib.request
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

import pytest

from aftercast.entries.labels import series_name
from aftercast.prometheus import follower
from aftercast.settings import Settings
from aftercast.stream.client.servers import Servers
from aftercast.stream.connection.embedded import free_port
from tests.cli.conftest import aftercast  # noqa: F401
from tests.monitoring.support import program, promtool
from tests.servers import wait_for
from tests.stream.conftest import start_worker  # noqa: F401

HOURS = 3.2


@contextmanager
def prometheus(directory, *options):
    """A real server that scrapes itself twice a second."""
    address = f"127.0.0.1:{free_port()}"
    job = {"job_name": "self", "static_configs": [{"targets": [address]}]}
    config = {"global": {"scrape_interval": "500ms"}, "scrape_configs": [job]}
    (directory / "prometheus.yml").write_text(json.dumps(config))
    command = [
        program("prometheus"),
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=tsdb",
        f"--web.listen-address={address}",
        *options,
    ]
    log = directory / "prometheus.log"
    with log.open("wb") as file, subprocess.Popen(command, cwd=directory, stderr=file) as process:
        try:
            wait_for(lambda: process.poll() is not None or "ready to receive" in log.read_text())
            assert process.poll() is None, log.read_text()
            yield address
        finally:
            process.kill()


def has_scraped(address):
    with urllib.request.urlopen(f"http://{address}/api/v1/query?query=scrape_duration_seconds") as reply:
        return bool(json.load(reply)["data"]["result"])


@pytest.fixture(scope="session")
def url(tmp_path_factory):
    """It has three hours of `load` on four hosts: one is sometimes NaN, one vanishes and one comes late."""
    directory, end = tmp_path_factory.mktemp("prometheus"), int(time.time()) - 2
    times = range(end - int(HOURS * 3600), end, 5)
    hosts = {"a": times, "b": times, "gone": times[:500], 'new \\"one\\"': times[-300:]}
    lines = [
        f'load{{host="{host}"}} {"NaN" if host == "b" and at % 100 < 10 else at % 977 / 8} {at}'
        for host, own in hosts.items()
        for at in own
    ]
    (directory / "past.txt").write_text("\n".join([*lines, "# EOF\n"]))
    promtool("tsdb", "create-blocks-from", "openmetrics", directory / "past.txt", directory / "tsdb")
    with prometheus(directory, "--query.max-samples=30000") as address:
        wait_for(lambda: has_scraped(address))  # It first looks for targets some seconds after its start.
        yield f"http://{address}"


def sent(db, pattern="observations*"):
    found = defaultdict(list)
    for key in db.keys(pattern):
        for _, entry in db.xrange(key):
            found[entry[b"series"].decode()].append((int(entry[b"ts"]), entry[b"value"].decode()))
    return found


def answer(url, query, found, step, metric=""):
    """Over the times in `found`, in as few queries as the server allows."""
    times, whole = [ts for points in found.values() for ts, _ in points], defaultdict(list)
    for start in range(min(times), max(times) + 1, 5000 * step):
        form = {"query": query, "start": start, "end": min(start + 4999 * step, max(times)), "step": step}
        with urllib.request.urlopen(f"{url}/api/v1/query_range?{urlencode(form)}") as reply:
            for one in json.load(reply)["data"]["result"]:
                whole[series_name(one["metric"], metric)] += ((t, v) for t, v in one["values"] if v != "NaN")
    return whole


@pytest.fixture
def load(redis_url, monkeypatch):
    """Runs up to the present, in this process."""
    monkeypatch.setattr(follower, "FIRST_PAUSE", 0.01)

    def load(url, *queries, **keys):
        keys = {"url": url, "queries": queries, "step": 5, "history": "1h", "delay": 0} | keys
        settings = Settings(redis=redis_url, prometheus=keys)
        follower.Follower(settings.prometheus, Servers(settings), once=True).run()

    return load


class Gateway(ThreadingHTTPServer):
    """Forwards to Prometheus. Each of `faults` changes the answer to one range query.

    `refusal(start, end)` gives a reply to put in the place of a range query's, or None.
    """

    def __init__(self, url):
        super().__init__(("127.0.0.1", 0), Forwarder)
        self.upstream, self.url = url, f"http://127.0.0.1:{self.server_port}"
        self.faults, self.requests, self.refusal = [], [], lambda start, end: None


class Forwarder(BaseHTTPRequestHandler):
    def do_GET(self):
        gateway, form = self.server, self.rfile.read(int(self.headers["Content-Length"] or 0))
        gateway.requests.append((time.monotonic(), self.path, self.headers))
        try:
            response = urllib.request.urlopen(gateway.upstream + self.path, form or None)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            status, body, headers = response.status, response.read(), {}
        if "query_range" in self.path and gateway.faults:
            status, body, headers = gateway.faults.pop(0)(body)
        if "start" in (asked := dict(parse_qsl(urlsplit(self.path).query))):
            refusal = gateway.refusal(int(asked["start"]), int(asked["end"]))
            status, body, headers = refusal or (status, body, headers)
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def gateway(url):
    with ExitStack() as stack:
        server = stack.enter_context(Gateway(url))
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        stack.callback(server.shutdown)
        yield server
