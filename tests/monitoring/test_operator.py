"""A real Prometheus scrapes an exporter, and a worker with 1,600 series, and runs the shipped rules."""

import re
import time

import numpy as np
import pytest
from prometheus_client import CollectorRegistry, Gauge, start_http_server

from aftercast.driver.driver import Driver
from aftercast.entries.batch import Batch
from aftercast.entries.labels import series_name
from aftercast.settings import Settings
from aftercast.stream.worker.outlooks.keeper import OutlookKeeper
from aftercast.stream.worker.status import Status
from aftercast.web.server import serve
from tests.monitoring.support import ROOT, Prometheus
from tests.servers import wait_for

MANUAL = (ROOT / "docs" / "metrics.md").read_text()
PODS = [series_name({"namespace": "shop", "pod": f"web-{k}"}, "errors") for k in range(1500)]
AWKWARD = 'x{__name__="n",5xx="\\\\",a.b="\\"\\n",a_b="2",series="s",exported_job="e",job="j",le="1"}'
LOADS = {"a": 10.0, 'b"\\': 200.0}
STEP, DAY = 300, 288


class Scene:
    """Every series' last value is due now. Those that come after the first 100 have no place of their own."""

    def __init__(self, exporter):
        profiles = [{"match": "shop.requests", "outlook": {"ahead": "30m", "every": "5m"}}, {}]
        self.settings = Settings(http="127.0.0.1:0", profile=profiles)
        self._engine, self._noise, self._now = (
            Driver(self.settings),
            np.random.default_rng(0),
            time.time() // 1,
        )
        self._keeper = OutlookKeeper(self.settings, self._engine)
        self.status = Status(not_ready="", engines={0: self._engine}, outlooks={0: self._keeper.gauges})
        for core, level in LOADS.items():
            name = series_name({"core": core, "instance": exporter, "job": "node"}, "node_load1")
            self.send([name], [level] * 100)
        self.send([AWKWARD, *(f"healthy {k}" for k in range(97))], [50] * 3)

    def send(self, names, levels, ago=0):
        """For each series, values within some 2% of these, up to so many steps ago."""
        values = np.repeat(levels, len(names)) * self._noise.normal(1, 0.02, len(levels) * len(names))
        ts = np.repeat(1e6 * (self._now - STEP * (ago + np.arange(len(levels))[::-1])), len(names))
        self._engine.process(Batch(names * len(levels), values, ts, np.full(len(ts), np.nan)))
        self._keeper.confirm(self._keeper.take().gauges)


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    registry = CollectorRegistry()
    load = Gauge("node_load1", "The original metric.", ["core"], registry=registry)
    for core in LOADS:
        load.labels(core).set(100)
    exporter, _ = start_http_server(0, "127.0.0.1", registry)
    address = f"127.0.0.1:{exporter.server_port}"
    scene = Scene(address)
    scene.send(PODS, [50] * 100 + [500])
    scene.send(['orders{job="shop",team="pay"}'], [50] * 100 + [0])
    scene.send(['backup{team="ops"}'], [50] * 10, ago=24)
    with serve(scene.status, scene.settings) as server:
        job = {"job_name": "node", "static_configs": [{"targets": [address]}]}
        prometheus = Prometheus(
            tmp_path_factory.mktemp("prometheus"), [server.url.removeprefix("http://")], job
        )
        try:
            prometheus.ready()
            wait_for(lambda: prometheus.now("up") == [1, 1])
            yield scene, prometheus
        finally:
            prometheus.stop()
            exporter.shutdown()
            exporter.server_close()


def test_the_manuals_query_joins_a_band_to_its_metric(watched):
    query = re.search(r"```promql\n(.+?)```", MANUAL, re.S)[1]
    [above] = watched[1].get("query", {"query": query})["result"]
    [below] = watched[1].get("query", {"query": query.replace(">", "<").replace("_upper", "_lower")})[
        "result"
    ]
    assert [above["metric"]["core"], below["metric"]["core"]] == list(LOADS)


def test_late_series_alert_with_their_labels_and_1500_pods_make_one_alert(watched):
    def alerts():
        found = watched[1].get("alerts", {})["alerts"]
        return {alert["annotations"]["summary"]: (alert["state"], alert["labels"]) for alert in found}

    wait_for(lambda: any(labels["alertname"] == "AftercastSeriesSilent" for _, labels in alerts().values()))
    found = {
        summary: one
        for summary, one in alerts().items()
        if one[1]["alertname"] != "AftercastPartitionUnowned"
    }
    state, labels = found.pop('orders{job="shop",team="pay"} has left its usual behaviour.')
    assert (state, labels["team"], labels["exported_job"], labels["job"]) == (
        "firing",
        "pay",
        "shop",
        "aftercast",
    )
    assert found.pop('backup{team="ops"} has stopped sending.')[1]["team"] == "ops"
    assert found.pop("1500 series of errors have left their usual behaviour.")[0] == "firing"
    assert found == {}
    assert watched[1].now("count(aftercast_series_value)") == [100 + 200]
    assert watched[1].now("sum(aftercast_fleet_left_out)") == [1502 - 200]


def test_the_autoscaler_keeps_its_replicas_through_six_hours_of_outage(watched):
    """The load falls to 30% before its daily peak of 1,500, while the pods use up the places for trouble."""
    (scene, prometheus), query = watched, re.search(r"query: '(.+)'", MANUAL)[1]
    usual = 1000 - 500 * np.cos(np.arange(14 * DAY + 15 * 12) * 2 * np.pi / DAY)
    sent, start = 0, len(usual) - 6 * 12
    load = np.where(np.arange(len(usual)) < start, 1, 0.3) * usual
    for stop in (start, start + 6, start + 3 * 12, len(usual)):
        scene.send(["shop.requests"], load[sent:stop], ago=len(usual) - stop)
        sent, finished = stop, time.time()
        wait_for(lambda finished=finished: prometheus.now("min(timestamp(up))")[0] > finished)
        [wanted] = prometheus.now(query)
        assert 0.95 < wanted / usual[stop - 1] < 1.35, stop - start
