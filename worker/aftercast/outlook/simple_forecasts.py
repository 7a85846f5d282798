"""The simple forecasts that the network combines, and the errors that they have made on this series."""

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import fill
from aftercast.outlook.tracks import (
    COUNT,
    LONG,
    LONG_SEASON,
    RAW,
    SEASON,
    SEEN,
    SHAPED,
    SLOW,
    VALUE,
    VIEWS,
    level_of,
    same_phase,
    seasoned,
    track,
)

#: Each view gives these: its last level, its mean over three lengths of time, and its drift.
LATEST, SHORT, MEDIUM, LENGTHY, DRIFT, PER_VIEW = range(6)
#: Then for the season, and again for the long season: the value one of them before, the same moved by the
#: change since, and the median of the last three.
REPEAT, REPEAT_CHANGE, MEDIAN, PER_SEASON = range(4)
FORECASTS = VIEWS * PER_VIEW + 2 * PER_SEASON

#: The past origins that they are tried from: the latest ones, and ones spread over the history.
RECENT, SPREAD, TRIALS = range(3)
ORIGINS = (10, 20)
#: A trial's cells: each forecast's mean absolute error, then these.
TRIED, BIAS, TRIAL_CELLS = range(FORECASTS, FORECASTS + 3)


@helper
def simple_forecasts(history: Cells, origin: int, ahead: int, reach: int, out: Cells) -> None:
    """Forecast step origin + ahead. `reach` is `ahead`, or less where that far exceeds the history."""
    season, long, y = int(history[SEASON]), int(history[LONG_SEASON]), track(history, VALUE)
    phase, long_phase = same_phase(origin, ahead, season), same_phase(origin, ahead, long)
    end, medium = origin + 1, max(season, reach, 6)
    short, span = max(reach // 3, 3), max(min(max(2 * reach, season, 4), end // 2), 1)
    for view in range(VIEWS):
        levels = at(out, view * PER_VIEW)
        if view != RAW and (season == 1 or (view == LONG and long == 1)):  # It has nothing more to take out.
            twin = at(out, (RAW if season == 1 else SLOW) * PER_VIEW)
            for i in range(PER_VIEW):
                levels[i] = twin[i]
            continue
        levels[LATEST] = level_of(history, view, origin, end)
        levels[SHORT] = level_of(history, view, end - short, end)
        levels[MEDIUM] = level_of(history, view, end - medium, end)
        levels[LENGTHY] = level_of(history, view, end - 6 * medium, end)
        change = level_of(history, view, end - span, end) - level_of(
            history, view, end - 2 * span, end - span
        )
        levels[DRIFT] = levels[LATEST] + change / span * min(reach, end)
        for i in range(PER_VIEW):
            levels[i] = seasoned(history, view, levels[i], phase, long_phase)
    cells, shaped = at(out, VIEWS * PER_VIEW), history[SHAPED]
    for period, step in ((season, phase), (long, long_phase)):
        if step < shaped:
            period, step = (season, phase) if phase >= shaped else (1, origin)
        then, second, third = step - ahead, step - period, step - 2 * period
        cells[REPEAT] = a = y[step]
        cells[REPEAT_CHANGE] = a + (y[origin] - y[then] if then >= shaped and period > 1 else 0.0)
        # With too few seasons, the recent level has a vote, so that a one-off is not repeated.
        b, c = y[second] if second >= shaped else out[MEDIUM], y[third] if third >= shaped else out[SHORT]
        cells[MEDIAN] = max(min(a, b), min(max(a, b), c))
        cells = at(cells, PER_SEASON)


@helper
def try_forecasts(history: Cells, trial: int, ahead: int, out: Cells, spare: Cells) -> None:
    """Score the simple forecasts `ahead` steps on from some past origins."""
    count, season, shaped = int(history[COUNT]), int(history[SEASON]), int(history[SHAPED])
    y, seen, newest = track(history, VALUE), track(history, SEEN), count - 1 - ahead
    # Where the history allows, an origin has a season behind it.
    oldest = min(shaped + season, max(newest - 2, 0))
    fill(out, TRIAL_CELLS, 0.0)
    for i in range(ORIGINS[trial]):
        if trial == RECENT:
            origin = newest - i * max(min(ahead // 4, (newest - oldest) // ORIGINS[RECENT]), 1)
        elif i % 2 and season > 1:  # From the present origin's phase.
            origin = newest - (-ahead) % season - i // 2 * season
        else:
            stride = min(max(0.8 * ahead, 0.69 * season, 2.0), (newest - oldest) / ORIGINS[SPREAD])
            origin = newest - int((i + 1) * max(stride, 1.0))
        if origin >= oldest and seen[origin + ahead]:
            simple_forecasts(history, origin, ahead, ahead, spare)
            for k in range(FORECASTS):
                out[k] += abs(y[origin + ahead] - spare[k])
            out[BIAS] += y[origin + ahead] - y[origin]
            out[TRIED] += 1.0
    for k in range(FORECASTS):
        out[k] /= max(out[TRIED], 1.0)
    out[BIAS] /= max(out[TRIED], 1.0)


@helper
def combine(forecasts: Cells, errors: Cells) -> tuple[float, float]:
    """The forecasts' mean, weighted by their errors to the power −4, and the errors' mean likewise."""
    least = errors[0]
    for k in range(FORECASTS):
        least = min(least, errors[k])
    total = forecast = error = 0.0
    for k in range(FORECASTS):
        weight = ((least + 1e-9) / (errors[k] + 1e-9)) ** 4
        total, forecast, error = total + weight, forecast + weight * forecasts[k], error + weight * errors[k]
    return forecast / total, error / total
