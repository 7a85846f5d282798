"""A real worker with its HTTP side, and what the page tests look for."""

import json
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlencode

from prometheus_client.parser import text_string_to_metric_families

from aftercast.settings import Settings
from aftercast.web.server import serve
from tests.servers import wait_for
from tests.stream.support import Live, publish

HOSTILE = ["<script>", "</script><img src=x onerror=alert(1)>", "<!--温度 #&%+="]

#: For each chart, the share of its pixels that have a strong colour: not text, grid or background.
COLOURED = """() => [...document.querySelectorAll("canvas")].map((canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    let n = 0;
    for (let i = 0; i < data.length; i += 4) n += Math.abs(data[i] - data[i + 2]) > 40;
    return n / (data.length / 4);
})"""

#: Elements whose text passes the window's edge, or that have to be scrolled sideways.
CUT_OFF = """() => [...document.querySelectorAll("td, th, p, h2, .tile, .scroll:not(.numbers)")]
    .filter((node) => node.getBoundingClientRect().right > innerWidth
        || node.scrollWidth > node.clientWidth + 1)
    .map((node) => node.outerHTML.slice(0, 80))"""

#: For each band of the fan, the leftmost pixel that has its colour, as a share of the width; or null.
FAN_STARTS = """() => [0, 1, 2].map((j) => {
    const canvas = document.querySelector("canvas");
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const wanted = parseInt(colour(`fan-${j}`).slice(1), 16);
    const found = Array(canvas.width).fill(0);
    for (let i = 0; i < data.length; i += 4) {
        found[(i / 4) % canvas.width] += ((data[i] << 16) | (data[i + 1] << 8) | data[i + 2]) === wanted;
    }
    const first = found.findIndex((n, x) => n && found[x + 1] && found[x + 2]);
    return first < 0 ? null : first / canvas.width;
})"""


def samples(text, name):
    """Label values, in the order of the labels' names, to the sample's value."""
    return {
        tuple(value for _, value in sorted(sample.labels.items())): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if sample.name == f"aftercast_{name}"
    }


def assert_fan(page):
    """Three bands, which leave more than half of the chart to the past."""
    page.get_by_text("80%: ").wait_for(timeout=90_000)
    assert all(start and start > 0.55 for start in page.evaluate(FAN_STARTS))


def assert_drawn(page):
    """The band, and the stacked weights, cover a good part of their charts."""
    page.locator("canvas").nth(1).wait_for()
    values, weights = page.evaluate(COLOURED)
    assert values > 0.02
    assert weights > 0.2


class Site:
    def __init__(self, url, redis_url, live, tables):
        self.url, self.live = url, live
        self._redis_url, self._tables = redis_url, tables

    def publish(self, entries):
        status = self.live.status
        before = status.accepted + status.rejected.total()
        publish(self._redis_url, entries, **self._tables)
        wait_for(lambda: status.accepted + status.rejected.total() == before + len(entries))

    def ask(self, path, headers=None, **query):
        connection = HTTPConnection(self.url.removeprefix("http://"), timeout=90)
        connection.request("GET", f"{path}?{urlencode(query)}", headers=headers or {})
        return connection.getresponse()

    def get(self, path, headers=None, **query):
        reply = self.ask(path, headers, **query)
        return reply.status, reply.read().decode()

    def api(self, name, **query):
        status, body = self.get(f"/api/{name}", **query)
        assert status == 200, body
        return json.loads(body)


@contextmanager
def site(redis_url, **tables):
    live = Live(redis_url, **tables).ready()
    try:
        with serve(live.status, Settings(http="127.0.0.1:0", **tables), redis_url) as server:
            yield Site(server.url, redis_url, live, tables)
    finally:
        live.stop()
