"""The Numenta Anomaly Benchmark's streams, and its standard score (Lavin & Ahmad 2015)."""

from collections.abc import Iterator, Sequence
from math import exp
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from aftercast.compiled.arrays import Floats

FALSE_FLAG = 0.11


class Stream(NamedTuple):
    name: str
    #: In epoch seconds.
    ts: Floats
    values: Floats
    #: The first and the last row of each labelled window.
    windows: list[tuple[int, int]]


class Tally(NamedTuple):
    points: float
    found: int
    false_flags: int


def streams(folder: Path) -> Iterator[Stream]:
    rows = pd.read_csv(folder / "nab.csv.gz", parse_dates=["ts"])
    labels = pd.read_csv(folder / "windows.csv", parse_dates=["start", "end"])
    for name, given in rows.groupby("series"):
        kept = given[~(given.ts <= given.ts.cummax().shift())]
        own = labels[labels.series == name]
        firsts, ends = kept.ts.searchsorted(own.start), kept.ts.searchsorted(own.end, side="right")
        windows = sorted(zip(firsts.tolist(), (ends - 1).tolist(), strict=True))
        seconds = kept.ts.dt.as_unit("s").astype("int64").to_numpy(float)
        yield Stream(str(name), seconds, kept.value.to_numpy(float), windows)


def tally(flags: Sequence[int], stream: Stream) -> Tally:
    """`flags` are rows, in order."""
    flags = [row for row in flags if row >= min(int(0.15 * len(stream.values)), 750)]
    points, found, false_flags = 0.0, 0, 0
    for first, last in stream.windows:
        hit = next((row for row in flags if first <= row <= last), None)
        points += -1 if hit is None else _sigmoid((hit - last - 1) / (last - first + 1)) / _sigmoid(-1)
        found += hit is not None
    for row in flags:
        first, last = max((w for w in stream.windows if w[0] <= row), default=(0, -1))
        if row > last:
            points += FALSE_FLAG * (_sigmoid((row - last) / (last - first)) if last >= 0 else -1)
            false_flags += 1
    return Tally(points, found, false_flags)


def score(tallies: Sequence[Tally], windows: int) -> float:
    return float(50 * (np.sum([one.points for one in tallies]) / windows + 1))


def _sigmoid(x: float) -> float:
    return -1.0 if x > 3 else 2 / (1 + exp(5 * x)) - 1
