"""One-step errors on long streams, relative to the mean of LightGBM and ridge regression.

The series and the peer's errors are in ../shared/data/ahead. Gaps are filled forward, each series is cut to
its last 8,000 values, and their last quarter is scored.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from aftercast.driver.driver import Driver
from aftercast.engine.settings import EngineSettings
from aftercast.entries.batch import Batch
from aftercast.entries.results import NUMBERS
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import Request
from benchmarks.outlook.tasks import FOLDER, series_of

KEPT = 8000


def errors(data, name, season, **profile):
    """Of the scored values. A series without times is given its season."""
    (series,) = (series for series in series_of(data) if series.name == name)
    values = pd.Series(series.values).ffill().dropna().to_numpy()[-KEPT:].copy()
    unknown, timed = np.full(len(values), np.nan), series.times is not None
    engine = Driver(EngineSettings(profile=[profile if timed else {"season": season, **profile}]))
    batch = Batch([name] * len(values), values, series.times[-len(values) :] if timed else unknown, unknown)
    return engine.process(batch).numbers[-(len(values) // 4) :, NUMBERS.index("error")]


def ratios(**profile):
    """Geometric means within each set."""
    peer = pd.read_csv(FOLDER / "one_step.csv")
    found = [errors(*row, **profile) for row in peer[["data", "series", "season"]].itertuples(index=False)]
    ours = pd.DataFrame([(np.abs(e).mean(), np.sqrt((e**2).mean())) for e in found], columns=["mae", "rmse"])
    return np.exp(np.log(ours / peer[["mae", "rmse"]]).groupby(peer.data, sort=False).mean())


def births(**profile):
    """The MAE of the next step and of 30-day outlooks, end to end, over the last 1,800 days of US births."""
    ((name, values, times),) = series_of("us_births_D")
    engine, next_step, ahead = Driver(EngineSettings(profile=[profile])), [], []
    edges = [0, *range(len(values) - 1800, len(values) + 1, 30)]
    for start, end in pairwise(edges):
        if start:
            ahead.append(compute_outlook(engine.copy_of(name), Request(30)).forecast - values[start:end])
        batch = Batch(
            [name] * (end - start), values[start:end].copy(), times[start:end], np.full(end - start, np.nan)
        )
        next_step.append(engine.process(batch).numbers[:, NUMBERS.index("error")])
    return np.abs(next_step[1:]).mean(), np.abs(ahead).mean()


def main():
    table = ratios()
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    print(table.round(3).to_string())
    for profile in ({}, {"holidays": "US"}):
        print(
            "US births with {}: MAE {:.0f} at the next step, and {:.0f} over 30 days".format(
                profile, *births(**profile)
            )
        )


if __name__ == "__main__":
    main()
