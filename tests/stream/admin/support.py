"""The state commands as functions, and a view of what they leave."""

from aftercast.settings import Settings
from aftercast.stream.admin.exporting import export_state
from aftercast.stream.admin.importing import import_state
from aftercast.stream.admin.reset import reset_series
from aftercast.stream.client.stream_client import StreamClient
from aftercast.stream.connection.deployment import Deployment
from tests.servers import wait_for

SMALL = [{"season": 1, "models": [{"kind": "naive"}, {"kind": "ses", "alpha": 0.3}]}]


def no_warning(message):
    raise AssertionError(message)


def export(url, path, **tables):
    settings = Settings(**tables)
    export_state(Deployment(settings, url), settings.streams.partitions, path, no_warning)


def load(url, path, replace=False, **tables):
    settings = Settings(**tables)
    with path.open("rb") as file:
        return import_state(Deployment(settings, url), settings, file, replace, no_warning)


def reset(url, series, **tables):
    settings = Settings(**tables)
    return reset_series(Deployment(settings, url), settings, series)


def describe(url, series, **tables):
    with StreamClient(Settings(redis=url, **tables)) as streams:
        return streams.describe(series)


def dump(db):
    return {key: db.dump(key) for key in db.keys()}  # noqa: SIM118


def by_series(output):
    return sorted(output, key=lambda entry: (entry[b"series"], int(entry[b"n"])))


def all_output(db, count):
    """The entries of every partition's output stream, once there are `count`."""
    wait_for(lambda: sum(map(db.xlen, db.keys("forecasts*"))) >= count)
    return by_series(fields for key in db.keys("forecasts*") for _, fields in db.xrange(key))
