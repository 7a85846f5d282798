"""Error against cost, beside the peers: writes docs/error-against-cost.svg.

The peers' errors come from peers.csv. Their cost, CPU time per scored forecast, is measured here on a
few evenly spaced series of each set. Ours is all the time for a set, unscored values included.
"""

import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from river.time_series import SNARIMAX, HoltWinters
from statsforecast.models import AutoARIMA, AutoETS, AutoTheta

from benchmarks.accuracy import SETS, errors, forecast, geometric_means, load, peer_scores

CHART = Path(__file__).parents[1] / "docs" / "error-against-cost.svg"
BATCH = {"autoets": AutoETS, "autoarima": AutoARIMA, "autotheta": AutoTheta}
TITLES = dict(zip(SETS, ("M3 yearly", "M3 quarterly", "M3 monthly", "Streams (NAB)"), strict=True))
SAMPLE, STEPS = 5, 2


def seconds(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def batch_costs(model, series):
    """Seconds a forecast: fitted once (on streams, four times) and rolled forward, and fitted for each."""
    stream = series.set == "nab_open"
    history = series.values[: -series.scored][-1000:]
    fitted = model(season_length=series.season if series.season <= 24 else 1)
    fit = seconds(fitted.fit, history)
    roll = np.mean([seconds(fitted.forward, history, 1) for _ in range(STEPS)])
    return fit * (4 if stream else 1) / series.scored + roll, fit


def river_cost(model, series):
    def work():
        for step, value in enumerate(series.values):
            if step >= len(series.values) - series.scored:
                model.forecast(1)
            model.learn_one(float(value))

    return seconds(work) / series.scored


def peer_costs(sample, listed):
    costs = {}
    for name, model in BATCH.items():
        if f"sf_{name}" in listed:
            batch_costs(model, sample[0])  # The first call pays for imports.
            found = np.mean([batch_costs(model, series) for series in sample], axis=0)
            costs[f"sf_{name}"], costs[f"sf_refit_{name}"] = found
    for group in ("sf_", "sf_refit_"):
        costs[f"{group}mean"] = sum(costs[group + name] for name in BATCH if group + name in listed)
    seasonal = [{"gamma": 0.3, "seasonality": s.season} if s.season > 1 else {} for s in sample]
    costs["river_holtwinters"] = np.mean(
        [river_cost(HoltWinters(0.3, 0.1, **k), s) for s, k in zip(sample, seasonal, strict=True)]
    )
    costs["river_snarimax"] = np.mean([river_cost(SNARIMAX(2, 1, 1), series) for series in sample])
    return {name: cost for name, cost in costs.items() if name in listed}


def draw(axes, title, points):
    styles = {
        "Aftercast": ("#c2410c", "D"),
        "river": ("#15803d", "s"),
        "statsforecast, refitted each step": ("#1d4ed8", "o"),
        "statsforecast, rolled forward": ("#7ea6f4", "o"),
    }
    top = 1.25
    for name, (cost, error) in points.items():
        prefixes = ("Aftercast", "river_", "sf_refit_", "sf_")
        group = next(group for group, prefix in zip(styles, prefixes, strict=True) if name.startswith(prefix))
        colour, marker = styles[group]
        axes.scatter(cost, min(error, top), color=colour, marker=marker if error <= top else "^", label=group)
        if group in ("Aftercast", "river"):
            text = name.split("_")[-1] + (" (off the scale)" if error > top else "")
            axes.annotate(
                text, (cost, min(error, top)), xytext=(6, -3), textcoords="offset points", fontsize=8
            )
    axes.axhline(1, color="#999999", linewidth=0.8, linestyle=":")
    axes.set(title=title, xscale="log", xlim=(1e-6, 3), ylim=(0.6, top + 0.04))
    axes.set_xticks([1e-6, 1e-4, 1e-2, 1], ["1 µs", "100 µs", "10 ms", "1 s"])
    axes.spines[["top", "right"]].set_visible(False)


def main():
    warnings.simplefilter("ignore")
    collection, (peers, best) = load(), peer_scores()
    scores = geometric_means(peers.rmse / peers.rmse["naive"], ["set", "peer"])
    plt.rcParams |= {"svg.hashsalt": "aftercast", "font.size": 9}
    figure, grid = plt.subplots(2, 2, figsize=(8.5, 6), sharex=True, sharey=True, layout="constrained")
    for name, axes in zip(SETS, grid.flat, strict=True):
        members = [series for series in collection if series.set == name]
        outputs, spent = forecast(members)
        ours = errors(members, outputs).rmse
        error = geometric_means(ours / peers.rmse["naive"].loc[ours.index])[name]
        points = {"Aftercast": (spent / sum(series.scored for series in members), error)}
        costs = peer_costs(members[:: len(members) // SAMPLE][:SAMPLE], set(scores[name].index))
        points |= {peer: (cost, scores[name, peer]) for peer, cost in costs.items()}
        draw(axes, TITLES[name], points)
        own, rival = points["Aftercast"][0], costs[best[name]]
        print(
            f"{name}: {1e6 * own:.1f} µs a forecast; {best[name]} takes {rival / own:,.0f} times that",
            flush=True,
        )
    handles = dict(zip(*reversed(grid[0, 0].get_legend_handles_labels()), strict=True))
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=4, frameon=False)
    figure.supxlabel("CPU time per scored forecast")
    figure.supylabel("RMSE relative to the naive forecast")
    figure.savefig(CHART, metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    main()
