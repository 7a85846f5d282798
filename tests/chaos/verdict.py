"""Comparing what Redis holds after the run with the input and its backtest."""

import csv
import json
import subprocess
from itertools import zip_longest

from aftercast.stream.connection.keys import partition_of
from aftercast.stream.connection.link import pairs
from tests.servers import COMMAND, environment


def backtest(entries, directory):
    """The path of `aftercast backtest`'s output for the sound entries. It would sort a late one in."""
    source, out = directory / "input.csv", directory / "backtest.csv"
    with source.open("w") as file:
        file.write("series,ts,value\n")
        file.writelines(f"{entry.series},{entry.ts},{entry.value}\n" for entry in entries if not entry.reason)
    command = [*COMMAND, "backtest", source, "--out", out]
    done = subprocess.run(command, capture_output=True, text=True, env=environment(), timeout=600)
    assert done.returncode == 0, done.stderr
    return out


def differences(link, all_keys, entries, id_of, backtested):
    """Yield the first difference in each key that has one."""
    homes = {series: partition_of(series, len(all_keys)) for series in {entry.series for entry in entries}}
    for partition, keys in enumerate(all_keys):
        ours = [(id_of(i), entry) for i, entry in enumerate(entries) if homes[entry.series] == partition]
        yield from compare(
            keys.input,
            ((entry_id, *fields[1::2]) for entry_id, fields in _stream(link, keys.input)),
            ((entry_id, entry.series, entry.ts, entry.value) for entry_id, entry in ours),
        )
        rejections = (pairs(fields) for _, fields in _stream(link, keys.rejected))
        yield from compare(
            keys.rejected,
            ((rejection["id"], rejection["reason"]) for rejection in rejections),
            ((entry_id, entry.reason) for entry_id, entry in ours if entry.reason),
        )
        with backtested.open(newline="") as file:
            rows = csv.reader(file)
            header = next(rows)
            expected = [row for row in rows if homes[row[0]] == partition]
        yield from compare(
            keys.output,
            ((fields[::2], fields[1::2]) for _, fields in _stream(link, keys.output)),
            ((header, row) for row in expected),
        )
        newest = {row[0]: dict(zip(header, row, strict=True)) for row in expected}
        latest = pairs(link.call("HGETALL", keys.latest))
        yield from compare(
            keys.latest,
            (json.loads(latest[series], parse_int=str, parse_float=str) for series in sorted(latest)),
            (newest[series] for series in sorted(newest)),
        )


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
