"""Run a series through a new engine."""

import numpy as np

from aftercast.driver.driver import Driver
from aftercast.engine.settings import EngineSettings
from aftercast.entries.batch import Batch
from aftercast.entries.results import NUMBERS


def flagged_rows(ts, values, **profile):
    """`ts` is in epoch seconds."""
    batch = Batch(["s"] * len(values), values.copy(), 1e6 * ts, np.full(len(values), np.nan))
    results = Driver(EngineSettings(profile=[profile])).process(batch)
    return np.flatnonzero(results.numbers[:, NUMBERS.index("anomaly")]).tolist()
