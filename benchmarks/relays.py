"""What the worker is compared with. Each drains `observations` and writes the worker's fields.

Run as `python -m benchmarks.relays NAME URL`.
"""

import math
import random
import sys
from collections import defaultdict
from itertools import chain, cycle

import msgpack
import orjson
import redis

from aftercast.entries.output import FIELDS
from aftercast.settings import Settings
from aftercast.stream.connection.link import Link
from aftercast.stream.connection.scripts import COMMIT
from aftercast.stream.worker import lease
from aftercast.stream.worker.input_reader import InputReader

#: Stand-ins as long as the worker's own cells.
CELLS = dict.fromkeys(FIELDS, "1003.1415926535898")
CELLS |= {
    "ts": "1500000000000",
    "target_ts": "1500003600000",
    "n": "123",
    "value": "1003.142",
    "leader": "level_mul",
    "anomaly_score": "0.0321",
    "anomaly": "0",
}


def multi_loop(url, compute):
    """Batches of 1,000 through redis-py, each written in one MULTI."""
    db = redis.Redis.from_url(url, protocol=2, decode_responses=True)
    db.xgroup_create("observations", "relay", "0")
    while True:
        for _, entries in db.xreadgroup("relay", "relay", {"observations": ">"}, count=1000, block=1000):
            pipe, latest = db.pipeline(), {}
            for _, entry in entries:
                latest[entry["series"]] = fields = compute(entry)
                pipe.xadd("forecasts", fields)
            pipe.xtrim("forecasts", 100_000)
            pipe.hset("latest", mapping={series: orjson.dumps(fields) for series, fields in latest.items()})
            pipe.xack("observations", "relay", *(entry_id for entry_id, _ in entries))
            pipe.execute()


def plain(url):
    multi_loop(url, lambda entry: {**CELLS, "series": entry["series"], "value": entry["value"]})


def river(url):
    """The mean of river's two forecasters. It computes no interval or errors, and stores no state."""
    from river.time_series import SNARIMAX, HoltWinters

    banks = defaultdict(lambda: (HoltWinters(0.3, 0.1, 0.3, seasonality=24), SNARIMAX(2, 1, 1)))
    counts = defaultdict(int)

    def compute(entry):
        series, value = entry["series"], float(entry["value"])
        counts[series] += 1
        for model in banks[series]:
            model.learn_one(value)
        forecasts = [model.forecast(1)[0] for model in banks[series]] if counts[series] > 24 else [value]
        return {**CELLS, "series": series, "value": value, "forecast": math.fsum(forecasts) / len(forecasts)}

    multi_loop(url, compute)


def ready_made(seed):
    """A batch of columns and `latest` values. The numbers differ, since Lua would store equal text once."""
    draw = random.Random(seed).random
    varying = ("forecast", "lower", "upper", "error", "mae", "rmse", "mase")
    rows = [CELLS | {field: repr(1000 + draw()) for field in varying} for _ in range(1000)]
    return [[row[field].encode() for row in rows] for field in FIELDS[1:]], list(map(orjson.dumps, rows))


def ceiling(url):
    """The worker's reader and commit script, overlapped as in the worker, with no model and no state."""
    settings, writing = Settings(), Link(url)
    claim = lease.claim(writing, settings, 0, "ceiling")
    reader, streams = InputReader(Link(url), settings, claim), settings.streams
    head = (claim.owner, claim.fence, streams.group, claim.consumer, streams.max_length, 0, b"")
    prepared, sequence, sent = cycle([ready_made(seed) for seed in range(20)]), claim.sequence, None
    while True:
        delivery = reader.read(more=True)
        names = [entry[1] for entry in delivery.entries]
        (columns, latest), sequence = next(prepared), sequence + 1
        packed = {
            "follows": str(sequence - 1),
            "sequence": str(sequence),
            "oldest": str(sequence),
            "request": "",
            "position": delivery.position,
            "consumed": str(delivery.consumed),
            "ids": delivery.ids,
            "fields": FIELDS,
            "columns": [names, *(column[: len(names)] for column in columns)],
            "latest": list(chain.from_iterable(zip(names, latest, strict=False))),
        } | dict.fromkeys(("rejections", "alerts", "gone", "spent_tombstones"), ())
        if sent and (verdict := COMMIT.receive(writing, claim.keys, *sent)) != b"ok":
            raise SystemExit(verdict)
        sent = (*head, msgpack.packb(packed, use_bin_type=False))
        COMMIT.send(writing, claim.keys, *sent)


if __name__ == "__main__":
    {"plain": plain, "river": river, "ceiling": ceiling}[sys.argv[1]](sys.argv[2])
