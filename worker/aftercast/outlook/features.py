"""What the network sees for one step ahead.

A row is centred on the simple forecasts' error-weighted mean, and scaled by about that mean's error. Most of
its cells are *guesses*: values that the step might take, which the network mixes. The rest are *facts* about
the series and about how well each simple forecast has done.
"""

from math import sqrt

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.models.base import YEAR_OF_DAYS
from aftercast.outlook.simple_forecasts import (
    BIAS,
    FORECASTS,
    RECENT,
    SPREAD,
    TRIAL_CELLS,
    TRIALS,
    TRIED,
    combine,
    simple_forecasts,
    try_forecasts,
)
from aftercast.outlook.tracks import (
    BASE,
    COUNT,
    FACTOR,
    LAST,
    LONG,
    LONG_SEASON,
    RAW,
    SEASON,
    SEEN,
    SHAPED,
    UNIT,
    VALUE,
    history_cells,
    level_of,
    prepare,
    same_phase,
    seasoned,
    track,
)

GUESSES, FACTS = 143, 98
#: A row: the centre and the scale in the series' own units, zero in the row's if no value is negative, and
#: then the network's inputs.
CENTRE, SCALE, FLOOR, INPUTS = range(4)
ROW_CELLS = INPUTS + GUESSES + FACTS

#: Guesses are kept within this many scales of the centre.
LIMIT = 40.0
#: The network has learned distances up to this many steps, and up to this many times the history's length.
FURTHEST, FURTHEST_SHARE = 4096, 4
#: Earlier seasons that are compared with the present one, and values that a set of quantiles is taken from.
SEASONS, SAMPLE = 28, 65
RANKS = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0)

# What is the same for every step ahead.
LATELY = 0
USUALLY = LATELY + len(RANKS)
LIKENESS = USUALLY + len(RANKS)
HABITS = LIKENESS + SEASONS + 1
CHANGES, ZEROS, ZEROS_LATELY, REPEATS, MISSING, RUN, SUMMARY_CELLS = HABITS, *range(HABITS + 8, HABITS + 14)
WORK_CELLS = SUMMARY_CELLS + TRIALS * TRIAL_CELLS + SAMPLE


def work_cells(count: int) -> int:
    return WORK_CELLS + history_cells(count)


@helper
def soft_log(x: float) -> float:
    """Close to ln x near 1, and made of square roots."""
    return 8.0 * (sqrt(sqrt(sqrt(x))) - 1.0)


@helper
def quantiles(y: Cells, last: int, stride: int, count: int, spare: Cells, out: Cells) -> None:
    """The RANKS of y[last], y[last − stride] and so on."""
    for i in range(count):
        value, j = y[last - i * stride], i
        while j and spare[j - 1] > value:
            spare[j], j = spare[j - 1], j - 1
        spare[j] = value
    for i in range(len(RANKS)):
        out[i] = spare[int(RANKS[i] * (count - 1) + 0.5)]


@helper
def mean_change(history: Cells, lag: int, window: int) -> float:
    """The mean absolute change over `lag` steps, from a sample of the last `window`."""
    count, y = int(history[COUNT]), track(history, VALUE)
    lag = max(min(lag, count - 1), 0)
    first = max(lag, count - window)
    total = taken = 0.0
    for i in range(count - 1, first - 1, -((count - first) // 48 | 1)):
        total, taken = total + abs(y[i] - y[i - lag]), taken + 1.0
    return total / taken


@helper
def summarise(history: Cells, out: Cells, spare: Cells) -> None:
    count, season, long = int(history[COUNT]), int(history[SEASON]), int(history[LONG_SEASON])
    y, seen, last, shaped = (
        track(history, VALUE),
        track(history, SEEN),
        count - 1,
        count - int(history[SHAPED]),
    )
    lately, usually = min(shaped, max(season, 12)), min(shaped, max(8 * season, long, 128))
    for window, cell in ((lately, LATELY), (usually, USUALLY)):
        stride = (window - 1) // SAMPLE + 1 | 1
        quantiles(y, last, stride, (window - 1) // stride + 1, spare, at(out, cell))
    lags = (1, 1, 2, 4, max(season // 2, 8), season, season, long)
    for i in range(len(lags)):
        out[CHANGES + i] = mean_change(history, lags[i], 8 if i == 0 else lately if i == 5 else usually)
    # How like the latest steps were those of each earlier season.
    for k in range(1, SEASONS + 1):
        distance = 1e-3 * out[CHANGES + 1] + 1e-9
        for j in range(12):
            i = last - j * j * max(season, 12) // 144
            distance += abs(y[i] - y[i - k * season]) if i - k * season >= count - shaped else 1e3
        out[LIKENESS + k] = 1.0 / distance**4
    zeros = zeros_lately = repeats = missing = run = 0.0
    for i in range(count - usually, count):
        zero, repeat = y[i] == history[BASE], i > 0 and y[i] == y[i - 1]
        zeros, zeros_lately = zeros + zero, zeros_lately + (zero and i >= count - lately)
        repeats, missing, run = repeats + repeat, missing + 1.0 - seen[i], run * repeat + 1.0
    out[ZEROS], out[ZEROS_LATELY], out[RUN] = zeros / usually, zeros_lately / lately, soft_log(run) / 3.0
    out[REPEATS], out[MISSING] = repeats / usually, missing / usually


@helper
def recent_levels(history: Cells, ahead: int, reach: int, out: Cells) -> Cells:
    """Guess that the series goes back to an earlier level, or on along a line. Returns the next free cell."""
    count, season = int(history[COUNT]), int(history[SEASON])
    phase, long_phase = (
        same_phase(count - 1, ahead, season),
        same_phase(count - 1, ahead, int(history[LONG_SEASON])),
    )
    cell = 0
    for view in (RAW, LONG if history[LONG_SEASON] > 1.0 else FACTOR):
        # Four single steps, then blocks that grow by half or more, then blocks as long as the distance.
        end, length = count - 1, 1
        for i in range(17):
            if i == 13:
                end, length = count, reach
            elif 4 <= i < 13:
                length = max(2 * length, season >> (10 - i) if i < 11 else 0)
            out[cell] = seasoned(history, view, level_of(history, view, end - length, end), phase, long_phase)
            cell, end = cell + 1, end - length
        if view != RAW:
            now, length = level_of(history, view, count - 1, count), max(season // 4, 1)
            for _ in range(7):
                back = max(min(length, count - 1), 1)
                then = level_of(history, view, count - 1 - back, count - back + back // 4)
                level = now + (now - then) / (back - back // 4 / 2.0) * min(reach, 4 * back)
                out[cell] = seasoned(history, view, level, phase, long_phase)
                cell, length = cell + 1, 2 * length
    return at(out, cell)


@helper
def earlier_seasons(history: Cells, period: int, seasons: int, ahead: int, out: Cells) -> Cells:
    """Guess that the step is as it was in each of the last few seasons. Returns the next free cell."""
    count, season, y = int(history[COUNT]), int(history[SEASON]), track(history, VALUE)
    step = same_phase(count - 1, ahead, period)
    blur = 3 if history[LONG_SEASON] == YEAR_OF_DAYS else max(season // 24, 1)
    now = level_of(history, RAW, count - season, count)
    for k in range(seasons):
        cells = at(out, 4 * k)
        if period > 1 and step >= 0:
            then = step - ahead + 1
            cells[0], cells[1] = y[step], level_of(history, RAW, step - blur, step + blur + 1)
            cells[2] = y[step] - level_of(history, RAW, then - 1, then)
            cells[3] = y[step] + now - level_of(history, RAW, then - season, then)
        else:
            for i in range(4):
                cells[i] = cells[i - 4] if k else 0.0
        step -= period
    return at(out, 4 * seasons)


@helper
def like_seasons(history: Cells, likeness: Cells, ahead: int, spare: Cells, out: Cells) -> Cells:
    """The spread of the step's phase over earlier seasons, and its mean in those most like the present."""
    count, season, y = int(history[COUNT]), int(history[SEASON]), track(history, VALUE)
    step = same_phase(count - 1, ahead, season)
    step = step if step >= history[SHAPED] else count - 1
    seasons = min((step - int(history[SHAPED])) // season + 1, SEASONS)
    quantiles(y, step, season, seasons, spare, out)
    total = value = change = 1e-300
    for k in range((ahead + season - 1) // season, SEASONS + 1):
        then = count - 1 - k * season
        if then >= 0:
            total, value = total + likeness[k], value + likeness[k] * y[then + ahead]
            change += likeness[k] * (y[then + ahead] - y[then])
    known = total > 1e-300
    out[len(RANKS)], out[len(RANKS) + 1] = known * value / total, known * change / total
    return at(out, len(RANKS) + 2)


@helper
def describe_step(history: Cells, work: Cells, ahead: int, row: Cells) -> None:
    count, season, long = int(history[COUNT]), int(history[SEASON]), int(history[LONG_SEASON])
    recent = at(work, SUMMARY_CELLS + RECENT * TRIAL_CELLS)
    spread, spare = (
        at(work, SUMMARY_CELLS + SPREAD * TRIAL_CELLS),
        at(work, SUMMARY_CELLS + TRIALS * TRIAL_CELLS),
    )
    reach = min(ahead, FURTHEST, FURTHEST_SHARE * count)
    tried = max(min(reach, (count - int(history[SHAPED])) // 3), 1)
    for trial in range(TRIALS):
        try_forecasts(history, trial, tried, at(recent, trial * TRIAL_CELLS), spare)

    guess = at(row, INPUTS)
    simple_forecasts(history, count - 1, ahead, reach, guess)
    for k in range(FORECASTS):
        spare[k] = (recent[k] * (recent[TRIED] + 1.0) + spread[k] * spread[TRIED]) / (
            recent[TRIED] + 1.0 + spread[TRIED]
        )
    centre, error = combine(guess, spare)
    width = work[USUALLY + 5] - work[USUALLY + 1]
    scale = error * sqrt(sqrt(reach / tried)) + 0.02 * width + 0.004 + work[CHANGES + 1] / count
    out = at(guess, FORECASTS)
    out[0], out[1], out[2] = combine(guess, recent)[0], combine(guess, spread)[0], history[BASE]
    for i in range(2 * len(RANKS)):
        out[3 + i] = work[LATELY + i]
    out = recent_levels(history, ahead, reach, at(out, 3 + 2 * len(RANKS)))
    out = earlier_seasons(history, season, 7, ahead, out)
    out = earlier_seasons(history, long, 4, ahead, out)
    out = like_seasons(history, at(work, LIKENESS), ahead, spare, out)
    out[0] = level_of(history, RAW, 0, count)
    for i in range(GUESSES):
        guess[i] = min(max((guess[i] - centre) / scale, -LIMIT), LIMIT)

    fact = at(guess, GUESSES)
    for trial in range(TRIALS):
        errors = at(recent, trial * TRIAL_CELLS)
        usual = combine(guess, errors)[1] + 0.01 * scale
        for k in range(FORECASTS):
            fact[k] = 3.0 * (errors[k] - usual) / (errors[k] + usual) if errors[TRIED] else 0.0
        fact[TRIED], fact[BIAS] = errors[TRIED] / 10.0, errors[BIAS] / (abs(errors[BIAS]) + scale)
        fact[TRIAL_CELLS] = soft_log(usual / scale) if errors[TRIED] else 0.0
        fact = at(fact, TRIAL_CELLS + 1)
    for i in range(SUMMARY_CELLS - CHANGES):
        fact[i] = (
            0.5 * soft_log(work[CHANGES + i] / scale + 0.01) if CHANGES + i < ZEROS else work[CHANGES + i]
        )
    fact = at(fact, SUMMARY_CELLS - CHANGES)
    sizes = (
        1.0 * reach,
        count / 50.0,
        1.0 * season,
        count / season,
        reach / season,
        count / reach,
        reach / tried,
    )
    for i in range(len(sizes)):
        fact[i] = soft_log(sizes[i]) / 4.0
    fact, turn = at(fact, len(sizes)), ahead % season / season
    never_negative = history[LAST] + history[BASE] * history[UNIT] >= -1e-9 * history[UNIT]
    fact[0], fact[1], fact[2] = season > 1, min(count / long, 5.0) / 3.0 if long > 1 else 0.0, never_negative
    fact[3], fact[4], fact[5] = 4.0 * turn * (1.0 - turn), 1.0 / reach, soft_log(scale) / 2.0
    fact[6], fact[7], fact[8] = long == YEAR_OF_DAYS, season == 12, season == 4
    fact[9] = soft_log(max(centre - history[BASE], 0.0) / scale + 0.1) / 3.0

    row[CENTRE] = history[LAST] + centre * history[UNIT]
    row[SCALE] = scale * history[UNIT]
    row[FLOOR] = max(-row[CENTRE] / row[SCALE], -1e3) if never_negative else -1e3


@kernel
def describe(
    values: Cells,
    count: int,
    shaped: int,
    season: int,
    long: int,
    distances: Cells,
    steps: int,
    work: Cells,
    rows: Cells,
) -> None:
    """Fill a row for each distance. The first and last values are not missing, and they are not all equal."""
    history = at(work, WORK_CELLS)
    prepare(values, count, shaped, season, long, history)
    summarise(history, work, at(work, WORK_CELLS - SAMPLE))
    for i in range(steps):
        describe_step(history, work, int(distances[i]), at(rows, i * ROW_CELLS))
