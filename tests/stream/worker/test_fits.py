"""A live worker on the ARIMA-grid profile, whose fits are held still by stopping their processes."""

import csv
import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.driving import seasonal_series
from tests.servers import COMMAND, environment, wait_for
from tests.stream.support import KEYS, publish, read

pytestmark = pytest.mark.skipif(not Path("/proc/self/task").is_dir(), reason="finds processes through /proc")

PROFILE = Path(__file__).parents[3] / "config" / "zou_yang.toml"
LEASE = 1.0


def entries_of(series, count, seed):
    return [
        {"series": series, "ts": str(10**9 + 3600 * step), "value": str(value)}
        for step, value in enumerate(seasonal_series(count, 24, seed))
    ]


def backtest(entries, directory):
    source, out = directory / "in.csv", directory / "out.csv"
    source.write_text("".join(",".join(row) + "\n" for row in [entries[0], *map(dict.values, entries)]))
    command = [*COMMAND, "backtest", source, "--config", PROFILE, "--out", out]
    done = subprocess.run(command, capture_output=True, text=True, env=environment())
    assert done.returncode == 0, done.stderr
    with out.open(newline="") as file:
        return [{k.encode(): v.encode() for k, v in row.items()} for row in csv.DictReader(file)]


def parents():
    """The parent of each process that has not ended."""
    found = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, parent = path.read_text().rpartition(")")[2].split()[:2]
            if state != "Z":
                found[int(path.parent.name)] = int(parent)
    return found


@contextmanager
def children_stopped(run):
    children = {pid for pid, parent in parents().items() if parent == run.process.pid}
    assert children
    try:
        for pid in children:
            os.kill(pid, signal.SIGSTOP)
        yield children
    finally:
        for pid in children:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGCONT)


def test_a_slow_fit_stops_nothing_else_and_a_kill_during_it_changes_no_output(
    redis_url, db, start_run, tmp_path
):
    # The profile asks for fits at values 30 and 50, and uses each five values later.
    slow, other = entries_of("slow", 60, seed=1), entries_of("other", 25, seed=2)
    fitted, meanwhile, held_up = slow[:40], slow[40:54] + other[:20], slow[54:] + other[20:]
    config = f"{PROFILE.read_text()}\n[worker]\nlease = {LEASE}"
    run = start_run(redis_url, config).ready()
    publish(redis_url, fitted)
    read(db, count=len(fitted))

    with children_stopped(run) as children:
        publish(redis_url, meanwhile)
        read(db, count=len(fitted + meanwhile))
        owner = db.get(KEYS.lease)
        assert owner
        publish(redis_url, held_up)
        until = time.monotonic() + 2.5 * LEASE
        while time.monotonic() < until:
            assert db.get(KEYS.lease) == owner
            assert [run.get(path)[0] for path in ("/healthz", "/readyz", "/metrics")] == [200] * 3
            time.sleep(0.05)
        assert db.xlen("forecasts") == len(fitted + meanwhile)
        run.kill()
    wait_for(lambda: children.isdisjoint(parents()), 20)

    run = start_run(redis_url, config)
    entries = fitted + meanwhile + held_up
    output = read(db, count=len(entries))
    assert output == backtest(entries, tmp_path)
    assert output[len(fitted + meanwhile)][b"leader"].startswith(b"arima")
    assert not db.exists("rejected")
    children = {pid for pid, parent in parents().items() if parent == run.process.pid}
    assert run.stop() == 0
    wait_for(lambda: children.isdisjoint(parents()), 20)
