"""The 49 public tasks in ../shared/data/ahead, and their scoring, as that folder's README defines it."""

from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from aftercast.driver.driver import Driver
from aftercast.engine.settings import EngineSettings
from aftercast.entries.batch import Batch

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "data" / "ahead"
#: Seven more, in the same form, whose regressors are known in advance.
KNOWN = FOLDER.parent / "known"
LEVELS = np.arange(1, 10) / 10


class Series(NamedTuple):
    name: str
    values: np.ndarray
    #: Epoch microseconds, or None.
    times: np.ndarray | None


class Task(NamedTuple):
    task: str
    data: str
    suite: str
    season: int
    horizon: int
    windows: int
    offset: int
    folder: Path = FOLDER

    def starts(self, series):
        """Where each window begins."""
        return [len(series.values) - self.offset + k * self.horizon for k in range(self.windows)]


def tasks(folder=FOLDER):
    return [Task(*row, folder) for row in pd.read_csv(folder / "tasks.csv").itertuples(index=False)]


def published():
    """The benchmarks' own results, by measure and model, with a row for each task."""
    return pd.read_csv(FOLDER / "published.csv").pivot(index="task", columns="model")


@cache
def series_of(data, folder=FOLDER):
    table = pd.read_csv(folder / f"{data}.csv.gz")
    if timed := "ts" in table:
        table["ts"] = pd.to_datetime(table["ts"]).astype("datetime64[us]").astype("int64").astype(float)
    return [
        Series(name, rows["value"].to_numpy(float), rows["ts"].to_numpy() if timed else None)
        for name, rows in table.groupby("series", sort=False)
    ]


@cache
def _windows(task):
    """For each series and window: its group, its values, and MASE's divisor."""
    groups, coming, scales = [], [], []
    for series in series_of(task.data, task.folder):
        for k, start in enumerate(task.starts(series)):
            past = series.values[:start]
            lag = task.season if start > task.season or task.suite == "fev" else 1
            changes = np.abs(past[lag:] - past[:-lag])
            scales.append(np.nanmean(changes) if np.isfinite(changes).any() else np.nan)
            coming.append(series.values[start : start + task.horizon])
            groups.append((k, series.name.partition("/")[2]) if task.suite == "fev" else None)
    rows = defaultdict(list)
    for row, group in enumerate(groups):
        rows[group].append(row)
    return list(rows.values()), np.array(coming), np.array(scales)


def futures(task):
    """The values that came, by series then window, and by step."""
    return _windows(task)[1]


def score(task, quantiles):
    """MASE, WQL and the 80% band's coverage. `quantiles` is by series then window, by step and by level."""
    groups, y, scales = _windows(task)
    errors = y[..., None] - quantiles
    with np.errstate(all="ignore"):
        scaled = np.abs(errors[..., 4]) / scales[:, None]
    scaled[~np.isfinite(scaled)] = np.nan
    pinball = 2 * np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean(axis=-1)
    least = 1.0 if task.suite == "fev" else 0.0
    mase = np.nanmean([np.nanmean(scaled[rows]) for rows in groups if np.isfinite(scaled[rows]).any()])
    wql = np.mean([np.nanmean(pinball[rows]) / max(np.nanmean(np.abs(y[rows])), least) for rows in groups])
    inside = (errors[..., 0] >= 0) & (errors[..., -1] <= 0)
    return mase, wql, inside[~np.isnan(y)].mean()


def seasonal_naive(task):
    """The published baseline's point forecasts, with gaps filled forward, as quantiles of no width."""
    paths = []
    for series in series_of(task.data):
        filled = pd.Series(series.values).ffill().to_numpy()
        for start in task.starts(series):
            season = task.season if start >= task.season else 1
            paths.append(np.resize(filled[start - season : start], task.horizon))
    return np.repeat(np.array(paths)[..., None], len(LEVELS), axis=-1)


def copies(task):
    """The state of each series at the start of each window, under default settings."""
    timed = series_of(task.data)[0].times is not None
    engine = Driver(EngineSettings(profile=[{} if timed else {"season": task.season}]))
    for name, values, times in series_of(task.data):
        starts = task.starts(Series(name, values, times))
        for first, end in zip([0, *starts], starts, strict=False):
            rows = first + np.flatnonzero(~np.isnan(values[first:end]))
            unknown = np.full(len(rows), np.nan)
            engine.process(
                Batch([name] * len(rows), values[rows], times[rows] if timed else unknown, unknown)
            )
            # Missing values at the end of the past are steps that the outlook must pass over.
            yield engine.copy_of(name), end - 1 - np.flatnonzero(~np.isnan(values[:end]))[-1]
        engine.remove(name)
