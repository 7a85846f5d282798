"""The metrics on which the alert rules lean."""

from prometheus_client import CollectorRegistry

from aftercast.settings import Settings
from aftercast.stream.worker.status import Status
from aftercast.web.metrics import Collector


def reader(status, settings):
    registry = CollectorRegistry()
    registry.register(Collector(status, settings))
    return registry.get_sample_value


def test_a_worker_without_partitions_still_says_what_is_expected():
    settings = Settings(streams={"partitions": 6}, profile=[{"match": "a*"}, {"level": 0.8}])
    read = reader(Status(), settings)
    assert (read("aftercast_partitions"), read("aftercast_partitions_owned")) == (6, 0)
    assert read("aftercast_lowest_level_ratio") == 0.8
