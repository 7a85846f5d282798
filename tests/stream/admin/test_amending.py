"""`ignore` and `correct` on live workers. Expected output is the library's, given the same requests."""

import asyncio
import tomllib
from datetime import UTC, datetime

import pytest
from typer.testing import CliRunner

from aftercast import AsyncClient, Client, Forecaster, StreamError
from aftercast.cli import app
from aftercast.stream.admin import asking
from aftercast.stream.storage import snapshot_schedule
from tests.servers import wait_for
from tests.stream.admin.support import export, load
from tests.stream.admin.test_check import guarded, login  # noqa: F401
from tests.stream.support import KEYS, observations, publish, read

ENTRIES = observations(900, series=4)
NAMES = [f"s{number}" for number in range(4)]
PROFILES = """
profile = [{ match = "s1", grace = "3h" }, { match = "s2", bucket = "sum", step = "2h" }, {}]
"""


def at(step):
    return 10**9 + 3600 * step


def amend(target):
    """A span in the past, one that reaches into the future, one that is taken back, and a correction."""
    return [
        target.ignore("s*", at(20), at(30)),
        target.ignore("s[12]", at(90), at(150)),
        target.ignore("*", at(25), at(200)),
        target.ignore("*", at(25), at(200), remove=True),
        target.correct("s0", 77.0, at(60)),
    ]


def learn(forecaster, entries):
    for entry in entries:
        forecaster.update(entry["series"], float(entry["value"]), entry["ts"])


def state(target):
    return [target.outlook(name, 3).model_dump_json() for name in NAMES]


def test_requests_last_through_a_recovery_and_a_move_to_other_partitions(
    redis_url, db, start_worker, monkeypatch, tmp_path
):
    # No snapshot is taken, so each recovery must replay the edits and the ignored entries.
    monkeypatch.setattr(snapshot_schedule, "BYTES_PER_COMMIT", 0)
    two, three = ({"streams": {"partitions": count}, **tomllib.loads(PROFILES)} for count in (2, 3))
    (config := tmp_path / "profiles.toml").write_text(PROFILES)
    library, worker = Forecaster(config=config), start_worker(**two).ready()
    with Client(redis_url) as client:
        publish(redis_url, ENTRIES[:400], **two)
        learn(library, ENTRIES[:400])
        assert amend(client) == amend(library)  # They wait for the entries that were sent before them.
        assert state(client) == state(library)
        assert client.latest("s0").forecast == library.outlook("s0", 1).to_frame().forecast.iloc[0]
        worker.stop()
        worker = start_worker(**two).ready()
        publish(redis_url, ENTRIES[400:500], **two)
        learn(library, ENTRIES[400:500])
        assert client.correct("s3", 5, at(100)) == library.correct("s3", 5, at(100))
    worker.stop()
    export(redis_url, file := tmp_path / "state", **two)
    assert state(Forecaster.load(file)) == state(library)
    assert Forecaster.load(file).ignored() == library.ignored()
    load(redis_url, file, replace=True, **three)
    start_worker(**three).ready()
    publish(redis_url, ENTRIES[500:], **three)
    learn(library, ENTRIES[500:])
    with Client(redis_url) as client:
        assert client.ignored() == library.ignored()
        wait_for(lambda: state(client) == state(library), 20)


def test_stored_formats_rise_only_while_there_are_spans(redis_url, db, start_worker, tmp_path):
    def versions():
        export(redis_url, tmp_path / "state")
        return db.hget(KEYS.state, "format"), (tmp_path / "state").read_bytes()[8]

    async def ask(**keywords):
        async with AsyncClient(redis_url) as client:
            await client.ignore("*", at(1), at(2), **keywords)
            return await client.ignored()

    start_worker().ready()
    assert versions() == (b"1", 2)
    assert asyncio.run(ask()) == [("*", *(datetime.fromtimestamp(at(step), UTC) for step in (1, 2)))]
    assert versions() == (b"101", 4)
    assert asyncio.run(ask(remove=True)) == []
    assert versions() == (b"1", 2)


def test_values_without_times_are_ignored_by_their_arrival(redis_url, db, start_worker):
    start_worker().ready()
    with Client(redis_url) as client:
        client.ignore("s", at(2), at(4))
    for step, value in enumerate([5, 5, 0, 0, 5]):
        db.xadd("observations", {"series": "s", "value": value}, id=f"{1000 * at(step)}-0")
    assert [entry[b"forecast"] for entry in read(db, count=5)] == [b"5.0"] * 5


def test_the_commands_work_with_the_documented_permissions(guarded, start_worker, monkeypatch):  # noqa: F811
    def run(*arguments, user="worker", status=0):
        result = CliRunner().invoke(app, [*arguments, "--redis", login(url, user)], catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        return result.output

    (url, db), span = guarded, "2001-09-09T05:00/2001-09-09T08:00"
    monkeypatch.setattr(asking, "VACANT_SECONDS", 0)
    with Client(url) as client, pytest.raises(StreamError, match="No worker is serving"):
        client.ignore("*", at(0), at(1))
    db.execute_command("ACL", "SETUSER", "worker", "+ping")
    start_worker(login(url, "worker")).ready()
    publish(url, ENTRIES[:100])
    assert run("ignore", "s*", span).endswith("to 2001-09-09T08:00:00: 12 past values set aside.\n")
    assert run("ignore", user="reader") == "2001-09-09T05:00:00/2001-09-09T08:00:00  s*\n"
    assert "permission" in run("ignore", "s1", span, user="producer", status=1)
    assert "is not an ignored span" in run("ignore", "s1", span, "--remove", status=1)
    assert run("ignore", "s*", span, "--remove").endswith("12 past values restored.\n")
    assert run("correct", "s1", "-3.5", str(at(5))).endswith(" is now -3.5.\n")
    assert "holds no value at" in run("correct", "s1", "1", "1999-01-01", status=1)
    assert "is not START/END" in run("ignore", "s1", "2001-09-09", status=2)
