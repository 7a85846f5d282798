"""Record state that a release stores with its default settings, and how it goes on from that state.

From the project's root, with no `AFTERCAST_*` variable set and the release checked out in $RELEASE:

    PYTHONPATH=$RELEASE/worker:. python -P -m tests.released.record_state tests/released/NAME

A file that exists is never written again.
"""

import math
import random
import sys
import tempfile
from itertools import count
from pathlib import Path

from tests.released.continuing import continue_from, send, views
from tests.released.support import OWN, command, read_keys, server, worker, write_json

#: Observations that earn every series a snapshot on the default schedule.
FILLER = 60_000


def simulate():
    """The entries to be held in snapshots, those to be only in the journal, and those that come later."""
    rng = random.Random(0)

    def series(name, steps, period, time=None):
        for step in steps:
            value = 100 + 0.02 * step + 20 * math.sin(math.tau * step / period) + rng.gauss(0, 1)
            value += 8 * math.cos(3 * math.tau * step / period)
            yield {"series": name, "value": f"{value:.3f}"} | ({"ts": time(step)} if time else {})

    def every(seconds):
        return lambda step: str(10**9 + seconds * step)

    def month(step):
        return f"{2005 + step // 12}-{step % 12 + 1:02}-01"

    saved = [
        *series("hourly", [*range(200), *range(207, 400)], 24, every(3600)),
        *series("monthly", range(96), 12, month),
        *series("untimed", range(200), 5),
        *series("young", range(1), 288, every(300)),
    ]
    journalled = [
        *series("hourly", [*range(400, 404), *range(406, 410)], 24, every(3600)),
        *series("untimed", range(200, 205), 5),
        *series("journal_only", range(70), 7, every(86_400)),
    ]
    later = [
        *series("hourly", [*range(410, 422), *range(425, 437)], 24, every(3600)),
        *series("monthly", range(96, 108), 12, month),
        *series("untimed", range(205, 217), 5),
        *series("young", range(1, 13), 288, every(300)),
        *series("journal_only", range(70, 82), 7, every(86_400)),
    ]
    return saved, journalled, later


def numbered(*groups):
    """An entry without `ts` takes its time from its ID, so IDs are fixed too."""
    ids = count(1_600_000_000_000)
    return [[{"id": f"{next(ids)}-0"} | entry for entry in entries] for entries in groups]


def store(folder, directory, saved, journalled, later, config=""):
    """Write keys.json and export.state. Gives the later entries, and how the release went on with them."""
    filler = [{"series": "filler", "value": "1"}] * FILLER
    saved, filler, journalled, later = numbered(saved, filler, journalled, later)
    with server(directory / "recording") as (url, db), worker(directory, url, config) as run:
        send(db, saved)
        send(db, filler)
        command("state", "reset", "filler", "--redis", url, "--config", run.config)
        send(db, journalled)
        stored = views(run)
        assert run.stop() == 0
        assert set(db.hkeys(f"{OWN}snapshots")) == {entry["series"].encode() for entry in saved}
        write_json(
            folder / "keys.json", read_keys(db, "latest", *(key.decode() for key in db.keys("outlooks")))
        )
        command("state", "export", folder / "export.state", "--redis", url, "--config", run.config)
    result = continue_from(folder, "keys", later, directory, config)
    assert result.opened == stored
    return later, result


def record(folder, directory):
    later, result = store(folder, directory, *simulate())
    assert not result.opened["young"]["step"]
    tables = {"opened": result.opened, "input": later, "output": result.output, "continued": result.continued}
    write_json(folder / "next.json", tables)


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        record(target, Path(scratch))
