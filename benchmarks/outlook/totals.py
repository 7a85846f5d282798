"""Totals and means on simulated series and on the public daily and hourly tasks, and what a total costs.

python -m benchmarks.outlook.totals [DRAWS [SEED]]
"""

import sys
import time

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import Request
from benchmarks.outlook.tasks import LEVELS, copies, futures, tasks
from tests.driving import make_batch, make_engine, seasonal_series

AHEAD = 28
PERCENTILES = tuple(np.arange(1, 100) / 100)
PUBLIC = ("_D", "_H", "m4_hourly", "epf_be", "epf_de", "car_parts")


def carried(rng, count, share):
    return lfilter([1], [1, -share], rng.normal(size=count + 300))[300:]


#: Each draws so many daily values, given a weekly pattern.
KINDS = {
    "slow movers": lambda rng, n, week: rng.poisson(np.exp(rng.uniform(-3, 0)) * week),
    "slow and drifting": lambda rng, n, _: rng.poisson(
        np.exp(rng.uniform(-2.5, 0) + carried(rng, n, 0.99) / 14)
    ),
    "lumpy": lambda rng, n, _: (
        (rng.random(n) < rng.uniform(0.05, 0.5)) * np.ceil(rng.lognormal(3, rng.uniform(0.3, 1.2), n))
    ),
    "skewed": lambda rng, n, _: rng.lognormal(3, rng.uniform(0.5, 1.4), n),
    "seasonal": lambda rng, n, week: (
        100 * week + rng.uniform(2, 15) * carried(rng, n, rng.choice([0, 0, 0.5]))
    ),
    "wandering": lambda rng, n, _: 500 + 3 * carried(rng, n, 1) + rng.choice([0, 3, 10]) * rng.normal(size=n),
    "slow to return": lambda rng, n, _: 200 + 5 * carried(rng, n, rng.uniform(0.6, 0.97)),
}


def simulated(kind, rng, draws):
    """Each series' state, and the values that follow."""
    engine = make_engine()
    for _ in range(draws):
        count = int(rng.choice([90, 200, 400, 800]))
        week = 1 + rng.uniform(0, 0.5) * np.resize(rng.uniform(-1, 1, 7), count + AHEAD)
        values = KINDS[kind](rng, count + AHEAD, week).astype(float)
        engine.process(make_batch(values[:count], ts=86_400 * (18_000 + np.arange(count))))
        yield engine.copy_of("s"), values[count:]
        engine.remove("s")


def public(chosen):
    for task in chosen:
        for (copy, skipped), values in zip(copies(task), futures(task), strict=True):
            if not (skipped or np.isnan(values).any()):
                yield copy, values


def loss(actual, deciles):
    return np.maximum(LEVELS * (actual - deciles), (LEVELS - 1) * (actual - deciles)).mean()


def scores(cases):
    """Of the whole outlook's total and of each quarter's. Losses are in units of the series' spread."""
    rng, rows, sold, expected = np.random.default_rng(0), [], 0.0, 0.0
    for copy, values in cases:
        for per in (len(values), len(values) // 4):
            outlook = compute_outlook(copy, Request(len(values), PERCENTILES, per=per))
            steps, totals = (np.array(list(one.quantiles.values())) for one in (outlook, outlook.totals))
            for period, start in enumerate(range(0, len(values) - per + 1, per)):
                own, actual = steps[:, start : start + per], values[start : start + per].sum()
                independent = own[rng.integers(0, 99, (1000, per)), np.arange(per)].sum(axis=1)
                ways = totals[9::10, period], own[9::10].sum(axis=1), np.quantile(independent, LEVELS)
                scale = (np.nanstd(copy.values()) or 1) * len(values)
                rows.append(
                    [ways[0][0] <= actual <= ways[0][-1], *(loss(actual, way) / scale for way in ways)]
                )
        sold, expected = sold + values.sum(), expected + outlook.mean.sum()
    held, ours, added, independent = np.mean(rows, axis=0)
    return {
        "80% band": held,
        "loss/added": ours / added,
        "loss/independent": ours / independent,
        "mean/sold": expected / sold,
    }


def cost():
    """The time of an outlook with totals over that of one without: medians of nine, taken in turn."""
    engine = make_engine()
    engine.process(make_batch(seasonal_series(3000, 24), ts=3600 * np.arange(3000)))
    copy, ratios = engine.copy_of("s"), {}
    for ahead, per in ((28, "all"), (480, 2), (480, "1d"), (10_080, "week"), (10_080, "all")):
        seconds = []
        for request in (Request.parse(ahead), Request.parse(ahead, per=per)) * 9:
            started = time.process_time()
            compute_outlook(copy, request)
            seconds.append(time.process_time() - started)
        ratios[f"{ahead} steps per {per}"] = np.median(seconds[1::2]) / np.median(seconds[::2])
    return pd.Series(ratios)


def main(draws=400, seed=1):
    rng = np.random.default_rng(seed)
    rows = {kind: scores(simulated(kind, rng, draws)) for kind in KINDS}
    chosen = [task for task in tasks() if task.data.endswith(PUBLIC)]
    for data in dict.fromkeys(task.data for task in chosen):
        rows[data] = scores(public(task for task in chosen if task.data == data))
    print(pd.DataFrame(rows).T.round(3).to_string())
    print(f"\nCPU time with totals, over that without:\n{cost().round(2).to_string()}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
