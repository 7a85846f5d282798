"""Record a format's fixture: `python -m tests.released.record`. A file that exists is never written again."""

import base64
import json
import tempfile
import tomllib
from pathlib import Path

import redis

from aftercast import models, rules
from aftercast.driver import fit_pool
from aftercast.engine.settings import EngineSettings
from aftercast.engine.state.layout import Kind, Layout
from aftercast.stream.storage import snapshot_schedule
from aftercast.stream.storage.records import FORMAT
from tests.servers import Server
from tests.stream.admin.support import describe, export
from tests.stream.support import KEYS, Live, observations, publish, read

FOLDER = Path(__file__).parent / f"v{FORMAT}"
SAVED = 350


def part_sizes():
    """The shape of each part of every kind of model and rule at its defaults, for season 24, horizon 2."""
    bank = [{"kind": kind} | ({"name": "x"} if kind == "external" else {}) for kind in models.KINDS]
    profiles = [{"models": [model], "tolerance": {"mae": 1}} for model in bank]
    profiles += [{"models": [{"kind": "arima"}], "rule": {"kind": kind}} for kind in rules.KINDS]
    return {
        part.name: list(part[1:])
        for profile in EngineSettings(profile=profiles, horizon=2).resolved()
        for part in Layout(profile, Kind(24)).stored.parts
        if not part.name.startswith(("history", "panels"))  # These follow the bank, and may change size.
    }


def _text(fields, encode=bytes):
    return {name.decode(): encode(value).decode() for name, value in fields.items()}


def _write(name, content):
    with (FOLDER / name).open("x") as file:
        file.write(json.dumps(content, indent=1) + "\n")


def _record(url, db):
    tables, entries = tomllib.loads((FOLDER / "settings.toml").read_text()), observations(SAVED + 30, 3)
    snapshot_schedule.CYCLE = 1
    worker = Live(url, **tables)
    for number, entry in enumerate(entries[:SAVED]):
        db.xadd(KEYS.input, entry, id=f"{1_600_000_000_000 + number}-0")
    read(db, count=SAVED)
    worker.stop()
    hashes = {
        KEYS.state: db.hgetall(KEYS.state) | {b"owner": b"worker"},
        KEYS.snapshots: db.hgetall(KEYS.snapshots),
        KEYS.latest: db.hgetall(KEYS.latest),
    }
    journal = {i.decode(): _text(fields, base64.b64encode) for i, fields in db.xrange(KEYS.journal)}
    hashes = {key: _text(fields, base64.b64encode) for key, fields in hashes.items()}
    _write("keys.json", {"hashes": hashes, "streams": {KEYS.journal: journal}})
    export(url, FOLDER / "export.state", **tables)
    view = describe(url, "s2", **tables)
    worker = Live(url, **tables)
    publish(url, entries[SAVED:])
    output = list(map(_text, read(db, count=len(entries))[SAVED:]))
    worker.stop()
    clock = {name: getattr(view, name) for name in ("n", "step", "season", "ts", "target_ts", "value")}
    shadow = describe(url, "s0", **tables).shadows[0].forecast
    _write("next.json", {"s2": clock, "input": entries[SAVED:], "output": output, "shadow": shadow})


if __name__ == "__main__":
    _write("parts.json", {name: " ".join(map(str, shape)) for name, shape in part_sizes().items()})
    with tempfile.TemporaryDirectory() as directory:
        server = Server(Path(directory))
        server.start()
        try:
            _record(server.url, redis.Redis.from_url(server.url, protocol=2))
        finally:
            server.stop()
            fit_pool.shut_down()
