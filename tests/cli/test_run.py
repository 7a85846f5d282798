"""`aftercast run` as a process."""

import csv
import json
import random
import signal
import subprocess
import time

import pytest
import redis

from aftercast.stream.connection.embedded import running_url
from tests.servers import COMMAND, environment, system_redis, wait_for
from tests.shared import shared_file
from tests.stream.support import KEYS, observations, publish, read, unbroken


def command(*arguments):
    done = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, env=environment())
    assert done.returncode == 0, done.stderr


def answers(url):
    with redis.Redis.from_url(url, protocol=2) as client:
        try:
            return client.ping()
        except redis.ConnectionError:
            return False


@pytest.fixture(scope="module")
def backtested(tmp_path_factory):
    path, out = shared_file("accuracy/nab_open.csv"), tmp_path_factory.mktemp("backtest") / "out.csv"
    command("backtest", path, "--out", out)
    with out.open(newline="") as file:
        return path, [{k.encode(): v.encode() for k, v in row.items()} for row in csv.DictReader(file)]


@pytest.mark.parametrize("server", ["embedded", "redis-server"])
def test_live_output_equals_the_backtest_digit_for_digit(backtested, start_server, start_run, server):
    path, expected = backtested
    url = None if server == "embedded" else start_server(binary=system_redis()).url
    run = start_run(url).ready()
    command("publish", path, *(["--redis", url] if url else ["--config", run.config]))
    assert len(expected) == len(path.read_text().splitlines()) - 1
    with redis.Redis.from_url(url or run.embedded_url, protocol=2) as db:
        assert read(db, count=len(expected)) == expected
        assert not db.exists("rejected")
        assert db.xlen("observations") == len(expected) if url else db.xlen("observations") < 200
    wait_for(lambda: f"aftercast_observations_total {float(len(expected))}" in run.get("/metrics")[1])
    assert run.stop() == 0


def test_kill_9_at_random_moments_loses_and_repeats_nothing(redis_url, db, start_run):
    rng = random.Random(9)
    entries = observations(40_000, series=300)
    # Without ts, an entry that was learned twice would not be rejected as a duplicate.
    for entry in entries[::2]:
        entry["series"] += "-untimed"
        del entry["ts"]
    publish(redis_url, entries)
    config = "[worker]\nlease = 0.3\nbatch_size = 50"
    done = 0
    for _ in range(6):
        run = start_run(redis_url, config)
        wait_for(lambda goal=done + rng.randrange(1, 4000): db.xlen("forecasts") >= goal, 120)  # noqa: B008
        time.sleep(rng.uniform(0, 0.004))
        run.kill()
        done = db.xlen("forecasts")
    assert done < len(entries)
    assert db.hlen(KEYS.snapshots) > 0
    start_run(redis_url, config)

    def timeless(output):
        untimed = {b"ts": b"", b"target_ts": b""}
        return [entry | untimed if entry[b"series"].endswith(b"-untimed") else entry for entry in output]

    assert timeless(read(db, count=len(entries))) == timeless(unbroken(entries))
    assert not db.exists("rejected")


def test_a_worker_paused_past_its_lease_does_no_harm(redis_url, db, start_run, start_worker):
    entries = observations(20_000)
    publish(redis_url, entries)
    run = start_run(redis_url, "[worker]\nlease = 0.3\nbatch_size = 20")
    wait_for(lambda: db.xlen("forecasts"), 120)
    run.process.send_signal(signal.SIGSTOP)
    successor = start_worker(worker={"batch_size": 20})
    wait_for(lambda: successor.status.accepted)
    run.process.send_signal(signal.SIGCONT)
    assert read(db, count=len(entries)) == unbroken(entries)
    wait_for(lambda: "Standing by" in run.log)


def test_sigterm_commits_what_was_read_and_frees_the_lease(redis_url, db, start_run):
    publish(redis_url, observations(20_000))
    run = start_run(redis_url, "[worker]\nbatch_size = 10", ["--log-format", "json"])
    wait_for(lambda: db.xlen("forecasts"), 120)
    assert run.stop() == 0
    assert db.xlen("forecasts") < 20_000
    assert db.xpending("observations", "aftercast")["pending"] == 0
    assert not db.exists(KEYS.lease)
    assert {json.loads(line)["level"] for line in run.log.splitlines()} == {"info"}


def test_sighup_stops_it_cleanly_and_says_why_even_if_it_comes_twice(redis_url, db, start_run):
    run = start_run(redis_url).ready()
    db.client_pause(500)
    run.process.send_signal(signal.SIGHUP)
    wait_for(lambda: run.get("/readyz")[1] != "ok\n")
    run.process.send_signal(signal.SIGHUP)
    assert run.process.wait(30) == 0
    assert "WARNING Stopping on SIGHUP" in run.log
    assert not db.exists(KEYS.lease)


def test_under_nohup_it_goes_on_and_its_log_names_the_keys_that_do_nothing(redis_url, db, start_run):
    config = '[[profile]]\nceiling = 80\nlimit = { above = 90, within = "1h" }'
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        run = start_run(redis_url, f"streams = {{ partitions = 2 }}\n{config}").ready()
    finally:
        signal.signal(signal.SIGHUP, before)
    run.process.send_signal(signal.SIGHUP)
    publish(redis_url, [{"series": f"s{k}", "value": "1"} for k in range(10)], streams={"partitions": 2})
    wait_for(lambda: sum(map(db.xlen, db.keys("forecasts*"))) == 10)
    assert run.stop() == 0
    conflict, untimed = (line for line in run.log.splitlines() if "WARNING" in line)
    assert "limit: no forecast passes the ceiling of 80" in conflict
    assert "limit.within: 1h is a duration, but the series has no times" in untimed


def test_a_second_interrupt_exits_at_once(redis_url, db, start_run):
    run = start_run(redis_url).ready()
    db.client_pause(4000)  # The clean stop now has to wait for Redis.
    run.process.send_signal(signal.SIGINT)
    wait_for(lambda: run.get("/readyz")[1] == "stopping\n")
    run.process.send_signal(signal.SIGINT)
    assert run.process.wait(30) == 130


def test_the_embedded_server_ends_with_the_worker_however_that_ends(start_run):
    entries = observations(200)
    for end, stop in ((100, "kill"), (200, "stop")):
        run = start_run(config="[worker]\nlease = '1h'").ready()
        url = run.embedded_url
        assert url in run.log
        publish(url, entries[end - 100 : end])
        with redis.Redis.from_url(url, protocol=2) as db:
            assert read(db, count=end) == unbroken(entries[:end])
        getattr(run, stop)()
        wait_for(lambda url=url: not answers(url))
        assert running_url(run.data) is None


def test_the_worker_fails_when_its_embedded_server_dies(start_run):
    run = start_run().ready()
    with redis.Redis.from_url(run.embedded_url, protocol=2) as db:
        db.shutdown()
    assert run.process.wait(30) == 1
    assert "The embedded server has stopped" in run.log


@pytest.mark.parametrize("credentials", [":hunter2@", "nobody:hunter2@", ""])
def test_a_wrong_password_exits_clearly_and_is_in_no_log(start_server, start_run, credentials):
    server = start_server("--requirepass", "right")
    run = start_run(f"redis://{credentials}127.0.0.1:{server.port}")
    assert run.process.wait(60) == 1
    assert "password is wrong or missing" in run.log
    assert "hunter2" not in run.log
    assert "Traceback" not in run.log


def test_a_silent_url_is_retried_and_never_replaced(start_server, start_run):
    server = start_server()
    server.stop()
    run = start_run(server.url)
    wait_for(lambda: "keep trying" in run.get("/readyz")[1], 120)
    assert (run.get("/healthz")[0], run.get("/readyz")[0]) == (200, 503)
    server.start()
    run.ready()
    assert not run.data.exists()


@pytest.mark.parametrize(
    ("config", "key"),
    [
        ("[[profile]]\nseason = 0", "season"),
        ("[[profile]]\nseason = -1", "season"),
        ("[streams]\npartitons = 2", "partitons"),
    ],
)
def test_a_bad_setting_fails_the_start_naming_the_key(start_run, config, key):
    run = start_run(config=config)
    assert run.process.wait(60) == 2
    assert key in run.log
