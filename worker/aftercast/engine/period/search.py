"""Which period some values have, besides or in place of the season that their step suggests.

`dips.py` gives the candidates. Each is judged by forecasting every value from the earlier ones at its phase.
"""

from math import inf, isnan, nan

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.roots import soft_log
from aftercast.engine.period.dips import candidates, dip_cells
from aftercast.engine.period.folds import (
    PATTERN_REPEATS,
    detrend,
    fold,
    fold_cells,
    mean_square,
    unexplained,
    without,
)

#: A period needs this many repeats.
REPEATS = 2.75
#: It is taken up if it leaves less than this share unexplained, and kept while it leaves less than that.
TAKEN, KEPT = 0.7, 0.92
#: And if the log-likelihood ratio for it, doubled, is this much. A share below EXACT adds nothing to that.
EVIDENCE, EXACT = 28.0, 0.01
#: Another takes its place if it leaves this share as much: any other, one of nearly its length, or a divisor.
BETTER, BETTER_NEARBY, BETTER_DIVISOR = 0.7, 0.9, 1.1
#: With the period taken out, the season is given up if it leaves more than this, and comes back below that.
SEASON_USELESS, SEASON_USEFUL = 1.02, 0.85

#: A period or 0, whether the season has no place beside it, and the share that it leaves unexplained.
Found = tuple[int, bool, float]
NOTHING = (0, False, inf)


def search_cells(count: int) -> int:
    """The values, and the working memory after them."""
    return 3 * count + max(fold_cells(count), dip_cells(count))


@helper
def standardise(values: Cells, count: int) -> bool:
    """Take out the line through the values, and scale them to within ±1. False if nothing is left."""
    seen = total = steps = squares = products = largest = 0.0
    for i in range(count):
        if not isnan(values[i]):
            seen, total, steps = seen + 1.0, total + values[i], steps + i
            squares, products = squares + 1.0 * i * i, products + i * values[i]
            largest = max(largest, abs(values[i]))
    slope, unit = (products - steps * total / seen) / (squares - steps * steps / seen), 0.0
    for i in range(count):
        values[i] -= total / seen + slope * (i - steps / seen)
        unit = abs(values[i]) if abs(values[i]) > unit else unit
    for i in range(count):
        values[i] /= unit
    return unit > 1e-11 * largest


@helper
def is_near(period: int, other: int) -> bool:
    return 16 * abs(period - other) < other


@helper
def is_its_week(period: int, season: int) -> bool:
    """Whether the period is seven seasons, or a half or a third of that. A season brings its week along."""
    weeks = 7.0 * season / period
    return period >= 2 * season and season % 4 == 0 and abs(weeks - max(round(weeks), 1)) < 0.04


@helper
def share_left(values: Cells, count: int, period: int, work: Cells) -> float:
    error, whole, _ = unexplained(values, count, period, work)
    return error / whole


@helper
def judge(values: Cells, count: int, season: int, period: int, was_alone: bool, known: bool) -> Found:
    """`values` are followed by the same without the season. A `known` period needs no new evidence."""
    rest, own, work = at(values, count), at(values, 2 * count), at(values, 3 * count)
    alone, rival, most, worth = True, inf, inf, 1.0
    if season > 1 and 2 * count >= 3 * season:
        rival = share_left(values, count, season, work)
        without(values, values, count, period, work, own)
        alone = not share_left(own, count, season, work) < (SEASON_USEFUL if was_alone else SEASON_USELESS)
        covered = (season % period == 0 or is_near(period, season)) and not alone
        covered |= is_near(period, season) and (period == season or count < 4 * season)
        if covered or (is_its_week(period, season) and (rival < SEASON_USELESS or period == 7 * season)):
            return NOTHING
        if count >= 2 * season and season % period:  # It must explain what the season leaves.
            detrend(rest, count, period, work, at(work, count))
            most, worth = mean_square(work, count), (1.0 - season / count) ** 2
            if not alone:
                without(values, own, count, season, work, own)
                values = own
    error, whole, independent = unexplained(values, count, period, work)
    share = error / min(whole, most)
    evidence = worth * independent * soft_log(1.0 / max(share, EXACT))
    wins = not (alone and share > rival * (BETTER if season % period else 1.0))
    holds = share < KEPT if known else share < TAKEN and evidence > EVIDENCE and wins
    return (period, alone, share) if holds else NOTHING


@helper
def better_of(held: Found, other: Found) -> Found:
    if not (held[0] and other[0]):
        return held if held[0] else other
    if held[0] % 24 == 0 and is_its_week(other[0], held[0]):
        return held
    nearby = is_near(other[0], held[0])
    needed = BETTER_NEARBY if nearby else BETTER_DIVISOR if held[0] % other[0] == 0 else BETTER
    return other if other[2] + EXACT < needed * (held[2] + EXACT) else held


@helper
def sharpened(values: Cells, count: int, season: int, longest: int, found: Found) -> Found:
    """The dip of a long, smooth wave is too flat to give its exact length. Folding it is not."""
    stride = found[0] // 32
    while stride:
        before = found[0]
        for period in (max(before - stride, 2), min(before + stride, longest)):
            other = judge(values, count, season, period, found[1], True)
            found = other if other[2] < found[2] else found
        stride = stride // 2 if found[0] == before else stride
    return found


@helper
def divisor_of(pattern: Cells, season: int) -> int:
    """The shortest period that nearly all of a season's pattern has, or 0."""
    whole = 0.0
    for phase in range(season):
        whole += pattern[phase] * pattern[phase]
    for period in range(2, season // 2 + 1):
        explained = 0.0
        for first in range(0 if season % period else period):
            total = 0.0
            for phase in range(first, season, period):
                total += pattern[phase]
            explained += total * total * period / season
        if explained > 0.85 * whole:
            return period
    return 0


@helper
def search(values: Cells, count: int, season: int, longest: int, period: int, alone: bool) -> Found:
    """The period that the values should have, if they have had this one. It overwrites them."""
    longest = min(int(count / REPEATS), longest)
    if period > longest:  # Too few values are left to say.
        return period, alone, nan
    if longest < 2 or not standardise(values, count):
        return NOTHING
    rest, work, divisor = values, at(values, 3 * count), 0
    if 1 < season <= count // 2:
        rest = at(values, count)
        without(values, values, count, season, work, rest)
        divisor = divisor_of(work, season)
    first, best = candidates(rest, count, longest, work)
    found: Found = NOTHING
    for other in (divisor, first, best if best != first else 0):
        if other:
            found = better_of(found, judge(values, count, season, other, alone, other == period))
    if found[0]:
        fold(rest, count, found[0], PATTERN_REPEATS, work)
        shorter = divisor_of(work, found[0])
        if shorter:  # Gaps can hide its dip.
            found = better_of(found, judge(values, count, season, shorter, alone, shorter == period))
        found = sharpened(values, count, season, longest, found)
    if period and found[0] != period:
        found = better_of(judge(values, count, season, period, alone, True), found)
    return found
