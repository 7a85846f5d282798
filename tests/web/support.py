"""A real worker with its HTTP side, and what the page tests look for."""

import json
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlencode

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

    def get(self, path, headers=None, **query):
        connection = HTTPConnection(self.url.removeprefix("http://"), timeout=30)
        connection.request("GET", f"{path}?{urlencode(query)}", headers=headers or {})
        reply = connection.getresponse()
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
