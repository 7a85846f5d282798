"""Record a series with a five-hour period. With a release on the path: `python record_period.py FOLDER`."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from aftercast import Forecaster

SAVED = 900


def hours(count):
    mean = 50 + 20 * np.sin(2 * np.pi * np.arange(count) / 5)
    times = pd.date_range("2025-01-01", periods=count, freq="h")
    value = mean + np.random.default_rng(0).normal(size=count)
    return pd.DataFrame({"series": "s", "ts": times, "value": value}), mean


if __name__ == "__main__":
    forecaster = Forecaster()
    forecaster.update_frame(hours(SAVED)[0])
    forecaster.save(Path(sys.argv[1]) / "period.state")
