"""One-step accuracy and intervals of the default profile, against batch and online peers.

The data directory holds index.csv, peers.csv and one file a set; docs/benchmarks.md describes them. Each
series is fed in order, with its season and no times, and its last values are scored.
"""

import argparse
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from aftercast.driver.driver import Driver
from aftercast.engine.core import prepare
from aftercast.engine.settings import EngineSettings
from aftercast.entries.batch import Batch
from aftercast.entries.results import NUMBERS
from aftercast.models.base import Model, Shape
from aftercast.models.default import DefaultBank

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "accuracy"
SETS = ("m3_yearly", "m3_quarterly", "m3_monthly", "nab_open")
ALPHA = 0.05
#: The rolling quantiles that our interval is compared with. The best of them on each set counts.
WINDOWS = (50, 100, 250)


@dataclass
class Series:
    set: str
    name: str
    season: int
    scored: int
    values: np.ndarray
    #: The defaults were chosen on every other series of each set.
    chosen_on: bool


def load(data=DATA):
    index, collection = pd.read_csv(data / "index.csv"), []
    for name in SETS:
        values = dict(list(pd.read_csv(data / f"{name}.csv").groupby("series").value))
        for position, row in enumerate(index[index.set == name].itertuples()):
            series = values[row.series].to_numpy(float)
            collection.append(Series(name, row.series, row.season, row.scored, series, position % 2 == 0))
    return collection


def forecast(collection, **profile):
    """Each series' output as a frame, and the CPU seconds that all of it took."""
    seasons = sorted({series.season for series in collection})
    settings = EngineSettings(profile=[{"match": f"{m}/*", "season": m, **profile} for m in seasons])
    prepare(settings)
    names = [f"{series.season}/{series.name}" for series in collection for _ in series.values]
    unknown = np.full(len(names), np.nan)
    batch = Batch(names, np.concatenate([series.values for series in collection]), unknown, unknown)
    start = time.process_time()
    numbers = Driver(settings).process(batch).numbers
    seconds = time.process_time() - start
    ends = np.cumsum([len(series.values) for series in collection])
    return [pd.DataFrame(part, columns=NUMBERS) for part in np.split(numbers, ends[:-1])], seconds


def errors(collection, outputs):
    rows = [out.error.to_numpy()[-series.scored :] for series, out in zip(collection, outputs, strict=True)]
    return pd.DataFrame(
        [(np.abs(e).mean(), np.sqrt((e**2).mean())) for e in rows],
        pd.MultiIndex.from_tuples(
            [(series.set, series.name) for series in collection], names=["set", "series"]
        ),
        ["mae", "rmse"],
    )


def geometric_means(ratios, by="set"):
    return np.exp(np.log(ratios).groupby(by, sort=False).mean())


def peer_scores(data=DATA):
    """Each peer's errors by series, and the peer with the lowest RMSE on each set."""
    peers = pd.read_csv(data / "peers.csv").set_index(["peer", "set", "series"]).sort_index()
    scores = geometric_means(peers.rmse / peers.rmse["naive"], ["set", "peer"])
    return peers, {name: scores[name].idxmin() for name in SETS}


def against_best(ours, peers, best):
    return ours / pd.concat({name: peers.loc[peer, name] for name, peer in best.items()}).loc[ours.index]


def interval_scores(series, out):
    """Coverage and interval score (Gneiting & Raftery 2007), then the rolling quantiles' scores."""
    error = out.error

    def score(lower, upper):
        missed = (lower - error).clip(lower=0) + (error - upper).clip(lower=0)
        return (upper - lower + 2 / ALPHA * missed).iloc[-series.scored :].mean()

    lower, upper = (out.lower - out.forecast).shift(), (out.upper - out.forecast).shift()
    rivals = []
    for window in WINDOWS:
        signed, size = (
            error.shift().rolling(window, 2),
            error.abs().shift().rolling(window, 2).quantile(1 - ALPHA),
        )
        rivals += [score(signed.quantile(ALPHA / 2), signed.quantile(1 - ALPHA / 2)), score(-size, size)]
    return [error.between(lower, upper).iloc[-series.scored :].mean(), score(lower, upper), *rivals]


class Without(Model):
    """The default bank less one model."""

    kind: str = "without"
    name: str

    def nodes(self, shape):
        def pruned(nodes):
            return tuple(
                replace(node, children=pruned(node.children)) for node in nodes if node.name != self.name
            )

        return pruned(DefaultBank().nodes(shape))


def ablate(collection, ours):
    print("\nPercent rise in error (MAE and RMSE, geometric mean) without each model, on the chosen half")
    rises = {}
    for name in [leaf.name for node in DefaultBank().nodes(Shape(24, 1)) for leaf in node.leaves()]:
        less = errors(collection, forecast(collection, models=[Without(name=name)])[0])
        rises[name] = 100 * (geometric_means(less / ours).prod(axis=1) ** 0.5 - 1)
    print(pd.DataFrame(rises).T.round(2).to_string())


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--ablate", action="store_true", help="also leave out each model in turn")
    arguments = parser.parse_args()
    if not (arguments.data / "index.csv").is_file():
        parser.error(f"{arguments.data} has no index.csv; name the data directory with --data")
    collection = load(arguments.data)
    outputs, _ = forecast(collection)
    ours, (peers, best) = errors(collection, outputs), peer_scores(arguments.data)
    ratios, chosen_on = against_best(ours, peers, best), np.array([s.chosen_on for s in collection])
    table = pd.concat(
        {
            "to naive": geometric_means(ours / peers.loc["naive"].loc[ours.index]),
            "to best peer": geometric_means(ratios),
            "chosen half": geometric_means(ratios[chosen_on]),
            "other half": geometric_means(ratios[~chosen_on]),
        },
        axis=1,
    )
    print(table.round(3).to_string(), f"Best peers: {best}", sep="\n")
    for part in ("to best peer", "chosen half", "other half"):
        print(
            f"Geometric mean of the eight ratios, {part}: {np.exp(np.log(table[part]).to_numpy().mean()):.3f}"
        )
    intervals = pd.DataFrame(map(interval_scores, collection, outputs), ours.index)
    relative = geometric_means(intervals.iloc[:, 2:].rdiv(intervals[1], axis=0)).max(axis=1)
    coverage = intervals[0].groupby("set", sort=False).mean()
    print(pd.DataFrame({"coverage": coverage, "interval score to best rolling quantile": relative}).round(3))
    if arguments.ablate:
        ablate([series for series in collection if series.chosen_on], ours[chosen_on])


if __name__ == "__main__":
    main()
