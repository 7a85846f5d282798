"""The surface that shows only in use: streams, keys, metrics, routes, the log, and the commands' output."""

import json
import math
import random
import subprocess
from collections import defaultdict

from prometheus_client.parser import text_string_to_metric_families

from tests.released.support import OWN, command, text, worker
from tests.servers import COMMAND, environment, wait_for

# The models are listed, so that nothing here depends on the default bank.
MODELS = 'models = [{ kind = "naive" }, { kind = "ar", p = 1 }, { kind = "ar", p = 2 }]'
SETTINGS = f"""
log_format = "json"
max_series = 3
streams.channel_prefix = "forecast:"

[[profile]]
match = "plain*"
{MODELS}

[[profile]]
match = "full"
detail = true
horizon = 2
shadow = [{{ kind = "mean" }}]
tolerance = {{ mae = 0.001 }}
{MODELS}

[[profile]]
match = "watched"
models = [{{ kind = "drift" }}]
outlook = {{ ahead = "24h", quantiles = [0.1] }}
limit = {{ above = 1000, within = "24h" }}
alerts = ["anomaly", "limit"]
"""
ROWS, WATCHED_ROWS = 60, 96
MISTAKES = {
    "no series": {"value": 1},
    "an empty series": {"series": "", "value": 1},
    "no value": {"series": "plain"},
    "a word for a value": {"series": "plain", "value": "many"},
    "a word for a forecast": {"series": "plain", "value": 1, "f.planner": "many"},
    "a huge value": {"series": "plain", "value": "1e300"},
    "a word for a time": {"series": "plain", "value": 1, "ts": "soon"},
    "the last time again": {"series": "plain", "value": 1, "ts": 10**9 + 3600 * (ROWS - 1)},
    "an earlier time": {"series": "plain", "value": 1, "ts": 10**9},
    "a time far ahead": {"series": "plain", "value": 1, "ts": "9000-01-01"},
    "a huge field": {"series": "plain", "value": 1, "note": "x" * 100_000},
    "an unmatched series": {"series": "other", "value": 1},
    "one series too many": {"series": "plain.2", "value": 1},
}
ROUTES = (
    "/",
    "/healthz",
    "/readyz",
    "/metrics",
    "/api/status",
    "/api/series",
    "/api/series?search=full&offset=0&limit=200",
    "/api/series?limit=many",
    "/api/series?offset=many",
    "/api/state?series=full",
    "/api/state?series=watched",
    "/api/state?series=unknown",
    "/api/state",
    "/api/history?series=full",
    "/api/history?series=watched",
    "/api/overview",
    "/api/overview?search=watched&offset=0&limit=48",
    "/api/outlook?series=watched",
    "/api/outlook?series=watched&ahead=24h&quantiles=0.1,0.9",
    "/api/outlook?series=watched&ahead=soon",
    "/api/outlook?series=unknown",
    "/api/rejections",
)
JSON_TYPES = {dict: "object", list: "array", str: "string", bool: "boolean", int: "number", float: "number"}


def worker_items(directory, url, db):
    """One partition, with every optional field and metric."""
    # A snapshot that cannot be read makes the worker create its `damaged` key.
    db.hset(f"{OWN}state", mapping={"format": 1, "partitions": 1})
    db.hset(f"{OWN}snapshots", "broken", "not a snapshot")
    with worker(directory, url, SETTINGS) as run, db.pubsub(ignore_subscribe_messages=True) as channel:
        channel.subscribe("forecast:full")
        for entry in [*_rows("plain"), *_rows("full"), *_watched_rows(), *MISTAKES.values()]:
            db.xadd("observations", entry)
        sent = db.xlen("observations")
        wait_for(lambda: db.xlen("forecasts") + db.xlen("rejected") == sent)
        wait_for(
            lambda: sum(json.loads(run.get("/api/status")[1])["rejected"].values()) == db.xlen("rejected")
        )
        yield from _streams(db)
        yield from _alerts(db)
        yield from _json("outlooks", [json.loads(db.hget("outlooks", "watched"))])
        message = json.loads(wait_for(lambda: channel.get_message(timeout=0.1))["data"])
        yield "channel forecast:full", {"order": list(message)}
        # A backfill is stored at once, which makes the key `snapshots`.
        (directory / "history.csv").write_text("series,value\nplain,1\nplain,2\n")
        command("publish", directory / "history.csv", "--backfill", "--redis", url)
        yield from _keys(db)
        yield from _routes(run)
        yield from _metrics(run.get("/metrics")[1])
        yield "watch", {"order": _watch_header(url)}
        shown = command("show", "watched", "--json", "--quantiles", "0.1", "--redis", url)
        yield from _json("show --json", [json.loads(shown)])
        yield from _json("log", [json.loads(line) for line in run.log.splitlines()])


def partition_items(directory, url, db):
    """Two partitions, and no optional field. The CRC-32 of `plain` is odd, so it belongs to partition 1."""
    with worker(directory, url, f"streams.partitions = 2\n[[profile]]\n{MODELS}"):
        for partition in (0, 1):
            db.xadd(f"observations:{{{partition}}}", {"series": "plain", "value": 1})
        wait_for(lambda: db.keys("forecasts*") and db.keys("rejected*"))
        yield from _keys(db)
        ((_, forecast),) = db.xrange(db.keys("forecasts*")[0])
        yield "stream forecasts", {"order": list(text(forecast))}
        (latest,) = db.hvals(db.keys("latest*")[0])
        yield "fields of latest", {"order": list(json.loads(latest))}
        ((_, rejection),) = db.xrange(db.keys("rejected*")[0])
        yield "rejection of another partition's series", {"reason": text(rejection)["reason"]}


def file_items(directory):
    table, config, out = (directory / name for name in ("table.csv", "settings.toml", "out.csv"))
    # A file has one header, so the plain one needs settings in which no profile asks for more.
    for series, settings in (("plain", f"[[profile]]\n{MODELS}"), ("full", SETTINGS)):
        config.write_text(settings)
        lines = map(_line, _rows(series))
        table.write_text("series,ts,value\n" + "".join(lines) + f"{series},1001000000,1e300\n")
        scores = command("backtest", table, "--config", config, "--json", "--out", out)
        yield f"backtest --out, {series}", {"order": out.read_text().splitlines()[0].split(",")}
    yield from _json("backtest --json", [json.loads(scores)])
    yield from _json(
        "stability --json", [json.loads(command("stability", table, "--config", config, "--json"))]
    )
    table.write_text("series,ts,value\n" + "".join(map(_line, _watched_rows())))
    scores = command("backtest", table, "--config", config, "--json", "--ahead", 4)
    yield from _json("backtest --json --ahead", [json.loads(scores)])
    command("forecast", table, "--config", config, "--out", out)
    yield "forecast --out", {"order": out.read_text().splitlines()[0].split(",")}


def _rows(series):
    rng = random.Random(0)
    values = (50 + 10 * math.sin(step) + rng.gauss(0, 1) for step in range(ROWS))
    return [
        {"series": series, "ts": 10**9 + 3600 * step, "value": value} for step, value in enumerate(values)
    ]


def _watched_rows():
    """A climb that ends just short of its limit, with one deep fall on the way."""
    rng = random.Random(0)
    values = (10 * step - 500 * (step == 70) + rng.gauss(0, 1) for step in range(WATCHED_ROWS))
    return [
        {"series": "watched", "ts": 10**9 + 3600 * step, "value": value} for step, value in enumerate(values)
    ]


def _line(row):
    return f"{row['series']},{row['ts']},{row['value']}\n"


def _streams(db):
    newest = next(text(fields) for _, fields in db.xrevrange("forecasts") if fields[b"series"] == b"full")
    yield "stream forecasts", {"order": list(newest)}
    for field in ("models", "path"):
        yield from _json(f"field {field} of forecasts", [json.loads(newest.get(field, "null"))])
    yield "fields of latest", {"order": list(json.loads(db.hget("latest", "full")))}
    yield from _json("latest", [json.loads(db.hget("latest", "full"))])
    rejections = [text(fields) for _, fields in db.xrange("rejected")]
    yield "stream rejected", {"order": list(rejections[0])}
    for mistake, rejection in zip(MISTAKES, rejections, strict=False):
        yield f"rejection of {mistake}", {"reason": rejection.get("reason")}


def _alerts(db):
    """The first of each kind. A tolerance's has no `kind`."""
    first = {alert.get("kind"): alert for alert in (text(fields) for _, fields in db.xrevrange("alerts"))}
    for kind, alert in first.items():
        name = f"stream alerts, {kind}" if kind else "stream alerts"
        yield name, {"order": list(alert), "state": alert.get("state")}


def _keys(db):
    for key in sorted(db.keys()):
        kind = db.type(key).decode()
        groups = (
            [f"group {group['name'].decode()}" for group in db.xinfo_groups(key)] if kind == "stream" else []
        )
        yield f"key {key.decode()}", {"type": kind} | ({"includes": groups} if groups else {})


def _routes(run):
    for route in ROUTES:
        status, body = run.get(route)
        yield f"GET {route}", {"status": status}
        if body.startswith("{"):
            yield from _json(f"GET {route} > body", [json.loads(body)])


def _metrics(exposition):
    """Labels must stay exactly: a further one splits the time series that a query expects to be one."""
    for family in text_string_to_metric_families(exposition):
        labels = {label for sample in family.samples for label in sample.labels}
        values = [
            f"{label}={value}"
            for sample in family.samples
            for label, value in sample.labels.items()
            if label in ("reason", "state", "le", "step", "ahead")
        ]
        facts = {"type": family.type, "labels": sorted(labels)}
        name = family.name + "_total" * (family.type == "counter")
        yield f"metric {name}", facts | ({"includes": values} if values else {})


def _watch_header(url):
    with subprocess.Popen(
        [*COMMAND, "watch", "--redis", url], stdout=subprocess.PIPE, env=environment()
    ) as watch:
        try:
            return watch.stdout.readline().decode().split()
        finally:
            watch.kill()


def _json(name, values):
    """The type at each path through some JSON values. Null is an unknown number or text, and has none."""
    types = sorted({JSON_TYPES[type(value)] for value in values if value is not None})
    yield name, {"type": " or ".join(types)} if types else {}
    inner = defaultdict(list)
    for value in values:
        if isinstance(value, dict):
            for key, one in value.items():
                inner[key].append(one)
        elif isinstance(value, list):
            inner["each"] += value
    for key, found in inner.items():
        yield from _json(f"{name} > {key}", found)
