"""The guesses that are not tried on the past: values that a step might take, seen from the latest one.

Each function writes some, and returns the next free cell.
"""

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.roots import soft_log
from aftercast.models.base import YEAR_OF_DAYS
from aftercast.outlook.features.lines import LINED, line_of, scatter_of
from aftercast.outlook.features.summary import (
    ADJUSTED_LATELY,
    LIKENESS,
    NOISE,
    RANKS,
    SEASONS,
    STRETCH,
    ranks_of,
)
from aftercast.outlook.features.tracks import (
    COUNT,
    FACTOR,
    LONG,
    LONG_SEASON,
    RAW,
    SEASON,
    SHAPED,
    VALUE,
    level_of,
    same_phase,
    seasoned,
    track,
)

#: The facts that `recent_lines` and `persistence` give.
LINE_FACTS, PERSISTENCE_FACTS = 15 * len(LINED) + 1, 8
#: The past origins of a regression, and how many of them its prior is worth.
ORIGINS, PRIOR = 64, 3.0


@helper
def usual_levels(history: Cells, summary: Cells, ahead: int, out: Cells) -> Cells:
    """Guess that the step is at one of the summary's ranks."""
    last = int(history[COUNT]) - 1
    phase, long_phase = (
        same_phase(last, ahead, int(history[SEASON])),
        same_phase(last, ahead, int(history[LONG_SEASON])),
    )
    for i in range(LIKENESS):
        out[i] = seasoned(history, RAW if i < ADJUSTED_LATELY else LONG, summary[i], phase, long_phase)
    return at(out, LIKENESS)


@helper
def recent_levels(history: Cells, ahead: int, reach: int, out: Cells) -> Cells:
    """Guess that the series goes back to an earlier level, or on along a line."""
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
def recent_lines(history: Cells, summary: Cells, ahead: int, reach: int, out: Cells, facts: Cells) -> Cells:
    """Guess that a line goes on, or stays level. `facts` says how straight and how steep each is."""
    count, phase = int(history[COUNT]), same_phase(int(history[COUNT]) - 1, ahead, int(history[SEASON]))
    for i in range(len(LINED)):
        view, near, stretch = LINED[i], max(reach, 4), int(summary[STRETCH + i])
        for length in (near, 2 * near, 8 * near, count // 4 + 2, count // 2 + 1, count, stretch):
            level, slope = line_of(history, view, length, count)
            scatter = scatter_of(history, view, length)
            rise = slope * min(length, count) / scatter
            out[0] = seasoned(history, view, level + slope * reach, phase, phase)
            facts[0] = soft_log(min(scatter / summary[NOISE + i], 100.0))
            facts[1] = soft_log(1.0 + min(abs(rise), 1000.0)) * (0.5 if rise > 0.0 else -0.5)
            out, facts = at(out, 1), at(facts, 2)
        out[0] = seasoned(history, view, level_of(history, view, count - stretch, count), phase, phase)
        facts[0] = soft_log(stretch / reach) / 3.0
        out, facts = at(out, 1), at(facts, 1)
    facts[0] = soft_log(summary[STRETCH] / count) / 2.0
    return out


@helper
def departures(history: Cells, end: int, short: int, medium: int, lengthy: int) -> tuple[float, float, float]:
    """A lengthy level, how far a medium one is above that, and how far a short one is above the medium."""
    usual, recent = level_of(history, LONG, end - lengthy, end), level_of(history, LONG, end - medium, end)
    return usual, recent - usual, level_of(history, LONG, end - short, end) - recent


@helper
def persistence(history: Cells, ahead: int, tried: int, out: Cells, facts: Cells) -> Cells:
    """Guess that the `departures` last as they did before, by a robust ridge regression."""
    count, season, long = int(history[COUNT]), int(history[SEASON]), int(history[LONG_SEASON])
    medium, newest = max(season, tried, 6), count - tried
    oldest = max(int(history[SHAPED]) + 1, newest - 40 * medium, 2)
    for short, lengthy in ((1, 6 * medium), (max(tried // 3, 3), 20 * medium)):
        aa = ab = bb = ay = by = yy = n = 0.0
        for end in range(newest, oldest - 1, -(max(newest - oldest, 0) // ORIGINS | 1)):
            usual, b, a = departures(history, end, short, medium, lengthy)
            y = level_of(history, LONG, end + tried - 1, end + tried) - usual
            w = 1.0 / (abs(y) + abs(a) + abs(b) + 1e-6)
            aa, ab, bb, n = aa + w * a * a, ab + w * a * b, bb + w * b * b, n + 1.0
            ay, by, yy = ay + w * a * y, by + w * b * y, yy + w * y * y
        ridge = PRIOR * (aa + bb + yy) / (3.0 * max(n, 1.0)) + 1e-9
        aa, bb, ay, by, yy = aa + ridge, bb + ridge, ay + 0.5 * ridge, by + 0.7 * ridge, yy + ridge
        of_a = min(max((ay * bb - by * ab) / (aa * bb - ab * ab), -1.0), 2.0)
        of_b = min(max((by * aa - ay * ab) / (aa * bb - ab * ab), -1.0), 3.0)
        usual, b, a = departures(history, count, short, medium, lengthy)
        phase, long_phase = same_phase(count - 1, ahead, season), same_phase(count - 1, ahead, long)
        out[0] = seasoned(history, LONG, usual + of_a * a + of_b * b, phase, long_phase)
        facts[0], facts[1] = 2.0 * of_a - 1.0, 2.0 * of_b - 1.0
        facts[2], facts[3] = soft_log(aa / yy) / 2.0, soft_log(bb / yy) / 2.0
        out, facts = at(out, 1), at(facts, 4)
    return out


@helper
def earlier_seasons(history: Cells, period: int, seasons: int, ahead: int, out: Cells) -> Cells:
    """Guess that the step is as it was in each of the last few seasons."""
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
    for k in range(seasons):
        spare[k] = y[step - k * season]
    ranks_of(spare, seasons, out)
    total = value = change = 1e-300
    for k in range((ahead + season - 1) // season, SEASONS + 1):
        then = count - 1 - k * season
        if then >= 0:
            total, value = total + likeness[k], value + likeness[k] * y[then + ahead]
            change += likeness[k] * (y[then + ahead] - y[then])
    known = total > 1e-300
    out[len(RANKS)], out[len(RANKS) + 1] = known * value / total, known * change / total
    return at(out, len(RANKS) + 2)
