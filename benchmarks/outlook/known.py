"""The outlook with regressors that are known in advance, on seven public tasks, beside Chronos-2.

python -m benchmarks.outlook.known
"""

import time

import numpy as np
import pandas as pd

from aftercast import Forecaster
from benchmarks.outlook.accuracy import mean_ratio
from benchmarks.outlook.tasks import KNOWN, LEVELS, score, series_of, tasks


def run(task, with_regressors=True):
    """MASE, WQL, and the share of values within the 80% band."""
    table = pd.read_csv(KNOWN / f"{task.data}.csv.gz", parse_dates=["ts"])
    names = list(table.columns[3:]) if with_regressors else []
    forecaster, outlooks = Forecaster(regressors=names), []
    for series in series_of(task.data, KNOWN):
        rows, starts = (
            table.loc[table.series == series.name, ["series", "ts", "value", *names]],
            task.starts(series),
        )
        for first, end in zip([0, *starts], starts, strict=False):
            forecaster.update_frame(rows[first:end].dropna(subset="value"))
            # Missing values at the end of the past are steps that the outlook must pass over.
            coming = rows[np.flatnonzero(~np.isnan(series.values[:end]))[-1] + 1 : end + task.horizon]
            future = coming[["ts", *names]] if names else None
            outlook = forecaster.outlook(series.name, len(coming), LEVELS, future=future).to_frame()
            by_time = outlook.set_index(outlook.ts.dt.tz_localize(None)).filter(like="q0.")
            outlooks.append(by_time.reindex(coming.ts[-task.horizon :], method="nearest").to_numpy())
    return score(task, np.array(outlooks))


def main():
    anchors = pd.read_csv(KNOWN / "anchors.csv").query("model == 'Chronos-2'").set_index("task")
    rows = {}
    for task in tasks(KNOWN):
        started = time.perf_counter()
        rows[task.task] = [*run(task), time.perf_counter() - started, *run(task, with_regressors=False)[:2]]
    ours = pd.DataFrame(rows, ["mase", "wql", "80%", "seconds", "mase without", "wql without"]).T
    shown = ours[["mase", "wql", "80%", "seconds"]].copy()
    for measure in ("mase", "wql"):
        shown[f"{measure}/Chronos-2"] = ours[measure] / anchors[measure]
        shown[f"{measure}/without"] = ours[measure] / ours[f"{measure} without"]
    print(shown.round(3).to_string())
    mase, wql = (mean_ratio(ours[measure], anchors[measure]) for measure in ("mase", "wql"))
    print(f"\nRelative to Chronos-2 with the regressors: MASE {mase:.3f}, WQL {wql:.3f}.")
    print(f"The 80% band holds {ours['80%'].mean():.1%}.")


if __name__ == "__main__":
    main()
