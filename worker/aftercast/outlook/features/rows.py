"""What the network sees for one step ahead.

A row is centred on the simple forecasts' error-weighted mean, and scaled by about that mean's error. Most of
its cells are *guesses*: values that the step might take, which the network mixes. The rest are *facts* about
the series and about how well each simple forecast has done.
"""

from math import sqrt

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.roots import soft_log
from aftercast.models.base import YEAR_OF_DAYS
from aftercast.outlook.features.guesses import (
    LINE_FACTS,
    PERSISTENCE_FACTS,
    earlier_seasons,
    like_seasons,
    persistence,
    recent_levels,
    recent_lines,
    usual_levels,
)
from aftercast.outlook.features.lines import prepare_lines
from aftercast.outlook.features.simple_forecasts import FORECASTS, simple_forecasts
from aftercast.outlook.features.summary import (
    CHANGES,
    GRAIN,
    LIKENESS,
    NOISE,
    SAMPLE,
    SUMMARY_CELLS,
    USUALLY,
    summarise,
)
from aftercast.outlook.features.tracks import (
    BASE,
    COUNT,
    LAST,
    LONG_SEASON,
    RAW,
    SEASON,
    SHAPED,
    UNIT,
    history_cells,
    level_of,
    prepare,
)
from aftercast.outlook.features.trials import (
    BIAS,
    POOLED,
    SCORE_CELLS,
    TRIALS,
    TRIALS_CELLS,
    TRIED,
    best_mix,
    past_misses,
    run_trials,
    weigh,
    weighted,
)

GUESSES, FACTS = 200, 174
#: A row: the centre and the scale in the series' own units, zero in the row's if no value is negative, and
#: then the network's inputs.
CENTRE, SCALE, FLOOR, INPUTS = range(4)
ROW_CELLS = INPUTS + GUESSES + FACTS

#: Guesses are kept within this many scales of the centre.
LIMIT = 40.0
#: The network has learned distances up to this many times the history's length.
FURTHEST_SHARE = 4

# Working memory: the summary, then these.
TRIALS_AT = SUMMARY_CELLS
SPARE_AT = TRIALS_AT + TRIALS_CELLS
WEIGHTS_AT = SPARE_AT + SAMPLE + FORECASTS
HISTORY_AT = WEIGHTS_AT + FORECASTS


def work_cells(count: int) -> int:
    return HISTORY_AT + history_cells(count)


@helper
def trial_facts(scores: Cells, weights: Cells, scale: float, fact: Cells) -> Cells:
    """How each simple forecast has done, beside their combination. Returns the next free cell."""
    usual = weighted(scores, weights) + 0.01 * scale
    for k in range(FORECASTS):
        fact[k] = 3.0 * (scores[k] - usual) / (scores[k] + usual) if scores[TRIED] else 0.0
    fact[TRIED], fact[BIAS] = scores[TRIED] / 10.0, scores[BIAS] / (abs(scores[BIAS]) + scale)
    fact[SCORE_CELLS] = soft_log(usual / scale) if scores[TRIED] else 0.0
    return at(fact, SCORE_CELLS + 1)


@helper
def describe_step(history: Cells, work: Cells, ahead: int, row: Cells) -> None:
    count, season, long = int(history[COUNT]), int(history[SEASON]), int(history[LONG_SEASON])
    trials, spare, weights = at(work, TRIALS_AT), at(work, SPARE_AT), at(work, WEIGHTS_AT)
    guess, fact = at(row, INPUTS), at(row, INPUTS + GUESSES)
    reach = min(ahead, FURTHEST_SHARE * count)
    tried = max(min(reach, (count - int(history[SHAPED])) // 3), 1)
    origins = run_trials(history, tried, trials)

    simple_forecasts(history, count - 1, ahead, reach, guess)
    weigh(at(trials, POOLED * SCORE_CELLS), weights)
    centre, error = weighted(guess, weights), weighted(at(trials, POOLED * SCORE_CELLS), weights)
    width = work[USUALLY + 5] - work[USUALLY + 1]
    scale = error * sqrt(sqrt(reach / tried)) + 0.02 * width + 0.004 + work[CHANGES + 1] / count
    out = past_misses(trials, origins, weights, centre, spare, at(guess, FORECASTS))
    for trial in range(TRIALS):
        scores = at(trials, trial * SCORE_CELLS)
        weigh(scores, weights)
        out[trial], fact = weighted(guess, weights), trial_facts(scores, weights, scale, fact)
    out[TRIALS], out[TRIALS + 1] = history[BASE], level_of(history, RAW, 0, count)
    out[TRIALS + 2] = best_mix(trials, origins, guess, spare)
    out = usual_levels(history, work, ahead, at(out, TRIALS + 3))
    out = recent_levels(history, ahead, reach, out)
    out = earlier_seasons(history, season, 7, ahead, out)
    out = earlier_seasons(history, long, 4, ahead, out)
    out = like_seasons(history, at(work, LIKENESS), ahead, spare, out)
    out = recent_lines(history, work, ahead, reach, out, fact)
    persistence(history, ahead, tried, out, at(fact, LINE_FACTS))
    for i in range(GUESSES):
        guess[i] = min(max((guess[i] - centre) / scale, -LIMIT), LIMIT)

    fact = at(fact, LINE_FACTS + PERSISTENCE_FACTS)
    for i in range(CHANGES, NOISE):
        fact[i - CHANGES] = 0.5 * soft_log(work[i] / scale + 0.01) if i <= GRAIN else work[i]
    fact = at(fact, NOISE - CHANGES)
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
    history = at(work, HISTORY_AT)
    prepare(values, count, shaped, season, long, history)
    prepare_lines(history)
    summarise(history, work, at(work, SPARE_AT))
    for i in range(steps):
        describe_step(history, work, int(distances[i]), at(rows, i * ROW_CELLS))
