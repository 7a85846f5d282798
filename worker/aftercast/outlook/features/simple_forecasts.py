"""The simple forecasts that the network combines. Each can be made from any past step, and so be tried."""

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.outlook.features.lines import LINED, line_of
from aftercast.outlook.features.tracks import (
    BASE,
    LOGGED,
    LONG,
    LONG_SEASON,
    RAW,
    SEASON,
    SHAPED,
    SLOW,
    SUM,
    VALUE,
    VIEWS,
    level_of,
    same_phase,
    seasoned,
    track,
)

#: Each view gives these: its last level, its mean over three lengths of time, and its drift.
LATEST, SHORT, MEDIUM, LENGTHY, DRIFT, PER_VIEW = range(6)
#: Then for the season, and again for the long season: the value one of them before; the same moved by the
#: change since, or by its own phase's last change; the median of the last three; and the mean of the last
#: four, as it is, moved by how far the origin is above its own, and scaled as the latest steps are.
REPEAT, REPEAT_CHANGE, REPEAT_TREND, MEDIAN, MEAN, MEAN_CHANGE, MEAN_SCALED, PER_SEASON = range(8)
#: Then for each view that has lines: its last level moved at the slope of all its past, and a recent line.
ALL_PAST, RECENT_LINE, PER_LINED = range(3)
FORECASTS = VIEWS * PER_VIEW + 2 * PER_SEASON + len(LINED) * PER_LINED


@helper
def repeats(
    history: Cells, origin: int, ahead: int, period: int, step: int, levels: Cells, out: Cells
) -> None:
    """`step` is the latest of the wanted phase, and `levels` are the RAW view's forecasts."""
    y, sums, shaped, base = track(history, VALUE), track(history, SUM + RAW), history[SHAPED], history[BASE]
    then, second, third = step - ahead, step - period, step - 2 * period
    out[REPEAT] = a = y[step]
    out[REPEAT_CHANGE] = a + (y[origin] - y[then] if then >= shaped and period > 1 else 0.0)
    # With too few seasons, the recent level has a vote, so that a one-off is not repeated.
    b, c = y[second] if second >= shaped else levels[MEDIUM], y[third] if third >= shaped else levels[SHORT]
    out[MEDIAN] = max(min(a, b), min(max(a, b), c))
    out[REPEAT_TREND] = a + (a - b) * min((ahead - 1) // period + 1, 4) if second >= shaped else a
    width = min(max(period // 4, 1), origin + 1)
    now = sums[origin + 1] - sums[origin + 1 - width]
    total = changes = before = seasons = 0.0
    while seasons < 4.0 and (not seasons or step >= shaped):
        then = step - ahead if step - ahead >= max(shaped, width) else origin
        total, changes = total + y[step], changes + y[origin] - y[then]
        before += sums[then + 1] - sums[then + 1 - width]
        seasons, step = seasons + 1.0, step - period
    mean = total / seasons
    # Where both are near zero, they say little of the size to come.
    doubt = width * (0.3 * max(mean - base, 0.0) - base) + 1e-9
    out[MEAN], out[MEAN_CHANGE] = mean, mean + changes / seasons
    out[MEAN_SCALED] = base + (mean - base) * min((now + doubt) / max(before / seasons + doubt, 1e-9), 4.0)


@helper
def simple_forecasts(history: Cells, origin: int, ahead: int, reach: int, out: Cells) -> None:
    """Forecast step origin + ahead. `reach` is `ahead`, or less where that far exceeds the history."""
    season, long = int(history[SEASON]), int(history[LONG_SEASON])
    phase, long_phase = same_phase(origin, ahead, season), same_phase(origin, ahead, long)
    end, medium = origin + 1, max(season, reach, 6)
    short, span = max(reach // 3, 3), max(min(max(2 * reach, season, 4), end // 2), 1)
    for view in range(VIEWS):
        levels = at(out, view * PER_VIEW)
        if RAW < view < LOGGED and (season == 1 or (view == LONG and long == 1)):  # It adds nothing.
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
        repeats(history, origin, ahead, period, step, out, cells)
        cells = at(cells, PER_SEASON)
    for view in LINED:
        level = level_of(history, view, origin, end) + line_of(history, view, end, end)[1] * reach
        cells[ALL_PAST] = seasoned(history, view, level, phase, long_phase)
        level, slope = line_of(history, view, 4 * medium, end)
        cells[RECENT_LINE] = seasoned(history, view, level + slope * reach, phase, long_phase)
        cells = at(cells, PER_LINED)
