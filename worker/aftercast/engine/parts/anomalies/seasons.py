"""What is expected at a tick, from the same time in the last few seasons.

    candidate[k] = value[tick − k·season] + offset[k]
    offset[k]   ← offset[k] + gain·(y − candidate[k])
    expected     = the median of the candidates that came nearest to the last value

An episode's values are no candidates, and move no offset. Without a candidate, the recent level is expected.
"""

from math import ceil, inf, isnan, nan

from aftercast.compiled.counts import whole
from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import SEASON
from aftercast.engine.parts.anomalies.cells import (
    ALIKE,
    DRIFT,
    EARLIER,
    EPISODE_SPANS,
    HELD_FOR,
    KEPT_FROM,
    MEAN_LEVEL,
    MISS,
    NEAR,
    NOISY,
    NOW,
    OFFSET,
    SCALE,
    SEASON_CELLS,
    SEASONS,
    SETTLED,
    SLACK,
    SORTED,
    SPANS,
    THEN,
    USUAL,
    USUAL_ERROR,
    VALUE,
    WAS,
)
from aftercast.engine.parts.bank import BANK_FROM
from aftercast.engine.parts.calendar import ALONE, PERIOD
from aftercast.engine.parts.screen import as_it_came

#: The observations that an offset is a mean of, and that a drift is.
OFFSET_MEMORY, DRIFT_MEMORY = 6.0, 40.0
#: Errors up to this many usual ones are ordinary. No mean takes in more of one.
ORDINARY = 2.2
#: A job may be early or late by this share of its season, which is 45 minutes of a day.
SLACK_SHARE = 1.0 / 32.0


@helper
def season_of(layout: Cells) -> int:
    return int(at(layout, layout[BANK_FROM])[SEASON])


@helper
def slack_of(season: float) -> int:
    return int(season * SLACK_SHARE + 0.5)


@helper
def earlier(state: Cells, k: int) -> Cells:
    return at(state, EARLIER + k * SEASON_CELLS)


@helper
def spans_back_to(state: Cells, tick: int) -> int:
    """Where the episodes' spans end that this tick could be in. Mostly it is after them all."""
    return EPISODE_SPANS + (2 * SPANS if tick <= state[EPISODE_SPANS + 1] else 0)


@helper
def usual_value(block: Cells, layout: Cells, state: Cells, work: Cells, tick: int) -> float:
    """An earlier tick's value. NaN if it is not known, or was part of an episode."""
    for span in range(EPISODE_SPANS, spans_back_to(state, tick), 2):
        if state[span] <= tick <= state[span + 1]:
            return nan
    return as_it_came(block, layout, tick) if tick < work[NOW] else nan


@helper
def tick_back(layout: Cells, state: Cells, tick: int, k: int) -> int:
    """The tick that is k seasons before this one, not counting those that an episode has filled."""
    season = season_of(layout)
    lag = k * season
    if layout[PERIOD] and not layout[ALONE]:  # Whole turns of the shorter cycle, near to k of the longer.
        short = min(season, int(layout[PERIOD]))
        lag = short * int(k * max(season, layout[PERIOD]) / short + 0.5)
    then = tick - lag
    for span in range(EPISODE_SPANS, spans_back_to(state, then), 2):
        steps = state[span + 1] - state[span] + 1.0
        if steps >= season and state[span] <= then <= state[span + 1]:
            then -= season * ceil(whole(steps, tick) / season)
    return then


@helper
def has_a_say(work: Cells, k: int) -> bool:
    """A season's first values only set its offset."""
    return work[THEN + k] - work[KEPT_FROM] > OFFSET_MEMORY and not isnan(work[WAS + k])


@helper
def miss_of(state: Cells, k: int) -> float:
    """An episode may last for hours, so then a season must have been alike for more than the last value."""
    season = earlier(state, k)
    return abs(season[DRIFT]) if state[HELD_FOR] else season[MISS] if season[MISS] >= 0.0 else inf


@helper
def expect(block: Cells, layout: Cells, state: Cells, work: Cells) -> None:
    """Look the earlier seasons up, and write what they lead to expect."""
    season, alike, least_miss = season_of(layout), 0, inf
    work[SLACK], work[THEN], work[WAS] = slack_of(season), work[NOW], 0.0
    for k in range(1, 1 + SEASONS):
        then = tick_back(layout, state, int(work[NOW]), k) if season > 1 else 0
        work[THEN + k], work[WAS + k] = then, usual_value(block, layout, state, work, then)
        if has_a_say(work, k):
            least_miss = min(least_miss, miss_of(state, k))
            if not alike or abs(earlier(state, k)[DRIFT]) < abs(earlier(state, alike)[DRIFT]):
                alike = k

    ranked, count, tolerance = at(work, SORTED), 0, 2.0 * ORDINARY * state[USUAL_ERROR]
    for k in range(1, 1 + SEASONS):
        if has_a_say(work, k) and miss_of(state, k) <= least_miss + tolerance:
            candidate, place = work[WAS + k] + earlier(state, k)[OFFSET], count
            while place and ranked[place - 1] > candidate:
                ranked[place], place = ranked[place - 1], place - 1
            ranked[place], count = candidate, count + 1
    work[NEAR] = 0.5 * (ranked[count // 2] + ranked[(count - 1) // 2]) if count else earlier(state, 0)[OFFSET]
    work[ALIKE], work[USUAL] = alike, work[WAS + alike] if alike else state[MEAN_LEVEL]
    smoother = work[NEAR] - earlier(state, alike)[OFFSET]
    if alike and abs(smoother - work[USUAL]) <= tolerance:
        work[USUAL] = smoother
    if VALUE < state[HELD_FOR] <= NOISY:  # A slow departure is measured from there to its end.
        work[NEAR] = work[USUAL]


@helper
def follow(state: Cells, work: Cells, y: float, reach: float, most: float) -> None:
    """Move each offset toward a usual value, by no more than an error of `most` would.

    A season that is out of `reach` waits, as its job may be early or late. Then it starts from this value.
    """
    for k in range(1 + SEASONS):
        season, known = earlier(state, k), work[THEN + k] - work[KEPT_FROM]
        error = y - work[WAS + k] - season[OFFSET]
        if isnan(error):
            continue
        if known <= 1.0 or (abs(error) > reach and season[MISS] < -2.0 * work[SLACK]):
            season[OFFSET], season[MISS] = season[OFFSET] + error, abs(error) / work[SCALE]
        elif abs(error) > reach:
            season[MISS] = min(season[MISS], 0.0) - 1.0
        else:
            season[OFFSET] += min(max(error, -most), most) / min(known, OFFSET_MEMORY)
            season[MISS] = abs(error) / work[SCALE]
        season[DRIFT] += (season[OFFSET] - season[DRIFT]) / (DRIFT_MEMORY if known > OFFSET_MEMORY else 1.0)


@helper
def retreat(state: Cells, work: Cells) -> None:
    """Take back what the offsets have learned of a slow departure, now that it has been flagged."""
    alike, gone = earlier(state, int(work[ALIKE])), work[NEAR] - work[USUAL]
    gone, drifted = (alike[OFFSET], alike[DRIFT]) if work[ALIKE] else (gone, gone)
    for k in range(1 + SEASONS):
        earlier(state, k)[OFFSET] -= gone
        earlier(state, k)[DRIFT] -= drifted


@helper
def start_from(block: Cells, layout: Cells, state: Cells, work: Cells, y: float) -> None:
    """Set the mean level and every offset by this value alone."""
    state[MEAN_LEVEL], state[SETTLED] = y, 1.0
    expect(block, layout, state, work)
    for k in range(1 + SEASONS):
        season = earlier(state, k)
        season[OFFSET] = season[DRIFT] = 0.0 if isnan(work[WAS + k]) else y - work[WAS + k]
        season[MISS] = 0.0
