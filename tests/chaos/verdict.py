"""Comparing what Redis holds after the run with the input and its backtest."""

import csv
import json
import subprocess
from collections import defaultdict
from itertools import takewhile, zip_longest

from aftercast.stream.connection.keys import partition_of
from aftercast.stream.connection.link import pairs
from tests.chaos.workload import IGNORED, PROFILES, write_csv
from tests.servers import COMMAND, environment


def backtest(entries, directory, name):
    """The path of `aftercast backtest`'s output for the sound entries, which it sorts by time."""
    source, out, config = (directory / f"{name}.{ending}" for ending in ("in.csv", "out.csv", "toml"))
    config.write_text(PROFILES)
    command = [*COMMAND, "backtest", write_csv(source, entries), "--out", out, "--config", config]
    command += [f"--ignore={start}/{end}" for start, end in IGNORED]
    done = subprocess.run(command, capture_output=True, text=True, env=environment(), timeout=600)
    assert done.returncode == 0, done.stderr
    return out


def backtests(entries, history, directory):
    """That of the entries, and that of the backfilled series with their history first."""
    filled = [entry for entry in entries if "filled" in entry.series]
    return backtest(entries, directory, "live"), backtest(history + filled, directory, "filled")


def differences(link, all_keys, entries, id_of, backtested, mended):
    """Yield the first difference in each key that has one. `mended` has rows in place of the backtest's."""
    homes = {series: partition_of(series, len(all_keys)) for series in {entry.series for entry in entries}}
    for partition, keys in enumerate(all_keys):
        ours = [(id_of(i), entry) for i, entry in enumerate(entries) if homes[entry.series] == partition]
        yield from compare(
            keys.input,
            ((entry_id, *fields[1::2]) for entry_id, fields in _stream(link, keys.input)),
            ((entry_id, *entry.fields()[1::2]) for entry_id, entry in ours),
        )
        rejections = (pairs(fields) for _, fields in _stream(link, keys.rejected))
        yield from compare(
            keys.rejected,
            ((rejection["id"], rejection["reason"]) for rejection in rejections),
            ((entry_id, entry.reason) for entry_id, entry in ours if entry.reason),
        )
        (header, live), (_, filled) = (_by_series(path, homes, partition) for path in backtested)
        live |= {series: rows for series, rows in mended.items() if homes[series] == partition}
        found, order = defaultdict(list), []
        for _, fields in _stream(link, keys.output):
            found[fields[1]].append(fields[1::2])
            order.append((fields[::2], fields[1], fields[3]))
        for series in sorted(live.keys() | found.keys()):
            expected = (
                switched(found[series], live[series], filled[series]) if series in filled else live[series]
            )
            yield from compare(f"{keys.output} of {series}", found[series], expected)
        # Across series, the order is the input's where each entry yields its own output.
        yield from compare(
            keys.output,
            (item for item in order if item[1].startswith("plain")),
            (
                (header, e.series, f"{e.ts}000")
                for _, e in ours
                if e.series.startswith("plain") and not e.reason
            ),
        )
        newest = {name: dict(zip(header, rows[-1], strict=True)) for name, rows in (live | filled).items()}
        latest = pairs(link.call("HGETALL", keys.latest))
        yield from compare(
            keys.latest,
            (json.loads(latest[series], parse_int=str, parse_float=str) for series in sorted(latest)),
            (newest[series] for series in sorted(newest)),
        )


def switched(found, before, after):
    """A backfilled series' rows: those without its history, and from some time on those with it."""
    same = sum(1 for _ in takewhile(lambda pair: pair[0] == pair[1], zip(found, before[:-1], strict=False)))
    return before[:same] + [row for row in after if int(row[1]) >= int(before[same][1])]


def _by_series(path, homes, partition):
    with path.open(newline="") as file:
        rows, found = csv.reader(file), defaultdict(list)
        header = next(rows)
        for row in rows:
            if homes[row[0]] == partition:
                found[row[0]].append(row)
    return header, found


def compare(key, found, expected):
    for index, (one, other) in enumerate(zip_longest(found, expected)):
        if one != other:
            yield f"{key}, item {index}: found {one}, expected {other}"
            return


def _stream(link, key):
    start = b"-"
    while page := link.call("XRANGE", key, start, "+", "COUNT", 5000):
        for entry_id, fields in page:
            yield entry_id.decode(), list(map(bytes.decode, fields))
        start = b"(" + page[-1][0]
