"""Effects outlive an upgrade of the holidays library, and codes that give too few days are named.

An upgrade is played by a country added to the library: its Germany, edited. Expected forecasts are those of
an unbroken run. The British dates are those of gov.uk/bank-holidays for England and Wales.
"""

from datetime import date
from itertools import count
from string import ascii_uppercase

import holidays
import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from holidays.countries import Germany, Sweden
from numpy.testing import assert_allclose, assert_array_equal

from aftercast.driver.holiday_warnings import holiday_warnings
from aftercast.engine.clock.holidays import holiday_table
from aftercast.engine.state import snapshot
from aftercast.engine.state.stored_layout import StoredLayout
from tests.driving import feed, make_engine, seconds_of

DAYS = pd.date_range("2015-01-05", "2019-06-05")
AFTER_EASTER = np.array([(day - easter(day.year)).days for day in DAYS.date])
GOOD_FRIDAY, EASTER_MONDAY, ASCENSION = (days == AFTER_EASTER for days in (-2, 1, 39))
VALUES = 100 - 60 * GOOD_FRIDAY + 70 * EASTER_MONDAY - 30 * ASCENSION + np.sin(np.arange(len(DAYS)) ** 2)
STORED = DAYS < "2019-04-15"
#: Tables of days are cached by their code, so each added country has a new one.
NUMBERS = count()


@pytest.fixture
def add_country(monkeypatch):
    def add(country):
        code = "XX" + ascii_uppercase[next(NUMBERS)]
        monkeypatch.setattr(holidays, code, country, raising=False)
        return code

    return add


def germany_with(edit):
    """`edit(day, name)` gives each holiday's new name, or None to remove it."""

    class Edited(Germany):
        def _populate(self, year):
            super()._populate(year)
            for day in [day for day in self if day.year == year]:
                if name := edit(day, self.pop(day)):
                    self[day] = name

    return Edited


def renamed(names):
    return germany_with(lambda _, name: names.get(name, name))


class WithWomensDay(Germany):
    def _populate(self, year):
        super()._populate(year)
        self[date(year, 3, 8)] = "A Day for Women"


def later(engine):
    return feed(engine, VALUES[~STORED], ts=seconds_of(DAYS[~STORED]))


@pytest.fixture(scope="module")
def unbroken():
    """A snapshot, and the output after it."""
    engine = make_engine(holidays="DE", horizon=3)
    feed(engine, VALUES[STORED], ts=seconds_of(DAYS[STORED]))
    return engine.snapshot("s"), later(engine)


def resumed(stored, code):
    engine = make_engine(holidays=code, horizon=3)
    engine.restore("s", stored)
    return later(engine)


@pytest.mark.parametrize(
    "upgraded",
    [
        pytest.param(renamed({"Easter Monday": "Paasmaandag", "Ascension Day": "Vatertag"}), id="renamed"),
        pytest.param(renamed({"Easter Monday": "Good Friday", "Good Friday": "Easter Monday"}), id="swapped"),
        pytest.param(renamed({"German Unity Day": None, "Good Friday": "Karfreitag"}), id="one removed"),
        pytest.param(WithWomensDay, id="one added"),
        pytest.param(
            germany_with(lambda day, name: f"Old {name}" if day.year < 2030 and "Easter" in name else name),
            id="split",
        ),
    ],
)
def test_a_series_goes_on_unbroken_after_an_upgrade(unbroken, add_country, upgraded):
    stored, expected = unbroken
    out = resumed(stored, add_country(upgraded))
    assert np.abs(out.error).max() < 8
    assert_array_equal(out.results.numbers, expected.results.numbers)
    assert out.results.path == expected.results.path


@pytest.mark.parametrize(
    "names", [{}, {"Easter Monday": "Easter Monday Holiday", "Labor Day": "Labour Day"}], ids=len
)
def test_state_that_has_only_the_names_is_carried_over_by_them(unbroken, add_country, names):
    layout, block = snapshot.decode(unbroken[0])
    bare = snapshot.pack_layout(StoredLayout(layout.season, layout.models, layout.parts))
    out = resumed(snapshot.encode(bare, block), add_country(renamed(names)))
    assert_array_equal(out.results.numbers, unbroken[1].results.numbers)


def test_a_new_holiday_does_not_take_the_effect_of_one_that_it_meets_now_and_then(unbroken, add_country):
    """Easter Monday is on 21 April in 2025. The new holiday's first weekday is in 2020."""

    class WithRomesBirthday(renamed({"Easter Monday": None})):
        def _populate(self, year):
            super()._populate(year)
            self[date(year, 4, 21)] = "Birthday of Rome"

    engine = make_engine(holidays=add_country(WithRomesBirthday), horizon=3)
    engine.restore("s", unbroken[0])
    days = pd.date_range("2019-04-15", "2020-04-21")
    out = feed(engine, np.full(len(days), 100.0), ts=seconds_of(days))
    assert_allclose(out.forecast[-2], 100, atol=15)


def test_listed_dates_keep_their_effect_when_one_is_added_that_was_a_holiday():
    listed = [str(day) for day in DAYS[EASTER_MONDAY].date]
    engine = make_engine(holidays=[*listed, "DE"], horizon=3)
    feed(engine, VALUES[STORED], ts=seconds_of(DAYS[STORED]))
    out = resumed(engine.snapshot("s"), [*listed, "2025-12-25", "DE"])
    assert np.abs(out.error).max() < 8


def test_a_weekly_day_of_rest_is_no_holiday(add_country):
    """Older versions of the library list every Swedish Sunday unless told not to."""
    with_sundays = add_country(lambda **keys: Sweden(include_sundays=True, **keys))
    found, expected = holiday_table((with_sundays,)), holiday_table(("SE",))
    assert found.names == expected.names
    assert "Easter Sunday" in found.names
    assert_array_equal(found.days, expected.days)


def test_a_code_without_days_in_the_year_is_named(add_country):
    code = add_country(germany_with(lambda day, name: name if day.year < 2023 else None))
    assert holiday_warnings(("US", code), date(2022, 6, 1)) == []
    (warning,) = holiday_warnings(("US", code), date(2026, 6, 1))
    assert warning.startswith(f'"{code}" has no days in 2026.')


def test_a_country_that_lacks_what_most_of_its_regions_have_is_named():
    (warning,) = holiday_warnings(("GB",), date(2026, 1, 1))
    for words in ('"GB" lacks', "Easter Monday (2026-04-06)", "(2026-08-31)", '"GB-ENG"'):
        assert words in warning


@pytest.mark.parametrize(
    "items", ["", "2001-01-01", "DE", "US", "FR", "SE", "GB-SCT", "GB GB-SCT", "GB 2026-04-06 2026-08-31"]
)
def test_nothing_is_said_of_holidays_that_are_fine(items):
    assert holiday_warnings(tuple(items.split()), date(2026, 1, 1)) == []
