"""One-step errors on long streams, relative to the mean of LightGBM and ridge regression.

The series and the peer's errors are in ../shared/data/ahead. Gaps are filled forward, each series is cut to
its last 8,000 values, and their last quarter is scored.
"""

import numpy as np
import pandas as pd

from aftercast.engine.core import Engine
from aftercast.engine.settings import EngineSettings
from aftercast.entries.batch import Batch
from aftercast.entries.results import NUMBERS
from benchmarks.outlook.tasks import FOLDER, series_of

KEPT = 8000


def errors(data, name, season, **profile):
    """Of the scored values. A series without times is given its season."""
    (series,) = (series for series in series_of(data) if series.name == name)
    values = pd.Series(series.values).ffill().dropna().to_numpy()[-KEPT:].copy()
    unknown, timed = np.full(len(values), np.nan), series.times is not None
    engine = Engine(EngineSettings(profile=[profile if timed else {"season": season, **profile}]))
    batch = Batch([name] * len(values), values, series.times[-len(values) :] if timed else unknown, unknown)
    return engine.process(batch).numbers[-(len(values) // 4) :, NUMBERS.index("error")]


def ratios(**profile):
    """Geometric means within each set."""
    peer = pd.read_csv(FOLDER / "one_step.csv")
    found = [errors(*row, **profile) for row in peer[["data", "series", "season"]].itertuples(index=False)]
    ours = pd.DataFrame([(np.abs(e).mean(), np.sqrt((e**2).mean())) for e in found], columns=["mae", "rmse"])
    return np.exp(np.log(ours / peer[["mae", "rmse"]]).groupby(peer.data, sort=False).mean())


def main():
    table = ratios()
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
