"""Series that between them use all that a release can store, each stopped in the middle of something.

Their profiles are in features.toml. Those whose names start with `default.` have the default bank.
"""

import math
import random
from datetime import UTC, date, datetime, timedelta

from dateutil.easter import easter
from pandas.tseries.holiday import USFederalHolidayCalendar

MINUTE, HOUR, DAY = 60, 3600, 86_400
LISTED_DATES = (date(2016, 6, 15), date(2017, 8, 9), date(2018, 11, 14), date(2019, 5, 15))


def at(*fields):
    return int(datetime(*fields, tzinfo=UTC).timestamp())


MONDAY = at(2018, 1, 1)


def noise(step, spread=1.0):
    return random.Random(step).gauss(0, spread)


def wave(step, period=24):
    return (
        100
        + 20 * math.sin(math.tau * step / period)
        + 8 * math.cos(3 * math.tau * step / period)
        + noise(step)
    )


def rows(steps, value=wave, every=HOUR, start=MONDAY):
    return [{"ts": str(start + every * step), "value": f"{value(step):.1f}"} for step in steps]


def cut(entries, later, journalled=0):
    """The entries for the snapshot, those for the journal alone, and the `later` ones."""
    end = len(entries) - later
    return entries[: end - journalled], entries[end - journalled : end], entries[end:]


def with_planner(entries):
    return [
        entry | {"f.planner": f"{float(entry['value']) + noise(-i):.1f}"} for i, entry in enumerate(entries)
    ]


def waiting():
    entries = with_planner(rows(range(50), every=MINUTE))
    entries[34:38] = reversed(entries[34:38])
    return cut(entries, 10, 2)


def outside():
    """The planner's forecast of the next value has come, and the value has not."""
    saved, _, later = cut(with_planner(rows(range(48))), 8)
    return [*saved, {"f.planner": later[0].pop("f.planner")}], [], later


def holidays():
    """Each holiday has an effect of its own, so the effect of all together cannot stand in for it."""
    first = date(2015, 1, 5)

    def value(step):
        day = first + timedelta(step)
        share = {-2: 0.4, 1: 1.7, 39: 0.5}.get((day - easter(day.year)).days, 1.0)
        share *= 1.5 if (day.month, day.day) == (5, 1) else 0.3 if day in LISTED_DATES else 1.0
        return share * (100 + 4 * day.weekday()) + 60 * ((day + timedelta(1)).day == 1) + noise(step)

    return cut(rows(range((date(2019, 6, 2) - first).days), value, DAY, at(2015, 1, 5)), 47)


def shut_on_holidays():
    """It has no entries on weekends and holidays. Labor Day comes among the later days."""
    shut = {
        (day.date() - date(2018, 1, 1)).days for day in USFederalHolidayCalendar().holidays("2018", "2019")
    }
    return cut(rows([day for day in range(250) if day % 7 < 5 and day not in shut], every=DAY), 8)


def paydays():
    """The 15th and the last day of each month."""
    firsts = [date(2015 + month // 12, month % 12 + 1, 1) for month in range(1, 25)]
    days = [day for first in firsts for day in ((first - timedelta(1)).replace(day=15), first - timedelta(1))]
    return cut([{"ts": str(day), "value": f"{wave(step):.1f}"} for step, day in enumerate(days)], 6)


def simulate():
    """The entries to be held in snapshots, those to be only in the journal, and those that come later."""
    opening_hours = [hour for hour in range(24 * 29) if hour // 24 % 7 < 5 and 9 <= hour % 24 < 17]
    series = {
        "buckets": cut(rows(range(170), every=17), 30, 2),
        # The later entries of these two pass the autumn's change of the clock.
        "local_days": cut(rows(range(100), every=7 * HOUR, start=at(2018, 10, 10)), 21, 1),
        "zoned": cut(rows(range(130), start=at(2018, 10, 23)), 16),
        "waiting": waiting(),
        "outside": outside(),
        "counter": cut(rows(range(36), lambda step: 5000 + 100 * step + noise(step, 10)), 6),
        "default.holidays": holidays(),
        "shut_on_holidays": shut_on_holidays(),
        "office": cut(rows(opening_hours), 12),
        "paydays": paydays(),
        # An entry from a wrong clock, which the third later one withdraws.
        "held": cut(rows([*range(30), 900, *range(30, 38)]), 8),
        "once_negative": cut(rows(range(36), lambda step: -1 if step == 3 else 0.2 + abs(noise(step))), 6),
        # Five wild values are stored. Two more follow, and then the series returns.
        "default.wild": cut(rows(range(170), lambda step: wave(step) + 5000 * (150 <= step < 157)), 15),
        "episode": cut(rows(range(220), lambda step: wave(step) + 60 * (198 <= step < 201)), 20),
        # It climbs toward its limit for a few more steps, and then falls far below it.
        "limit": cut(rows(range(150), lambda step: 930 - 10 * abs(step - 93) + noise(step)), 60),
        "tolerance": cut(rows(range(42), lambda step: 50 + 3 * (-1) ** step * (step < 30)), 12),
        "kept": cut(rows(range(45)), 10, 2),
        "horizon": cut(rows(range(116)), 14, 2),
        "listed": cut(rows(range(130), lambda step: wave(step, 6) + step / 4), 8, 2),
        "fitting": cut(rows(range(56), lambda step: wave(step) + noise(-step, 15)), 12),
        # A day of minutes is the season. Each minute has a level of its own, which only the season tells.
        "default.long": cut(
            rows(range(3330), lambda step: round(100 + noise(step % 1440, 20) + noise(-step)), MINUTE), 30
        ),
        "default.young": cut(rows(range(110), every=10), 10),
    }
    return [
        [{"series": name} | entry for name, stages in series.items() for entry in stages[stage]]
        for stage in range(3)
    ]
