"""Open a release's stored state in a real worker, and give it further entries."""

import json
from types import SimpleNamespace

from aftercast import Client
from tests.released.support import OWN, command, server, text, worker, write_keys
from tests.servers import wait_for


def send(db, entries):
    """Add entries, each under its `id`, and wait until the worker has committed the last."""
    with db.pipeline(transaction=False) as pipeline:
        for entry in entries:
            pipeline.xadd("observations", {k: v for k, v in entry.items() if k != "id"}, id=entry["id"])
        pipeline.execute()
    wait_for(lambda: db.hget(f"{OWN}state", "position") == entries[-1]["id"].encode())


def views(run):
    """Each series as `/api/state` gives it, without the lists of models and shadows."""
    names = sorted(row["series"] for row in json.loads(run.get("/api/series")[1])["series"])
    found = {name: json.loads(run.get(f"/api/state?series={name}")[1]) for name in names}
    return {name: {k: v for k, v in view.items() if not isinstance(v, list)} for name, view in found.items()}


def continue_from(folder, source, entries, directory):
    """What a worker shows and publishes. `source` is `keys`, `export`, or None for no state at all."""
    with server(directory / "server") as (url, db):
        if source == "keys":
            write_keys(db, folder)
        elif source == "export":
            command("state", "import", folder / "export.state", "--redis", url)
        with worker(directory, url) as run, Client(url) as client:
            opened = views(run)
            latest = {name: client.latest(name) for name in text(db.hgetall("latest"))}
            send(db, entries)
            return SimpleNamespace(
                opened=opened,
                latest=latest,
                output=[text(fields) for _, fields in db.xrange("forecasts")],
                continued=views(run),
                damaged=db.hkeys(f"{OWN}damaged"),
                rejected=db.xrange("rejected"),
                lost=json.loads(run.get("/api/status")[1])["lost"],
            )
