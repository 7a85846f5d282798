"""The metrics on which the alert rules lean."""

from aftercast.settings import Settings
from aftercast.stream.worker.status import Status
from aftercast.web.metrics import Scraper
from tests.web.support import samples


def test_a_worker_without_partitions_still_says_what_is_expected():
    settings = Settings(streams={"partitions": 6}, profile=[{"match": "a*"}, {"level": 0.8}])
    text = Scraper(Status(), settings).scrape().decode()
    found = [samples(text, name)[()] for name in ("partitions", "partitions_owned", "lowest_level_ratio")]
    assert found == [6, 0, 0.8]
