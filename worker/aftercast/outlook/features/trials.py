"""Trying the simple forecasts from past origins of the series, and what their errors there suggest."""

from math import inf

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import fill
from aftercast.outlook.features.simple_forecasts import FORECASTS, simple_forecasts
from aftercast.outlook.features.summary import RANKS, ranks_of
from aftercast.outlook.features.tracks import COUNT, SEASON, SEEN, SHAPED, VALUE, track

#: The origins: the latest ones, and ones spread over the history. Their scores are then pooled.
RECENT, SPREAD, POOLED = range(3)
TRIALS, ORIGINS = 2, (10, 20)
#: A set of scores: each forecast's mean absolute error, then these.
TRIED, BIAS, SCORE_CELLS = range(FORECASTS, FORECASTS + 3)
#: After the three sets come the forecasts' errors at each origin.
ERRORS = 3 * SCORE_CELLS
TRIALS_CELLS = ERRORS + sum(ORIGINS) * FORECASTS
#: The forecasts in `best_mix`.
MIXED = 3


@helper
def origin_of(history: Cells, trial: int, i: int, ahead: int) -> int:
    """A trial's origin, or −1 if the history is too short for it."""
    season, newest = int(history[SEASON]), int(history[COUNT]) - 1 - ahead
    # Where the history allows, an origin has a season behind it.
    oldest = min(int(history[SHAPED]) + season, max(newest - 2, 0))
    if trial == RECENT:
        origin = newest - i * max(min(ahead // 4, (newest - oldest) // ORIGINS[RECENT]), 1)
    elif i % 2 and season > 1:  # From the present origin's phase.
        origin = newest - (-ahead) % season - i // 2 * season
    else:
        stride = min(max(0.8 * ahead, 0.69 * season, 2.0), (newest - oldest) / ORIGINS[SPREAD])
        origin = newest - int((i + 1) * max(stride, 1.0))
    return origin if origin >= oldest else -1


@helper
def run_trials(history: Cells, ahead: int, trials: Cells) -> int:
    """Score the simple forecasts `ahead` steps on. Returns the number of origins."""
    y, seen, errors = track(history, VALUE), track(history, SEEN), at(trials, ERRORS)
    fill(trials, ERRORS, 0.0)
    for trial in range(TRIALS):
        scores = at(trials, trial * SCORE_CELLS)
        for i in range(ORIGINS[trial]):
            origin = origin_of(history, trial, i, ahead)
            if origin >= 0 and seen[origin + ahead]:
                simple_forecasts(history, origin, ahead, ahead, errors)
                for k in range(FORECASTS):
                    errors[k] = y[origin + ahead] - errors[k]
                    scores[k] += abs(errors[k])
                scores[BIAS] += y[origin + ahead] - y[origin]
                scores[TRIED], errors = scores[TRIED] + 1.0, at(errors, FORECASTS)
        for k in range(FORECASTS):
            scores[k] /= max(scores[TRIED], 1.0)
        scores[BIAS] /= max(scores[TRIED], 1.0)
    recent, spread, pooled = trials, at(trials, SCORE_CELLS), at(trials, POOLED * SCORE_CELLS)
    share = (recent[TRIED] + 1.0) / (recent[TRIED] + 1.0 + spread[TRIED])
    for k in range(FORECASTS):
        pooled[k] = share * recent[k] + (1.0 - share) * spread[k]
    return int(recent[TRIED] + spread[TRIED])


@helper
def weigh(scores: Cells, weights: Cells) -> None:
    """In proportion to the errors to the power −4."""
    least, total = inf, 0.0
    for k in range(FORECASTS):
        least = min(least, scores[k])
    for k in range(FORECASTS):
        weights[k] = ((least + 1e-9) / (scores[k] + 1e-9)) ** 4
        total += weights[k]
    for k in range(FORECASTS):
        weights[k] /= total


@helper
def weighted(values: Cells, weights: Cells) -> float:
    total = 0.0
    for k in range(FORECASTS):
        total += weights[k] * values[k]
    return total


@helper
def past_misses(
    trials: Cells, origins: int, weights: Cells, centre: float, spare: Cells, out: Cells
) -> Cells:
    """Guess that the combination misses as it has before. Returns the next free cell."""
    spare[0] = centre
    for i in range(origins):
        spare[i] = centre + weighted(at(trials, ERRORS + i * FORECASTS), weights)
    ranks_of(spare, max(origins, 1), out)
    return at(out, len(RANKS))


@helper
def best_mix(trials: Cells, origins: int, forecasts: Cells, spare: Cells) -> float:
    """The mean of a few forecasts, each chosen to mend the errors of those before (Caruana et al. 2004)."""
    sums, misses, total = spare, at(spare, FORECASTS), 0.0
    fill(misses, origins, 0.0)
    for _ in range(MIXED):
        fill(sums, FORECASTS, 0.0)
        for i in range(origins):
            errors, miss = at(trials, ERRORS + i * FORECASTS), misses[i]
            for k in range(FORECASTS):
                sums[k] += abs(miss + errors[k])
        best = 0
        for k in range(FORECASTS):
            best = k if sums[k] < sums[best] else best
        for i in range(origins):
            misses[i] += trials[ERRORS + i * FORECASTS + best]
        total += forecasts[best]
    return total / MIXED
