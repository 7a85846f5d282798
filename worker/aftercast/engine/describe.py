"""Turn a series' block into a view."""

from math import nan, sqrt

import numpy as np

from aftercast.compiled import running
from aftercast.compiled.arrays import Floats
from aftercast.compiled.counts import ANY, whole
from aftercast.compiled.kernel import as_python
from aftercast.engine.clock import clock
from aftercast.engine.state import cells
from aftercast.engine.state.anomalies import episode, warning
from aftercast.engine.state.layout import Layout
from aftercast.engine.step.traces import read_pending
from aftercast.engine.views import EpisodeView, LimitView, ModelView, SeriesView, ShadowView
from aftercast.entries.duration import Step

#: The header, the episode and the published rule's errors are the first cells of every layout.
_ERRORS_AT = cells.HEADER + episode.CELLS
SUMMARY_CELLS = _ERRORS_AT + running.CELLS


def summarise(heads: Floats) -> Floats:
    """From the first SUMMARY_CELLS of each of several blocks."""
    own, naive = heads[:, _ERRORS_AT:], heads[:, cells.NAIVE_ERRORS + running.ABSOLUTE]
    mae = own[:, running.ABSOLUTE]
    mase = mae / np.where(naive > 1e-200, naive, nan)
    summary = np.stack([mae, np.sqrt(own[:, running.SQUARE]), mase, heads[:, cells.COVERAGE]], axis=1)
    summary[own[:, running.COUNT] == 0] = nan
    latest = heads[:, cells.HEADER :]
    return np.column_stack([summary, np.where(latest[:, episode.OPEN] > 0, latest[:, episode.WORST], 0)])


def describe(series: str, block: Floats, layout: Layout) -> SeriesView:
    pending = block[None, None, layout.pending_at : layout.pending_at + layout.pending_cells]
    trace = read_pending(layout, None, block[None, cells.TICK] + 1, pending)
    forecasts, weights = trace.forecasts[0, 0].tolist(), trace.weights[0, 0].tolist()
    rules = len(layout.rule_names)
    kept = block[layout.errors_at :][: running.CELLS * (rules + len(layout.names))]
    errors = [
        (e[running.ABSOLUTE], sqrt(e[running.SQUARE])) if e[running.COUNT] else (nan, nan)
        for e in kept.reshape(-1, running.CELLS).tolist()
    ]
    models = tuple(
        ModelView(name, x, w, *e)
        for name, x, w, e in zip(layout.names, forecasts, weights, errors[rules:], strict=True)
    )
    shadows = tuple(
        ShadowView(layout.rule_names[r], float(trace.combined[0, 0, r]), *errors[r]) for r in range(1, rules)
    )
    header = block[: cells.HEADER].tolist()
    ts, value, target_ts, error = (
        header[cell] if header[cells.COUNT] else nan
        for cell in (cells.TS, cells.VALUE, cells.TARGET_TS, cells.ERROR)
    )
    mae, rmse, mase, coverage, _ = summarise(block[None, :SUMMARY_CELLS])[0].tolist()
    return SeriesView(
        series=series,
        n=int(header[cells.COUNT]),
        ts=ts,
        value=value,
        target_ts=target_ts,
        forecast=float(trace.combined[0, 0, 0]),
        lower=float(trace.lower[0, 0]),
        upper=float(trace.upper[0, 0]),
        error=error,
        mae=mae,
        rmse=rmse,
        mase=mase,
        coverage=coverage,
        leader=layout.names[weights.index(max(weights))] if max(weights) > 0 else "",
        step=str(Step(header[cells.CLOCK + clock.STEP], int(header[cells.CLOCK + clock.MONTHS]))),
        step_seconds=header[cells.CLOCK + clock.STEP] / 1e6 or nan,
        season=layout.season,
        rule=layout.rule_names[0],
        models=models,
        shadows=shadows,
        tolerance=layout.tolerance,
        over_tolerance=layout.flag_at is not None and bool(block[layout.flag_at]),
        anomaly_score=float(as_python(episode.score_of)(block[cells.HEADER :])),
        episodes=as_python(whole)(block[cells.HEADER + episode.EPISODES], ANY),
        episode=_episode(block[cells.HEADER :][: episode.CELLS].tolist()),
        limit=_limit(block, layout),
    )


def _episode(state: list[float]) -> EpisodeView | None:
    number, started, signal, *numbers = state[episode.NUMBER :]
    if not 0 < number < ANY:
        return None
    cause = episode.cause_of(signal)
    return EpisodeView(state[episode.OPEN] > 0, started, state[episode.LAST_TS], int(number), cause, *numbers)


def _limit(block: Floats, layout: Layout) -> LimitView | None:
    if not (limit := layout.profile.limit):
        return None
    checked, warned, probability, step, ts = block[layout.warning_at :][: warning.STARTED].tolist()
    crossing = (step, ts) if probability else (nan, nan)
    return LimitView(*limit.bound, limit.within, warned > 0, probability if checked else nan, *crossing)
