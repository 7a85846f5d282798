"""Which series have gauges, and with what labels. Prometheus' client library parses the text."""

import random
import time

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from aftercast.driver.driver import Driver
from aftercast.entries.batch import Batch
from aftercast.entries.labels import labels_of, series_name
from aftercast.settings import Settings
from aftercast.stream.worker.status import Status
from aftercast.web.gauges.alerting import MAX_COUNTS, Alerting
from aftercast.web.metrics import Scraper


class Worker:
    """Two engines, and a scraper that remembers its choices."""

    def __init__(self, **tables):
        settings, self._now = Settings(**tables), time.time() // 1
        self._engines = {0: Driver(settings), 1: Driver(settings)}
        self._scraper = Scraper(Status(engines=self._engines), settings)

    def send(self, series, values, ago=0):
        """Values a minute apart, up to so many minutes ago."""
        ts = 1e6 * (self._now - 60 * (ago + np.arange(len(values))[::-1]))
        batch = Batch([series] * len(ts), np.array(values, float), ts, np.full(len(ts), np.nan))
        assert not self._engines[len(series) % 2].process(batch).refused

    def samples(self, prefix):
        families = text_string_to_metric_families(self._scraper.scrape().decode())
        return [one for family in families for one in family.samples if one.name.startswith(prefix)]

    def shown(self, gauge):
        name = f"aftercast_series_{gauge}"
        return {one.labels["series"]: one.value for one in self.samples(name) if one.name == name}


@pytest.mark.parametrize(
    ("series", "labels"),
    [
        ('up{instance="a:1",job="b"}', {"instance": "a:1", "job": "b"}),
        ('{a = "1", b="2", }', {"a": "1", "b": "2"}),
        (r'x{a="q\"\\\n\t{b=\"c\"},温"}', {"a": 'q"\\\n\\t{b="c"},温'}),
        ('sum by (a) (rate(x{b="c"}[5m])){a="1"}', {"a": "1"}),
        (
            'x{model="m",series="s",step="1"}',
            {"exported_model": "m", "exported_series": "s", "exported_step": "1"},
        ),
        ('x{exported_rule="1",rule="2"}', {"exported_rule": "1", "exported_exported_rule": "2"}),
        ('x{a.b="1",a_b="2",a_b="3"}', {"a_b": "1", "exported_a_b": "2", "exported_exported_a_b": "3"}),
        ('x{__name__="n",5xx="1",é="2"}', {"exported___name__": "n", "exported_5xx": "1", "_": "2"}),
        ('x{a="",b="1"}', {"b": "1"}),
        (series_name({"a": "1", "b": "温" * 100, "c": "3"}, "x"), {"a": "1"}),
        *((name, {}) for name in ('sum(x{a="b"})', "x{a=b}", 'x{a="b"', 'x{a="b"c="d"}', "x{}", 'x{a=~"b"}')),
    ],
)
def test_every_gauge_has_the_labels_in_its_series_name(series, labels):
    worker = Worker(profile=[{"shadow": [{"kind": "mean"}]}])
    worker.send(series, [1, 2, 3])
    found = worker.samples("aftercast_series_")
    assert len(found) > 20
    for sample in found:
        own = {"weight": "model", "shadow_mae": "rule", "shadow_rmse": "rule"}
        sample.labels.pop(own.get(sample.name.removeprefix("aftercast_series_")), None)
        assert sample.labels == {"series": series} | labels


def test_labels_are_read_back_as_far_as_the_name_holds_them():
    rng = random.Random(0)
    for _ in range(2000):
        texts = (
            "".join(rng.choices('ab"\\\n{},=~ 温', k=rng.randrange(40))) for _ in range(rng.randint(1, 9))
        )
        labels = {f"key_{i}": text for i, text in enumerate(texts)}
        name = series_name(labels, 'rate(x{a="b"}[5m])')
        found, whole = labels_of(name), name.endswith("}")
        assert found == list(labels.items())[: len(labels) if whole else len(found)], name
        assert len(found) >= name.count("key_") - 1, name


def test_a_silent_series_lends_its_place_to_one_that_sends_and_has_it_back():
    worker = Worker(metrics={"max_series": 2})
    for name in ("a", "bb", "c"):
        worker.send(name, [1, 2, 3], ago=100)
    assert set(worker.shown("forecast")) == {"a", "bb"}
    worker.send("bb", range(100))
    assert set(worker.shown("forecast")) == {"a", "bb"}
    worker.send("new", [1, 2, 3])
    assert set(worker.shown("forecast")) == {"bb", "new"}
    worker.send("a", range(100))
    assert set(worker.shown("forecast")) == {"a", "bb"}


def test_trouble_of_any_kind_gives_gauges_to_a_series_that_matches_until_it_is_over_or_dead():
    profiles = [
        {"match": "full", "limit": {"above": 900, "within": 5}},
        {"match": "off", "tolerance": {"mae": 1}},
    ]
    worker = Worker(profile=[*profiles, {}], metrics={"max_series": 1, "match": "[!_]*"})
    calm = np.random.default_rng(0).normal(500, 5, 300)
    for name in ("first", "calm", "off"):
        worker.send(name, calm)
    worker.send("full", calm + 500)
    for name, ago in (("down", 0), ("_excluded", 0), ("dead", 26 * 60)):
        worker.send(name, [*calm, 0], ago)
    worker.send("over", [*calm[:200], 0, *calm[200:]])
    worker.send("silent", calm, ago=10)
    worker.send("a little late", calm, ago=7)
    assert set(worker.shown("value")) == {"first", "off", "full", "down", "silent"}
    assert set(worker.shown("forecast")) == {"first"}
    for gauge, name in (("anomalous", "down"), ("limit_warning", "full"), ("over_tolerance", "off")):
        assert [series for series, value in worker.shown(gauge).items() if value] == [name]
    worker.send("down", [1], ago=-1)
    assert worker.shown("value")["down"] == 1


def test_troubles_share_the_bound_and_the_rest_are_counted():
    alerting, pods = Alerting(10), [f'errors{{pod="{k}"}}' for k in range(1500)]
    before, _ = alerting.choose({"anomaly": pods[700:], "limit": []})
    chosen, left_out = alerting.choose({"anomaly": [*pods, "orders"], "limit": ["disk"]})
    assert len(chosen) == 10
    assert set(chosen) - set(before) == {"orders", "disk"}
    assert +left_out == {("anomaly", "errors"): 1492}
    _, left_out = alerting.choose({"silence": [f'metric_{k}{{a="b"}}' for k in range(1000)]})
    assert (len(left_out), left_out.total()) == (MAX_COUNTS + 1, 990)
