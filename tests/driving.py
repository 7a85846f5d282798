"""Drive the engine directly, and make series to drive it with."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd

from aftercast.driver.driver import Driver
from aftercast.engine.settings import EngineSettings
from aftercast.entries.batch import Batch, select
from aftercast.entries.results import NUMBERS, observed
from aftercast.files.entry_blocks import parse_entries


def make_engine(*, keep_all=False, **profile):
    return Driver(EngineSettings(profile=[profile]), keep_all=keep_all)


def make_batch(values, *, series="s", ts=None, outside=None, regressors=None):
    """`ts` is in seconds. `outside` and `regressors` map each name to its numbers, NaN where it has none."""
    values = np.array(values, dtype=float)
    unknown = np.full(len(values), np.nan)
    offers = {}
    for prefix, columns in (("f.", outside), ("x.", regressors)):
        for name, numbers in (columns or {}).items():
            for row, number in enumerate(numbers):
                if not np.isnan(number):
                    offers.setdefault(row, {})[prefix + name] = float(number)
    names = [series] * len(values) if isinstance(series, str) else list(series)
    return Batch(
        names, values, unknown if ts is None else np.round(np.array(ts, float) * 1e6), unknown, offers
    )


def make_plans(times, **columns):
    """A plan for each of these times, in seconds. The other arguments are those of `make_batch`."""
    batch = make_batch(np.full(len(times), np.nan), **columns)
    for row, known in batch.known.items():
        known["target_ts"] = float(round(times[row] * 1e6))
    return select(batch, sorted(batch.known))


def feed(engine, values, **entries):
    """The output's columns by name. `made`, `each` and `weights` are what was forecast for each row's value:
    the combined forecast, and for each model its forecast and its weight. `shadow` is the same by rule.
    """
    results = engine.process(make_batch(values, **entries), trace=True)
    out = SimpleNamespace(**dict(zip(NUMBERS, results.numbers.T, strict=True)), results=results)
    out.each, out.weights, out.shadow = {}, {}, {}
    for trace in results.traces:
        for table, names, cells in (
            (out.each, trace.models, trace.forecasts),
            (out.weights, trace.models, trace.weights),
            (out.shadow, trace.rules, trace.combined),
        ):
            for k, name in enumerate(names):
                table.setdefault(name, np.full(len(values), np.nan))[trace.rows] = cells[:, 0, k]
    out.made = next(iter(out.shadow.values()), None)
    return out


def outputs(engine, values, **entries):
    """The numbers of the output entries, as a frame. Its `attrs["refused"]` has each refused row's reason."""
    batch = make_batch(values, **entries)
    results = engine.process(batch)
    learned = observed(batch, results)[1]
    frame = pd.DataFrame(np.delete(learned.numbers, list(learned.refused), axis=0), columns=NUMBERS)
    frame.attrs["refused"] = {row: refusal.reason for row, refusal in results.refused.items()}
    return frame


def seconds_of(times):
    """A pandas index of times, in epoch seconds."""
    return times.as_unit("s").asi8


def coverage(out, start=100):
    """The share of values, from number `start` on, that fell in the interval made for them."""
    return np.mean(((out.lower[:-1] <= out.value[1:]) & (out.value[1:] <= out.upper[:-1]))[start:])


def run(values, *, ts=None, outside=None, **profile):
    return feed(make_engine(**profile), values, ts=ts, outside=outside)


def run_model(model, values, **profile):
    """One model's forecast of each value, NaN while it sleeps.

    To leave gaps, give a `step` and each value's `ts`, in seconds. Missing steps get no place in the result.
    """
    (forecasts,) = run(values, models=[model], rule={"kind": "mean"}, **profile).each.values()
    return forecasts


def combine(rule, values, sources, **profile):
    """Run a rule over outside forecasts."""
    return run(
        values, outside=sources, models=[{"kind": "external", "name": list(sources)}], rule=rule, **profile
    )


def seasonal_series(length, season, seed=0):
    """A positive series with a wandering level, a season and noise."""
    rng = np.random.default_rng(seed)
    level = 100 + np.cumsum(rng.normal(0.05, 0.5, length))
    return level + 10 * np.sin(2 * np.pi * np.arange(length) / season) + rng.normal(0, 1, length)


def path_of(out, field="forecast"):
    """The last entry's forecasts of each step ahead."""
    return [float(step[field]) for step in json.loads(out.results.path[-1])]


def run_entries(run, entries):
    """Put entries, given as dicts of text, through a backtest."""
    flat = ([word.encode() for pair in entry.items() for word in pair] for entry in entries)
    run.run(parse_entries(enumerate(flat), run.parser))
