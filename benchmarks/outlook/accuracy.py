"""The outlook with default settings on 49 public tasks, beside their published results.

python -m benchmarks.outlook.accuracy
"""

import numpy as np
import pandas as pd

from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import Request
from benchmarks.outlook.tasks import LEVELS, copies, futures, published, score, seasonal_naive, tasks


def check_scorer(results):
    """Stop unless our seasonal naive has the published MASE on every task."""
    for task in tasks():
        ours, theirs = score(task, seasonal_naive(task))[0], results["mase", "SeasonalNaive"][task.task]
        if abs(ours / theirs - 1) > 2e-5:
            raise SystemExit(f"{task.task}: seasonal naive scores {ours}, but {theirs} was published")


def run(task):
    """MASE, WQL, and the shares of values within the 80% band and the 95% interval."""
    outlooks = []
    for copy, skipped in copies(task):
        outlook = compute_outlook(copy, Request.parse(task.horizon + skipped, LEVELS))
        outlooks.append(
            np.column_stack([*outlook.quantiles.values(), outlook.lower, outlook.upper])[skipped:]
        )
    outlooks, y = np.array(outlooks), futures(task)
    inside = (outlooks[..., -2] <= y) & (y <= outlooks[..., -1])
    return *score(task, outlooks[..., :-2]), inside[~np.isnan(y)].mean()


def mean_ratio(ours, theirs):
    return np.exp(np.log(ours / theirs).mean())


def main():
    results = published()
    check_scorer(results)
    print("Seasonal naive has its published MASE on every task.\n")
    ours = pd.DataFrame({task.task: run(task) for task in tasks()}, ["mase", "wql", "80%", "95%"]).T
    for measure in ("mase", "wql"):
        results[measure, "Aftercast"] = ours[measure]
        for model, name in (("TiRex", "TiRex"), ("SeasonalNaive", "naive")):
            ours[f"{measure}/{name}"] = ours[measure] / results[measure, model]
    print(ours.round(3).to_string())
    print(f"\nThe 80% band holds {ours['80%'].mean():.1%}, and the 95% interval {ours['95%'].mean():.1%}.")
    print(f"\n{'Relative to TiRex':<18}{'tasks':>6}{'MASE':>8}{'WQL':>8}   Aftercast's on those, and wins")
    for model in results["mase"]:
        known = results[results["mase", model].notna()]
        theirs, own = (
            "".join(f"{mean_ratio(known[m, name], known[m, 'TiRex']):8.3f}" for m in ("mase", "wql"))
            for name in (model, "Aftercast")
        )
        wins = (known["mase", "Aftercast"] < known["mase", model]).sum()
        print(f"{model:<18}{len(known):>6}{theirs}{own}{wins:>6}")


if __name__ == "__main__":
    main()
