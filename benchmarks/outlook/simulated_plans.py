"""What useless regressors cost, and how well outside sources are weighed, on simulated series.

python -m benchmarks.outlook.simulated_plans [DRAWS [SEED]]
"""

import sys
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd

from aftercast import Forecaster

AHEAD, ORIGINS = 12, 12
DISTANCES = ((1, 1), (2, 2), (3, 4), (5, 8), (9, 12))
#: The step, the season and the length.
KINDS = (("h", 24, 1500), ("D", 7, 500), ("W", 52, 260), ("MS", 12, 120))
WITH_SOURCE = [{"kind": "default"}, {"kind": "external", "name": "source"}]


def wandering(rng, count, carried):
    values = rng.normal(size=count)
    for i in range(1, count):
        values[i] += carried * values[i - 1]
    return values


def draw_series(rng, number):
    step, season, count = KINDS[number % len(KINDS)]
    wave = rng.choice([0, 5, 15]) * np.sin(2 * np.pi * np.arange(count) / season)
    values = 300 + wave + 2 * wandering(rng, count, rng.choice([0, 0.7, 0.97])) + rng.normal(size=count)
    times = pd.date_range("2012-01-02", periods=count, freq=step)
    return pd.DataFrame({"series": "s", "ts": times, "value": values})


def origins(frame):
    return np.linspace(len(frame) * 2 // 3, len(frame) - AHEAD, ORIGINS).astype(int)


def errors(frame, planned=(), **settings):
    """Absolute errors by origin and step, and the mean next-step one after the first origin.

    The `planned` columns are given ahead at each origin.
    """
    forecaster, found, steps = Forecaster(**settings), [], []
    for learned, origin in pairwise([0, *origins(frame)]):
        steps.append(forecaster.update_frame(frame[learned:origin]).error)
        coming = frame[origin : origin + AHEAD]
        future = coming[["ts", *planned]] if planned else None
        found.append(np.abs(forecaster.outlook("s", AHEAD, future=future).forecast - coming.value.to_numpy()))
    return np.array(found), pd.concat(steps[1:]).abs().mean()


def by_distance(errors):
    return np.array([errors[:, first - 1 : last].mean() for first, last in DISTANCES])


def noise(rng, frame):
    """Error with 16 useless regressors over that without, in the outlook and at the next step."""
    count, (own, own_next), ratios = len(frame), errors(frame), {}
    for name, column in {
        "normal": lambda: rng.normal(size=count),
        "flags": lambda: rng.random(count) < rng.choice([0.03, 0.1, 0.5]),
        "wandering": lambda: wandering(rng, count, 0.98),
    }.items():
        columns = {f"r{k}": column() for k in range(16)}
        found, next_step = errors(frame.assign(**columns), columns, regressors=list(columns))
        ratios[f"noise, {name}"] = found.mean() / own.mean(), next_step / own_next
    return ratios


def sources(rng, frame):
    """By distance: error with a good source over the source's, and with a useless one over our own."""
    count, own, ratios = len(frame), by_distance(errors(frame)[0]), {}
    events = frame.assign(value=frame.value + 40 * (rng.random(count) < 0.2))
    for name, series, forecasts in (
        ("knows of events", events, events.value + rng.normal(0, 1.5, count)),
        ("a third better at step 1", frame, frame.value + rng.normal(0, 0.67 * 1.25 * own[0], count)),
    ):
        found = errors(series.assign(**{"f.source": forecasts}), ["f.source"], models=WITH_SOURCE)[0]
        alone = np.array([(forecasts - series.value).abs()[at : at + AHEAD] for at in origins(frame)])
        ratios[f"good source, {name}"] = by_distance(found) / by_distance(alone)
    for name, forecasts in {
        "shuffled": rng.permutation(frame.value.to_numpy()),
        "constant": np.full(count, frame.value[: count // 2].mean()),
        "with blunders": frame.value * rng.choice([1.02, 2], count, p=[0.95, 0.05]),
        "biased": frame.value + rng.normal(20, 5, count),
    }.items():
        found = errors(frame.assign(**{"f.source": forecasts}), ["f.source"], models=WITH_SOURCE)[0]
        ratios[f"useless source, {name}"] = by_distance(found) / own
    return ratios


def main(draws=12, seed=0):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    frames = [draw_series(rng, number) for number in range(draws)]
    for measure, heads in ((noise, ["outlook", "next step"]), (sources, [f"{a}-{b}" for a, b in DISTANCES])):
        found = [measure(rng, frame) for frame in frames]
        means = {name: np.exp(np.log([one[name] for one in found]).mean(axis=0)) for name in found[0]}
        print(pd.DataFrame(means, heads).T.round(3).to_string(), "\n", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
