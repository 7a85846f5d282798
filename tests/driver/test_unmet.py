"""Each profile key is honoured, or named in a warning."""

from functools import cache
from itertools import permutations
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

from aftercast.driver.driver import Driver
from aftercast.engine.alerts.limit_watch import Crossing
from aftercast.engine.profile import Profile
from aftercast.entries.results import observed
from aftercast.settings import Settings, load_settings
from tests.driving import make_batch, make_engine

#: A value for each key, which makes a difference to the series of `outcome`.
KEYS = {
    "match": "other",
    "step": "2h",
    "bucket": "mean",
    "counter": True,
    "grace": "3h",
    "floor": 48,
    "ceiling": 55,
    "timezone": "Europe/Berlin",
    "holidays": ["2024-03-28", "2024-04-03"],
    "regressors": ["on"],
    "season": 5,
    "models": [{"kind": "airline"}],
    "rule": {"kind": "mean"},
    "shadow": [{"kind": "median"}],
    "tolerance": {"mase": 0.1},
    "outlook": {"ahead": 3, "every": 100},
    "sensitivity": 0,
    "direction": "down",
    "min_deviation": 1000,
    "limit": {"above": 90, "within": "100d"},
    "alerts": "anomaly",
    "level": 0.6,
    "horizon": 3,
    "detail": True,
}


class Refreshes(list):
    def refresh(self, copy):
        self.append(copy.count)


@cache
def outcome(keys, timed):
    """All that a series yields, and the keys that are warned of. None if it, or the profile, is refused."""
    try:
        settings = Settings(profile=[{key: KEYS[key] for key in keys}])
    except ValueError:
        return None
    hours = np.arange(400)
    values = 50 + 8 * np.sin(hours * np.pi / 12) + np.random.default_rng(0).normal(0, 1, 400)
    values[300:305], values[200:205] = 5000, 0
    times, on = 1_711_152_000 + 3600 * hours, {"on": values > 1000}  # From 2024-03-23.
    batch = make_batch(values, ts=times if timed else None, regressors=on if "regressors" in keys else None)
    engine = Driver(settings)
    engine.keeper = Refreshes()
    with patch("aftercast.outlook.crossing.crossing_of", lambda _: Crossing(1, 0, 0, 0, 0, 0)):
        results = engine.process(batch)
    if len(results.refused) == len(batch):
        return None
    learned, view = observed(batch, results)[1], engine.describe("s")
    shown = (learned.models, learned.path, results.alerts, engine.keeper, view.shadows, view.limit, view.step)
    named = {found.key.partition(".")[0] for found in settings.unmet() + engine.take_unmet()}
    return (learned.numbers.tobytes(), repr(shown)), named


@pytest.mark.parametrize("timed", [True, False], ids=["timed", "untimed"])
def test_every_key_alone_and_beside_every_other_makes_a_difference_or_is_named(timed):
    assert KEYS.keys() == Profile.model_fields.keys()
    silent = []
    for key, *others in [*permutations(KEYS, 1), *permutations(KEYS, 2)]:
        given, without = outcome(frozenset([key, *others]), timed), outcome(frozenset(others), timed)
        if given and without and given[0] == without[0] and key not in given[1]:
            silent.append((key, *others))
    assert silent == []


def warnings_of(*profiles):
    return list(map(str, Settings(profile=profiles).unmet()))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"ceiling": 80, "limit": {"above": 90, "within": 5}}, "limit: no forecast passes the ceiling of 80"),
        ({"floor": 10, "limit": {"below": 5, "within": 5}}, "limit: no forecast passes the floor of 10"),
        ({"counter": True, "limit": {"below": -1, "within": 5}}, "the floor of 0, so nothing warns"),
        ({"limit": {"below": -5, "within": 5}}, "nothing warns before that. Set floor = -inf"),
        ({"floor": 10, "limit": {"above": 5, "within": 5}}, "above 5 never ends"),
        ({"sensitivity": 0, "alerts": "anomaly"}, "alerts: no anomaly is ever announced"),
        ({"step": "2w", "holidays": "2024-12-24"}, "holidays: has no effect at steps longer than a week"),
        ({"holidays": "GB"}, 'holidays: "GB" lacks days that most of its regions have: Easter Monday'),
        ({"step": "1s", "grace": "1d"}, "grace: lasts only 4096s"),
        ({"step": "1y", "models": [{"kind": "airline"}]}, "airline never forecasts without a season"),
        ({"season": 288, "models": [{"kind": "arima", "D": 1}]}, "never forecasts at a season of 288"),
        ({"season": 1, "models": [{"kind": "naive", "stl": True}]}, "stl has no effect"),
    ],
)
def test_what_the_settings_alone_show_is_said_once(keys, expected):
    (warning,) = warnings_of(keys)
    assert expected in warning
    engine = make_engine(**keys)
    engine.process(make_batch(np.ones(9), ts=np.arange(9)))
    assert engine.take_unmet() == []


@pytest.mark.parametrize(
    "keys",
    [
        {"ceiling": 100, "limit": {"above": 100, "within": 5}},
        {"floor": 0, "limit": {"below": 0, "within": 5}},
        {"floor": -np.inf, "limit": {"below": -5, "within": 5}},
        {"step": "1m", "limit": {"above": 90, "within": "7d"}},
        {"step": "1w", "holidays": "2024-12-24"},
        {"sensitivity": 0, "direction": "both"},
        {"models": [{"kind": "naive"}], "rule": {"kind": "mean", "bias": "absolute"}},
        {"models": [{"kind": "airline"}]},
    ],
)
def test_settings_that_only_come_close_are_not_warned_of(keys):
    assert warnings_of(keys) == []


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[2] / "config").glob("*.toml")), ids=lambda p: p.name
)
def test_our_own_configurations_have_no_warning(path):
    assert load_settings(path).unmet() == []


@pytest.mark.parametrize(
    ("first", "second", "hidden"),
    [
        ("*", "[ab].*", True),
        ("disk.*", "disk.?.free", True),
        ("[ab]", "[ab]", True),
        ("disk.*", "*", False),
        ("?", "*", False),
        ("*]", "[ab]", False),
    ],
)
def test_a_profile_that_an_earlier_one_hides_is_named(first, second, hidden):
    assert ["serves no series" in text for text in warnings_of({"match": first}, {"match": second})] == [
        True
    ] * hidden


def test_a_step_that_does_not_suit_is_said_once_it_is_sure_and_again_after_a_restore():
    """A first gap of two weeks does not make a series fortnightly."""
    keys, days = {"holidays": "2024-12-24"}, 86_400 * np.arange(12)
    engine = make_engine(**keys)
    engine.process(make_batch(np.ones(2), series="daily", ts=[-15 * 86_400, -86_400]))
    engine.process(make_batch(np.ones(12), series="daily", ts=days))
    for series in ("fortnightly", "another"):
        engine.process(make_batch(np.ones(12), series=series, ts=14 * days))
    restarted = make_engine(**keys)
    restarted.restore("fortnightly", engine.snapshot("fortnightly"))
    for each in (engine, restarted):
        assert [(found.series, found.key) for found in each.take_unmet()] == [("fortnightly", "holidays")]
        assert each.take_unmet() == []
