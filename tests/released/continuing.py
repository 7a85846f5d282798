"""Open a release's stored state in a real worker or a `Forecaster`, and give it further entries."""

import json
from types import SimpleNamespace

import numpy as np

from aftercast import Client, RejectedError
from aftercast.outlook import calendar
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


def recent_errors(run, series):
    """The recent MAE of each of a series' models and shadow rules."""
    view = json.loads(run.get(f"/api/state?series={series}")[1])
    return {one["name"]: one["mae"] for one in view["models"] + view["shadows"]}


def recent_values(run):
    """Each series' last hundred values or more, as they came."""
    return {
        row["series"]: row["values"] for row in json.loads(run.get("/api/overview?limit=48")[1])["series"]
    }


def continue_from(folder, source, entries, directory, config=""):
    """What a worker shows and publishes. `source` is `keys`, `export`, or None for no state at all."""
    with server(directory / "server") as (url, db):
        if source == "keys":
            write_keys(db, folder)
        elif source == "export":
            settings = directory / "settings.toml"
            settings.write_text(config)
            command("state", "import", folder / "export.state", "--redis", url, "--config", settings)
        with worker(directory, url, config) as run, Client(url) as client:
            opened, values, outlooks = views(run), recent_values(run), text(db.hgetall("outlooks"))
            latest = {name: client.latest(name) for name in text(db.hgetall("latest"))}
            send(db, entries)
            return SimpleNamespace(
                opened=opened,
                values=values,
                outlooks=outlooks,
                latest=latest,
                output=[text(fields) for _, fields in db.xrange("forecasts")],
                continued=views(run),
                errors={name: recent_errors(run, name) for name in opened},
                damaged=db.hkeys(f"{OWN}damaged"),
                alerts=[text(fields) for _, fields in db.xrange("alerts")],
                refreshed=text(db.hgetall("outlooks")),
                rejected=[text(fields) for _, fields in db.xrange("rejected")],
                lost=json.loads(run.get("/api/status")[1])["lost"],
            )


def update(forecaster, entries):
    """The forecasts and rejections that a `Forecaster` gives for the entries."""
    output, rejected = [], []
    for entry in entries:
        outside = {name[2:]: value for name, value in entry.items() if name.startswith("f.")}
        try:
            output.append(
                forecaster.update(entry["series"], entry.get("value"), entry.get("ts"), outside=outside)
            )
        except RejectedError as error:
            rejected.append({"series": entry["series"], "reason": error.reason})
    return SimpleNamespace(output=list(filter(None, output)), rejected=rejected)


def history_of(forecaster, series):
    """The length and the mean of a series' whole history. No public name gives its older steps."""
    copy = forecaster._engine.copy_of(series)
    if hasattr(copy, "history"):  # The fixtures are recorded by running this file under a release.
        values, _ = copy.history()
    else:
        values = calendar.history_of(copy.record(older=True))
    return [len(values), float(np.nanmean(values))]
