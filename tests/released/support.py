"""What the recorders and the tests share. It uses only public ways in, so it runs against any release."""

import base64
import json
import subprocess
from contextlib import contextmanager
from pathlib import Path

import redis

from tests.servers import COMMAND, Run, Server, environment

#: One folder for each recorded release. Its files never change.
RELEASES = [Path(__file__).parent / name for name in ["f0ae505", "972600c"]]
#: The start of the names of the worker's own keys, with the default settings.
OWN = "aftercast:observations:aftercast:"


@contextmanager
def server(directory):
    """The URL and a client of a new server."""
    started = Server(directory)
    started.start()
    try:
        with redis.Redis.from_url(started.url, protocol=2) as db:
            yield started.url, db
    finally:
        started.stop()


@contextmanager
def worker(directory, url, config=""):
    """An `aftercast run` process that is ready."""
    run = Run(directory, url, config)
    try:
        yield run.ready()
    finally:
        run.kill()


def command(*arguments):
    """The standard output of an `aftercast` command that succeeds."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        env=environment(),
        timeout=180,
    )
    assert done.returncode == 0, f"aftercast {arguments[0]}: {done.stderr}"
    return done.stdout


def text(fields, encode=bytes):
    return {name.decode(): encode(value).decode() for name, value in fields.items()}


def read_keys(db, *hashes):
    """The worker's state and these further hashes, in the form that `write_keys` takes from keys.json."""
    found = {key: db.hgetall(key) for key in (f"{OWN}state", f"{OWN}snapshots", *hashes)}
    found[f"{OWN}state"][b"owner"] = b"worker"  # In place of the host's name.
    journal = {i.decode(): text(fields, base64.b64encode) for i, fields in db.xrange(f"{OWN}journal")}
    return {
        "hashes": {key: text(fields, base64.b64encode) for key, fields in found.items()},
        "streams": {f"{OWN}journal": journal},
    }


def write_keys(db, folder):
    keys = json.loads((folder / "keys.json").read_text())
    for key, fields in keys["hashes"].items():
        db.hset(key, mapping={name: base64.b64decode(value) for name, value in fields.items()})
    for key, entries in keys["streams"].items():
        assert entries
        for entry_id, fields in entries.items():
            db.xadd(key, {name: base64.b64decode(value) for name, value in fields.items()}, id=entry_id)


def write_json(path, tables):
    """Write a new file of named tables, with one line for each row."""

    def lines(table):
        if isinstance(table, list):
            return "[\n" + ",\n".join(f"  {json.dumps(row)}" for row in table) + "\n ]"
        rows = (f"  {json.dumps(name)}: {json.dumps(row)}" for name, row in table.items())
        return "{\n" + ",\n".join(rows) + "\n }"

    with path.open("x") as file:
        file.write(
            "{\n" + ",\n".join(f' "{name}": {lines(table)}' for name, table in tables.items()) + "\n}\n"
        )
