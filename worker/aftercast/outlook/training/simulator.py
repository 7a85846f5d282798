"""Simulated series, of the kinds that people forecast. No real data goes into them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.compiled.kernel import as_python
from aftercast.engine.clock.spacing import is_daily
from aftercast.entries.duration import Step
from aftercast.models.base import YEAR_OF_DAYS
from aftercast.outlook.context import long_season_of
from aftercast.outlook.training.ingredients import Ingredients, smoothed, standard


class Calendar(NamedTuple):
    season: int
    long_season: int
    #: The range of lengths, and the distance that people commonly ask for.
    shortest: int
    longest: int
    horizon: int

    @property
    def unit(self) -> int:
        """The time scale that durations are drawn around."""
        return self.season if self.season > 1 else 4


def seasonal_part(draw: Ingredients, calendar: Calendar) -> Floats:
    """The season and the long season, for a series that follows people or the sun."""
    season, long = calendar.season, calendar.long_season
    if season == 1:
        return np.zeros(draw.n)
    part = draw.evolving(season, draw.size(0.02, 0.6), draw.size(1, 40))
    if draw.chance(0.5):
        # The size of the season varies, and its quiet end may hold still.
        anchor = draw.rng.choice([0, part.min(), part.max()])
        sizes = draw.each_period(season) if draw.chance(0.5) else draw.wander(season * draw.size(0.3, 30))
        part = anchor + (part - anchor) * np.exp(draw.size(0.03, 0.6) * sizes)
    if long == YEAR_OF_DAYS:
        part *= draw.size(0.03, 1) if draw.chance(0.4) else 1
        if draw.chance(0.5):
            curve = smoothed(draw.pattern(365), draw.size(0.5, 20)) + draw.size(0.05, 1) * draw.wander(
                draw.size(5, 100)
            )
            part += draw.size(0.1, 3) * curve
        if draw.chance(0.35):
            for year in (364, 365):
                holidays = (draw.rng.random(year) < 0.015) * draw.rng.normal(-1, 0.7, year)
                part += draw.size(0.5, 2.5) * holidays[draw.ticks % year]
    elif long > 1 and draw.chance(0.17):  # The week matters more than the day.
        week = draw.evolving(long, draw.size(0.05, 0.5), draw.size(1, 20))
        week *= np.exp(draw.chance(0.5) * draw.size(0.05, 0.5) * draw.wander(season * draw.size(0.3, 10)))
        part = week + draw.size(0.01, 0.7) * part
    elif long > 1 and draw.chance(0.65):
        day = draw.ticks // season % 7
        quiet = (np.array([0, 0, 0, 0, draw.between(0, 0.2), draw.between(0.5, 1), 1])[day]) * draw.size(
            0.1, 1.2
        )
        quiet = np.maximum(quiet, quiet.max() * (draw.each_period(season) > 2.2))  # Holidays.
        quiet = smoothed(np.minimum(quiet, 1), season * draw.size(0.002, 0.15))
        other = part.min() + draw.size(0.02, 0.6) * (draw.pattern(season) + 1.5)
        part += quiet * (other - part) + draw.size(0.02, 0.3) * draw.pattern(long)
    return part


def growth(draw: Ingredients, calendar: Calendar) -> Floats:
    """Sales, visitors, prices and the like: a random walk in logs, with a drift that changes."""
    year = {1: 1, 7: 364}.get(
        calendar.season, calendar.season if calendar.long_season == 1 else 60 * calendar.season
    )
    shock = draw.size(0.008, 0.15) / np.sqrt(year)
    drift = draw.rng.normal(0.03, 0.035) * draw.chance(0.93) + draw.size(0.007, 0.08) * draw.wander(
        year * draw.size(0.5, 12)
    )
    heavy = draw.chance(0.5)
    logs = np.cumsum(drift / year + shock * draw.wander(draw.size(0.1, 1.2), heavy))
    logs += draw.chance(0.2) * draw.size(0.03, 0.4) * draw.regimes(draw.n * draw.size(0.1, 1))
    logs += draw.chance(0.3) * draw.size(0.01, 0.15) * draw.cycle(year * draw.between(3, 11))
    noise = draw.size(0.002, 0.08 if year == 1 else 0.2)
    logs += noise * draw.wander(draw.size(0.1, 1.5), heavy)
    logs += draw.chance(0.2) * draw.rng.normal(0, 5) * noise * draw.episodes(draw.size(0.5, 4), 1.5)
    if calendar.season > 1 and draw.chance(0.8):
        size = min(noise * draw.size(0.3, 10), 0.7)
        yearly = calendar.long_season == 1
        logs += size * (
            draw.evolving(year, draw.size(0.04, 0.5), draw.size(3, 40))
            if yearly
            else seasonal_part(draw, calendar)
        )
    # Between growing by a share and growing by an amount.
    power = draw.between(0.02, 1.0) * draw.chance(0.75) + 0.01
    values = np.exp(np.clip(logs - logs.mean(), -8, 8))
    return np.asarray(
        values if power < 0.02 else np.maximum(1 + power * (logs - logs.min()), 0.01) ** (1 / power)
    )


def load(draw: Ingredients, calendar: Calendar) -> Floats:
    """Meters and sensors: a season on a level that wanders on many time scales, switches and drops out."""
    unit, heavy = calendar.unit, draw.chance(0.5)
    level = draw.layers(unit * draw.size(0.02, 0.4) + 0.3, unit * draw.size(1, 100), heavy)
    # Over years, few things come back to where they were.
    if calendar.season in (7, 52) and draw.chance(0.4):
        level = standard(np.cumsum(draw.noise(True))) + draw.size(0.05, 0.7) * level
    if draw.chance(0.3):
        level = smoothed(level, 0.3 + unit * draw.size(0.01, 0.15))
    level += draw.chance(0.35) * draw.size(0.3, 2.5) * draw.regimes(unit * draw.size(0.2, 30))
    level += draw.chance(0.2) * draw.size(0.5, 4) * draw.wander(draw.n * draw.size(0.1, 2), heavy)
    level += draw.chance(0.15) * draw.size(0.3, 3) * draw.glide(unit * draw.size(3, 100))
    if draw.chance(0.35):
        level += draw.rng.normal(-0.5, 3) * draw.episodes(draw.size(0.5, 8), unit * draw.size(0.1, 6))
    # A year's shape is less often clear than a day's.
    yearly = calendar.long_season == 1
    season = (
        draw.chance(0.5 if calendar.season == 52 else 0.7 if yearly else 0.9)
        * draw.size(0.25, 4 if yearly else 8)
        * seasonal_part(draw, calendar)
    )
    noise = draw.size(0.02, 1.2) * draw.noise(heavy)
    if draw.chance(0.4):
        noise *= np.exp(
            draw.between(0, 0.6)
            * (standard(season) if draw.chance(0.5) else draw.wander(unit * draw.size(0.3, 10)))
        )
    values = level + season + noise
    if draw.chance(0.35):  # Spikes or dips, which may come in spells, and at the season's height.
        spells = draw.between(0, 2) * draw.wander(unit * draw.size(0.5, 10))
        rate = draw.size(0.002, 0.08) * np.exp(spells + draw.chance(0.5) * standard(season))
        bursts = draw.bursts(np.minimum(rate, 0.6), draw.size(0.2, 1 + unit / 8))
        values += draw.rng.choice([-1, 1]) * draw.size(1, 12) * bursts
    return shaped(draw, standard(values))


def shaped(draw: Ingredients, values: Floats) -> Floats:
    """Give standard values a level, a skew, or a bound that they rest on."""
    form = draw.rng.random()
    if form < 0.25:
        return np.asarray(np.exp(draw.size(0.05, 1.1) * np.clip(values, -6, 6)))
    if form < 0.37:
        return np.maximum(values + draw.between(-0.6, 2), 0)
    if form < 0.41:
        return np.clip(values + draw.size(2, 8), 0, None).clip(max=draw.size(2, 10))
    return values + (draw.size(1.5, 30) if form < 0.85 else draw.rng.normal(0, 2))


def routine(draw: Ingredients, calendar: Calendar) -> Floats:
    """Traffic and demand that repeat closely: the season multiplies a slow level."""
    unit = calendar.unit
    season = seasonal_part(draw, calendar)
    season = (season - season.min()) * draw.size(0.05, 3) + draw.size(0.05, 1)
    size = draw.size(0.005, 0.25)
    level = size * draw.layers(0.3 + unit * draw.size(0.03, 0.5), unit * draw.size(1, 40))
    level += draw.chance(0.4) * draw.rng.normal(0, 0.3) * size * np.arange(draw.n) / unit / draw.size(1, 10)
    if calendar.long_season > 1:  # Each day is a little higher or lower as a whole.
        level += draw.chance(0.5) * size * draw.size(0.2, 1.2) * draw.each_period(unit)
    values = season * np.exp(np.clip(level, -5, 5))
    return np.asarray(
        values + size * draw.size(0.05, 1.2) * np.sqrt(values * values.mean()) * draw.noise(draw.chance(0.4))
    )


def sunlight(draw: Ingredients, calendar: Calendar) -> Floats:
    """Solar power and the like: nothing at night, and a clear day's curve less what the clouds take."""
    unit = calendar.unit
    height = np.cos(2 * np.pi * (draw.ticks / unit + draw.rng.random())) + draw.between(-0.5, 0.4)
    clear = np.maximum(height + 0.05 * draw.glide(60 * unit), 0) ** draw.between(0.5, 1.5)
    clouds = draw.layers(0.3 + unit * draw.size(0.005, 0.1), unit * draw.size(0.5, 5)) + draw.between(
        -0.8, 0.8
    )
    values = clear / (1 + np.exp(draw.size(0.5, 3) * clouds) * draw.size(0.1, 1))
    if draw.chance(0.4):  # Behind a meter, it is taken off a load.
        return np.asarray(
            standard(load(draw, calendar)) - draw.size(1, 6) * standard(values) + draw.size(1, 10)
        )
    return np.asarray(values)


def activity(draw: Ingredients, calendar: Calendar) -> Floats:
    """Work that is either going on or not: queues, shifts, machines and sessions."""
    unit = calendar.unit
    urge = draw.size(0.3, 6) * seasonal_part(draw, calendar) + draw.layers(
        0.3 + unit * draw.size(0.01, 0.2), unit * draw.size(0.3, 10)
    )
    urge = standard(urge) + draw.between(-0.9, 0.7)
    busy = np.clip(urge * draw.size(0.5, 30), 0, 1 if draw.chance(0.6) else None)
    amount = draw.layers(0.3 + unit * draw.size(0.005, 0.1), unit * draw.size(0.3, 20), draw.chance(0.5))
    amount += draw.chance(0.4) * draw.regimes(unit * draw.size(0.1, 10)) + draw.size(0.03, 1) * draw.noise()
    values = busy * np.exp(draw.size(0.03, 0.7) * amount)
    if draw.chance(0.3):
        values = smoothed(values, 0.3 + unit * draw.size(0.01, 0.6))
    elif calendar.season > 12 and draw.chance(0.15):  # A total or a mean so far this day or week.
        period = draw.rng.choice([calendar.season, max(calendar.season, calendar.long_season)])
        total, start = np.cumsum(values), np.maximum(np.arange(draw.n) - draw.ticks % period, 0)
        values = (total - total[start]) / (1 + draw.chance(0.4) * (draw.ticks % period))
    idle = (
        draw.chance(0.4)
        * draw.size(0.02, 2)
        * np.exp(draw.size(0.003, 0.2) * draw.wander(unit * draw.size(0.05, 10)))
    )
    return np.asarray(values + idle)


def counts(draw: Ingredients, calendar: Calendar) -> Floats:
    """Orders, patients and faults: whole numbers around a rate, which may be far below one."""
    unit = calendar.unit
    logs = draw.size(0.03, 0.7) * draw.layers(unit * draw.size(0.2, 2), unit * draw.size(3, 40))
    logs += draw.chance(0.7) * draw.size(0.02, 0.9 if unit > 12 else 0.3) * seasonal_part(draw, calendar)
    logs += draw.chance(0.3) * draw.rng.normal(0, 0.8) * np.linspace(-1, 1, draw.n)
    if draw.chance(0.15):  # A product's life ends.
        logs -= draw.size(1, 8) * np.maximum(np.linspace(0, 1, draw.n) - draw.rng.random(), 0)
    rate = draw.size(0.05, 200) * np.exp(np.clip(logs, -6, 5))
    if draw.chance(0.6):
        lumpiness = draw.size(0.01, 2) / max(1, np.sqrt(rate.mean()))
        rate *= draw.rng.gamma(1 / lumpiness, lumpiness, draw.n)
    return draw.rng.poisson(rate).astype(float)


def storms(draw: Ingredients, calendar: Calendar) -> Floats:
    """Rivers, rain and virality: sudden rises that die away, more often at some times of the year."""
    period = 365 if calendar.long_season == YEAR_OF_DAYS else calendar.season
    wet = np.exp(draw.size(0.1, 1.2) * draw.pattern(period)) if period > 1 else np.ones(draw.n)
    memory = draw.size(0.3, 3 + period / 30)
    rises = draw.bursts(np.minimum(draw.size(0.03, 0.5) / max(memory, 1) * wet, 0.9), memory)
    base = draw.size(0.01, 1) * np.exp(draw.size(0.05, 0.6) * draw.wander(calendar.unit * draw.size(0.3, 10)))
    return np.asarray(smoothed(rises * np.sqrt(wet), draw.size(0.1, 1.5)) + base * wet)


def mechanical(draw: Ingredients, calendar: Calendar) -> Floats:
    """Totals, disks that fill and are emptied, settings that are changed, and cycles off the calendar."""
    unit, form = calendar.unit, draw.rng.random()
    if form < 0.45:
        rate = np.exp(draw.size(0.05, 1.5) * draw.layers(0.5, unit * draw.size(1, 40)))
        rate *= np.exp(draw.size(0.02, 0.8) * seasonal_part(draw, calendar).clip(-4, 4))
        total = np.cumsum(draw.rng.poisson(rate * draw.size(0.1, 1000))).astype(float)
        if draw.chance(0.35):
            total %= total[-1] / draw.size(1, 30) + 1
        values = standard(total) * draw.rng.choice([1, 1, 1, -1])
    elif form < 0.65:
        values = draw.regimes(unit * draw.size(0.3, 30))
    elif form < 0.8:
        values = draw.cycle(draw.size(3, 12 * unit))
    else:
        values = standard(np.cumsum(draw.noise(draw.chance(0.5))))
    values = values + draw.chance(0.6) * draw.size(0.001, 0.2) * draw.noise()
    return np.asarray(values - values.min() + draw.chance(0.7) * draw.size(0.1, 20))


def textbook(draw: Ingredients, calendar: Calendar) -> Floats:
    """A fixed season, perhaps a line or a random walk, and normal noise. Nothing else ever happens."""
    values = draw.wander(draw.size(0.1, 15) if draw.chance(0.45) else 0.01)
    for period, chance in ((calendar.season, 0.65), (calendar.long_season, 0.35)):
        if period > 1 and draw.chance(chance):
            values = values + draw.size(0.3, 30) * draw.pattern(period)
    if draw.chance(0.1):
        values = values + draw.size(3, 50) * (draw.rng.random(draw.n) < draw.size(0.005, 0.15))
    values = values + draw.chance(0.35) * draw.rng.normal() * draw.size(1, 100) * np.linspace(0, 1, draw.n)
    values = values + draw.chance(0.25) * draw.size(0.03, 5) * np.cumsum(draw.noise())
    return np.asarray(standard(values) + draw.chance(0.7) * draw.size(3, 30))


def steady(draw: Ingredients, calendar: Calendar) -> Floats:
    """Growth that keeps to a course: straight or compounding, and which may change its slope or level off."""
    time, form = np.linspace(0, 1, draw.n), draw.rng.random()
    if form < 0.2:
        course = time
    elif form < 0.45:
        course = draw.size(1.5, 100) ** time
    elif form < 0.68:
        slopes = draw.rng.normal(0.6, 1, 5) * (draw.rng.random(5) < 0.7)
        slopes[0] *= draw.chance(0.5)
        changes = np.sort(draw.rng.uniform(0.1, 1, draw.rng.choice([1, 1, 1, 2, 4])))
        course = np.cumsum(slopes[np.searchsorted(changes, time)])
    elif form < 0.87:
        course = 1 / (1 + np.exp(draw.size(6, 40) * (draw.between(0.1, 0.8) - time)))
    else:  # A running total, whose rate grows or falls.
        rate = np.exp(
            draw.rng.normal(1, 1.5) * time + draw.size(0.02, 0.7) * draw.wander(draw.n * draw.size(0.01, 1))
        )
        rate *= np.exp(draw.size(0.01, 0.5) * seasonal_part(draw, calendar).clip(-4, 4))
        return np.cumsum(draw.rng.poisson(draw.size(0.3, 3000) * rate / rate.mean())).astype(float)
    course = course / (np.ptp(course) + 1e-12) * (-1 if draw.chance(0.2) else 1)
    if not (0.2 <= form < 0.45 and course[0] > 0 and draw.chance(0.8)):
        course = course - course.min() + draw.size(0.03, 10)
    rest = draw.wander(draw.size(0.3, 10) if draw.chance(0.25) else 0.01, draw.chance(0.2))
    if calendar.season > 1 and draw.chance(0.4):
        rest = rest + draw.size(0.3, 15) * draw.pattern(calendar.season)
    if draw.chance(0.4):
        return np.asarray(course * np.exp(draw.size(0.002, 0.06) * rest))
    return np.asarray(course + draw.size(0.0007, 0.08) * rest)


def draining(draw: Ingredients, calendar: Calendar) -> Floats:
    """Stock, free space and balances that run down. Most stay at zero, and some go on below it."""
    use = np.exp(
        draw.size(0.005, 1)
        * (draw.wander(draw.size(0.3, 10 * calendar.unit)) + 0.5 * seasonal_part(draw, calendar).clip(-4, 4))
    )
    used = np.cumsum(use)
    left = used[int(draw.n * draw.between(0.5, 0.99))] - used
    left += draw.chance(0.6) * draw.size(0.03, 10) * draw.noise()
    return np.asarray(np.maximum(left, 0) if draw.chance(0.8) else left)


Family = Callable[[Ingredients, Calendar], Floats]
FAMILIES: tuple[Family, ...] = (growth, load, routine, activity, counts, storms, mechanical, sunlight)

#: Each calendar, its share of the series, and the shares of the families within it.
MIX = (
    (Calendar(1, 1, 12, 70, 8), 9, (85, 8, 0, 0, 3, 1, 3)),
    (Calendar(1, 1, 30, 1500, 60), 5, (15, 40, 2, 8, 8, 7, 20)),
    (Calendar(4, 1, 16, 160, 8), 9, (80, 8, 6, 0, 3, 1, 2)),
    (Calendar(12, 1, 30, 420, 24), 16, (58, 12, 7, 1, 16, 4, 2)),
    (Calendar(52, 1, 40, 900, 16), 10, (32, 40, 7, 2, 9, 6, 6)),
    (Calendar(7, YEAR_OF_DAYS, 60, 1900, 42), 16, (22, 38, 11, 2, 12, 5, 10)),
    (Calendar(12, 84, 60, 900, 84), 1, (2, 45, 22, 12, 8, 3, 5, 3)),
    (Calendar(24, 168, 200, 4000, 720), 20, (2, 44, 26, 11, 6, 2, 4, 5)),
    (Calendar(48, 336, 400, 2600, 720), 3, (2, 44, 26, 11, 6, 2, 4, 5)),
    (Calendar(96, 672, 800, 4400, 720), 6, (2, 50, 18, 11, 6, 2, 4, 7)),
    (Calendar(288, 2016, 2000, 10_000, 720), 5, (2, 38, 18, 22, 8, 2, 6, 4)),
    (Calendar(1440, 10_080, 1500, 22_000, 1440), 1, (2, 40, 16, 18, 10, 2, 10, 2)),
)
#: The share of series whose season is any number up to 500, and their families.
ODD_SEASONS, ODD_MIX = 0.05, (10, 40, 20, 10, 10, 4, 6)
#: The shares of three families that are the same on every calendar, and meet with no accidents.
TEXTBOOK, STEADY, DRAINING = 0.1, 0.09, 0.03


def simulate(rng: np.random.Generator) -> tuple[Floats, Calendar]:
    """One series, with NaN for a missing value."""
    calendar, _, shares = MIX[_pick(rng, [share for _, share, _ in MIX])]
    if rng.random() < ODD_SEASONS:
        season = int(2 * 250 ** rng.random())
        long = long_season_of(season, Step(), as_python(is_daily)(0.0, season))
        calendar, shares = Calendar(season, long, 2 * season + 10, 12 * season + 200, 2 * season + 6), ODD_MIX
    ratio = calendar.longest / calendar.shortest
    draw = Ingredients(rng, int(calendar.shortest * ratio ** (rng.random() ** 0.7)) + calendar.horizon)
    if rng.random() < TEXTBOOK:
        return textbook(draw, calendar), calendar
    if rng.random() < STEADY * (1 if calendar.longest > 500 else 0.35):
        return steady(draw, calendar), calendar
    if rng.random() < DRAINING:
        return draining(draw, calendar), calendar
    values = FAMILIES[_pick(rng, shares)](draw, calendar)
    never_negative = values.min() >= 0 and draw.chance(0.95)
    unit = calendar.unit
    if draw.chance(0.08) and unit > 4:  # An outage reads as zero, or the last reading sticks.
        out = draw.episodes(draw.size(0.5, 5), unit * draw.size(0.05, 4)) > 0
        stuck = values[np.maximum.accumulate(np.where(out, 0, np.arange(draw.n)))]
        values = np.where(out, 0, values) if draw.chance(0.6) else stuck
    # Something large happens once or twice, and passes.
    if draw.chance(0.4 if calendar.season in (7, 52) else 0.2):
        episodes = draw.episodes(1.5, draw.size(1, 3 + draw.n / 12))
        episodes *= 1 + draw.chance(0.5) * draw.size(0.1, 1) * draw.wander(draw.size(0.5, 10))
        values = values + values.std() * draw.rng.choice([-1, 1]) * draw.size(1, 15) * episodes
    if draw.chance(0.06):  # The level moves for good, or the whole series is scaled.
        after = np.arange(draw.n) >= draw.n * draw.between(0.2, 1)
        shift = values.std() * draw.size(1, 30)
        moved = values + shift if draw.chance(0.6) else values * draw.size(1.2, 4)
        values = np.where(after == draw.chance(0.6), moved, values)
    if draw.chance(0.08):  # Readings come in coarse units.
        grain = values.std() * draw.size(0.03, 1) + 1e-12
        values = np.round(values / grain) * grain
    if draw.chance(0.05):  # Wild readings.
        values = values + values.std() * draw.size(3, 100) * draw.episodes(draw.size(1, 4), 0.5)
    if never_negative:
        values = np.maximum(values, 0)
    if draw.chance(0.06):
        gaps = draw.episodes(draw.size(1, 30), unit * draw.size(0.02, 2)) > 0
        values = np.where(gaps, np.nan, values)
    return values, calendar


def _pick(rng: np.random.Generator, shares: tuple[int, ...] | list[int]) -> int:
    return int(np.searchsorted(np.cumsum(shares), rng.random() * sum(shares), side="right"))
