"""A real Prometheus scrapes two live workers and answers the dashboard's queries."""

import json
import math
import random
import re
import time
import zlib
from contextlib import ExitStack

import pytest
import redis

from tests.monitoring.support import (
    ANNOTATIONS,
    CHARTS,
    DASHBOARD,
    JOB,
    RULES,
    Prometheus,
    program,
    promtool,
)
from tests.servers import wait_for

NAMES = ["cpu.1", "cpu-1", ".*", 'say "hi"', "it's", "C:\\new\\", "(a|b)+[", "a\n{c}", "<script>", "温度"]
UNLISTED = "back`tick"
SETTINGS = "[streams]\npartitions = 2\n[[profile]]\nlevel = 0.9\ntolerance = { mae = 1e-6 }"
SETTINGS += "\noutlook = { ahead = 48 }\nlimit = { above = 50, within = 480 }"
TARGETS = {
    (chart["title"], target["legendFormat"]): target for chart in CHARTS for target in chart["targets"]
}


def substitute(query, series=""):
    """As Grafana does it, in one pass. The format `raw` escapes nothing."""
    values = {"$job": JOB, "${series:raw}": series, "$__rate_interval": "1m"}
    return re.sub(r"\$\{[^}]*\}|\$\w+", lambda found: values[found[0]], query)


class Dashboard(Prometheus):
    """Asks what Grafana would."""

    def shown(self, title, legend=None, series=""):
        return self.now(substitute(TARGETS[title, legend or title]["expr"], series))

    def lines(self, target, series):
        """The numbers of each line that Grafana would draw for the last minute."""
        query = substitute(target["expr"], series)
        if target["instant"]:
            return [[value] for value in self.now(query)]
        end = time.time()
        lines = self.get("query_range", {"query": query, "start": end - 60, "end": end, "step": 0.5})[
            "result"
        ]
        for line in lines:
            assert set(re.findall(r"\{\{(\w+)\}\}", target["legendFormat"])) <= set(line["metric"]), query
        return [[float(value) for _, value in line["values"]] for line in lines]

    def choices(self, variable):
        selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
        return self.get(f"label/{label}/values", {"match[]": substitute(selector)})


def partition(name):
    return zlib.crc32(name.encode()) % 2


def feed(db, prometheus, noise):
    """Send 40 values of each series, each at a level of its own, and wait until all have been scraped."""
    count = "sum(aftercast_observations_total)"
    [before] = prometheus.now(count)
    with db.pipeline(transaction=False) as pipe:
        for index, name in enumerate([*NAMES, UNLISTED]):
            for value in ["abc", *(noise.gauss(100 * index, 1) for _ in range(40))]:
                pipe.xadd(f"observations:{{{partition(name)}}}", {"series": name, "value": value})
        pipe.execute()
    wait_for(lambda: prometheus.now(count) == [before + 40 * (len(NAMES) + 1)])
    finished = time.time()
    wait_for(lambda: prometheus.now("min(timestamp(up))")[0] > finished)


def check_every_query_draws(prometheus):
    for key, target in TARGETS.items():
        for name in NAMES if "${series" in target["expr"] else [""]:
            lines = prometheus.lines(target, name)
            assert any(math.isfinite(value) for line in lines for value in line), (key, name)
            assert len(lines) == 1 or "{{" in target["legendFormat"], (key, name)


def check_the_outlook(prometheus, name, outlook):
    query = substitute(TARGETS["Outlook", "{{line}}"]["expr"], name)
    rows = prometheus.get("query", {"query": query})["result"]
    fan = {(row["metric"]["line"], int(row["metric"]["step"])): float(row["value"][1]) for row in rows}
    expected = {("last value", 0): outlook["origin"]["value"]}
    for line in ("forecast", "lower", "upper"):
        path = [outlook["origin"]["value"], *outlook[line]]
        expected |= {(line, step): path[step] for step in (0, 1, 2, 4, 8, 16, 24, 32, 40, 48)}
    assert fan == expected
    peak = f"max(aftercast_series_outlook_peak_upper{{series=`{name}`}})"
    assert prometheus.now(peak) == [max(outlook["upper"])]


def check_series_equal_the_output(prometheus, db):
    fields = {("Value and forecast", field): field for field in ("value", "lower", "upper")}
    fields |= {("Errors", legend): legend.lower() for legend in ("error", "MAE", "RMSE")}
    fields |= {("Value and forecast", "next forecast"): "forecast"}
    for name in NAMES:
        latest = json.loads(db.hget(f"latest:{{{partition(name)}}}", name))
        for key, field in fields.items():
            assert prometheus.shown(*key, name) == [float(latest[field])], (key, name)
        check_the_outlook(prometheus, name, json.loads(db.hget(f"outlooks:{{{partition(name)}}}", name)))
        assert sum(prometheus.shown("Weights", "{{model}}", name)) == pytest.approx(1)
    assert prometheus.shown("Series") == prometheus.shown("Series over tolerance") == [len(NAMES) + 1]
    assert prometheus.shown("Partitions without a worker") == [0]
    assert prometheus.shown("Coverage", "level") == [0.9]


def check_an_outage_is_marked(prometheus, db):
    anomalies, warnings = (annotation["expr"] for annotation in ANNOTATIONS)
    assert [prometheus.now(substitute(warnings, name)) for name in NAMES[:2]] == [[], [1]]
    assert prometheus.shown("Limits ahead") == [len(NAMES)]
    assert prometheus.shown("Unusual now") == [0]
    db.xadd(f"observations:{{{partition(NAMES[3])}}}", {"series": NAMES[3], "value": 0})
    wait_for(lambda: prometheus.shown("Unusual now") == [1])
    assert [name for name in NAMES if prometheus.now(substitute(anomalies, name))] == [NAMES[3]]


def test_the_dashboard_is_right_with_two_workers_then_one_then_none(tmp_path, redis_url, start_run):
    program("prometheus")
    assert {partition(name) for name in NAMES} == {0, 1}
    noise = random.Random(1)
    workers = [start_run(redis_url, SETTINGS) for _ in range(2)]
    [unowned] = [rule["expr"] for rule in RULES if rule.get("alert") == "AftercastPartitionUnowned"]
    with ExitStack() as stack:
        db = stack.enter_context(redis.Redis.from_url(redis_url, protocol=2))
        prometheus = Dashboard(tmp_path, [worker.http for worker in workers])
        stack.callback(prometheus.stop)
        for process in (*workers, prometheus):
            process.ready()
        wait_for(lambda: prometheus.now("aftercast_partitions_owned") == [1, 1])
        for _ in range(2):
            feed(db, prometheus, noise)

        promtool("check", "metrics", text=workers[0].get("/metrics")[1])
        exported = set(re.findall(r"^# TYPE (\w+)", workers[0].get("/metrics")[1], re.M))
        assert {name for rule in RULES for name in re.findall(r"aftercast_\w+", rule["expr"])} <= exported
        choices = {each["name"]: prometheus.choices(each) for each in DASHBOARD["templating"]["list"]}
        assert choices == {"job": [JOB], "series": sorted(NAMES)}
        check_every_query_draws(prometheus)
        check_series_equal_the_output(prometheus, db)
        assert prometheus.shown("Workers ready") == [2]

        workers[0].stop()
        wait_for(lambda: prometheus.now("aftercast_partitions_owned") == [2])
        feed(db, prometheus, noise)
        check_every_query_draws(prometheus)
        check_series_equal_the_output(prometheus, db)
        assert not prometheus.now(unowned)
        check_an_outage_is_marked(prometheus, db)

        workers[1].kill()
        wait_for(lambda: prometheus.now("up") == [0, 0])
        assert prometheus.shown("Workers ready") == [0]
        assert prometheus.shown("Partitions without a worker") == [2]
        assert prometheus.now(unowned)
