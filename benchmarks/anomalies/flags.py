"""Run a series through a new engine."""

import numpy as np

from aftercast.driver.driver import Driver
from aftercast.engine.settings import EngineSettings
from aftercast.entries.batch import Batch


def episodes(ts, values, **profile):
    """Each one's flagged row, and the row at which it ended, or else the last. `ts` is in epoch seconds."""
    batch = Batch(["s"] * len(values), values.copy(), 1e6 * ts, np.full(len(values), np.nan))
    alerts = Driver(EngineSettings(profile=[{"alerts": "anomaly", **profile}])).process(batch).alerts
    rows = [alert.n - 1 for alert in alerts] + [len(values) - 1]
    return list(zip(rows[::2], rows[1::2], strict=False))


def flagged_rows(ts, values, **profile):
    return [first for first, _ in episodes(ts, values, **profile)]


def ends_and_second_flag(series, faults):
    """Whether the first fault's episode ends within six normal steps, and whether the second is flagged."""
    (first, second), found = faults, episodes(*series)
    ends = [end for start, end in found if first.start <= start < first.stop]
    flagged = any(second.start <= start < second.stop for start, _ in found)
    return bool(ends) and first.stop <= ends[-1] < first.stop + 6, flagged
