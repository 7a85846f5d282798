"""Turn a series' block into a view."""

from math import nan, sqrt

import numpy as np

from aftercast.compiled import running
from aftercast.compiled.arrays import Floats
from aftercast.compiled.counts import ANY, whole
from aftercast.compiled.kernel import as_python
from aftercast.engine.clock import clock
from aftercast.engine.parts.alert_state import FLAG_PART
from aftercast.engine.parts.anomalies import cells as detector
from aftercast.engine.parts.anomalies import episode, warning
from aftercast.engine.parts.distances import NEXT_PENDING
from aftercast.engine.state import header
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.record import latest_value
from aftercast.engine.step.traces import read_pending
from aftercast.engine.views import EpisodeView, LimitView, ModelView, SeriesView, ShadowView
from aftercast.entries.duration import Step

#: The header, the episode and the published rule's errors are the first cells of every layout.
_ERRORS_AT = header.HEADER + episode.CELLS
SUMMARY_CELLS = _ERRORS_AT + running.CELLS


def summarise(heads: Floats) -> Floats:
    """From the first SUMMARY_CELLS of each of several blocks."""
    own, naive = heads[:, _ERRORS_AT:], heads[:, header.NAIVE_ERRORS + running.ABSOLUTE]
    mae = own[:, running.ABSOLUTE]
    mase = mae / np.where(naive > 1e-200, naive, nan)
    summary = np.stack([mae, np.sqrt(own[:, running.SQUARE]), mase, heads[:, header.COVERAGE]], axis=1)
    summary[own[:, running.COUNT] == 0] = nan
    latest = heads[:, header.HEADER :]
    return np.column_stack([summary, np.where(latest[:, episode.OPEN] > 0, latest[:, episode.WORST], 0)])


def describe(series: str, block: Floats, layout: Layout) -> SeriesView:
    pending = block[None, None, layout.at(NEXT_PENDING) :][..., : layout.pending_cells]
    trace = read_pending(layout, None, block[None, header.TICK] + 1, pending)
    forecasts, weights = trace.forecasts[0, 0].tolist(), trace.weights[0, 0].tolist()
    rules = len(layout.rule_names)
    kept = block[_ERRORS_AT:][: running.CELLS * (rules + len(layout.names))]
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
    head = block[: header.HEADER].tolist()
    head[header.VALUE] = latest_value(block, layout.stored)
    ts, value, target_ts, error = (
        head[cell] if head[header.COUNT] else nan
        for cell in (header.TS, header.VALUE, header.TARGET_TS, header.ERROR)
    )
    mae, rmse, mase, coverage, _ = summarise(block[None, :SUMMARY_CELLS])[0].tolist()
    tolerance = layout.profile.tolerance
    step = Step(head[header.CLOCK + clock.STEP], int(head[header.CLOCK + clock.MONTHS]))
    expected, expected_lower, expected_upper = expected_band(block, layout)
    return SeriesView(
        series=series,
        n=int(head[header.COUNT]),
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
        step=str(step),
        step_seconds=step.microseconds / 1e6 or nan,
        season=layout.season,
        rule=layout.rule_names[0],
        models=models,
        shadows=shadows,
        tolerance=tolerance.bound if tolerance else None,
        over_tolerance=bool(tolerance and block[layout.at(FLAG_PART)]),
        anomaly_score=float(as_python(episode.score_of)(block[header.HEADER :])),
        episodes=as_python(whole)(block[header.HEADER + episode.EPISODES], ANY),
        episode=_episode(block[header.HEADER :][: episode.CELLS].tolist()),
        limit=_limit(block, layout),
        zone=layout.profile.timezone or "",
        period=layout.kind.period,
        period_span=str(step.times(layout.kind.period)),
        expected=expected,
        expected_lower=expected_lower,
        expected_upper=expected_upper,
    )


def expected_band(block: Floats, layout: Layout) -> list[float]:
    """What is usual at the latest observation's time, and its lower and upper bounds. NaN if not known."""
    start = layout.at(detector.PART)
    return (
        block[start:][: detector.UPPER + 1].tolist() if start and block[start + detector.AGE] else [nan] * 3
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
    checked, warned, probability, step, ts = block[layout.at(warning.PART) :][: warning.STARTED].tolist()
    crossing = (step, ts) if probability else (nan, nan)
    return LimitView(*limit.bound, limit.within, warned > 0, probability if checked else nan, *crossing)
