"""The built-in bank. Every model in it learns recursively.

`python -m benchmarks.accuracy --ablate` shows what each is worth. A name here also names stored state:
a model whose cells change their meaning needs a new one.
"""

from dataclasses import replace
from typing import Literal

from aftercast.models.arima.airline import airline
from aftercast.models.arima.ar import Ar
from aftercast.models.arima.arma import Arma
from aftercast.models.arima.lattice import lattice
from aftercast.models.base import YEAR_OF_DAYS, Model, Node, Shape
from aftercast.models.regression.events import recurring_events
from aftercast.models.regression.lags import lag_regression
from aftercast.models.simple.naive import Naive
from aftercast.models.smoothing.holt_winters import HoltWinters
from aftercast.models.smoothing.ses import Ses
from aftercast.models.transforms.deseason import deseasoned

#: Seasons that are days of hourly to five-minute steps. They also get a model of the week.
DAYS = range(24, 289, 24)


def long_season(shape: Shape) -> int:
    """For days, a year of whole seasons. Otherwise seven seasons, or two if the record holds no more."""
    if shape.daily and shape.season > 1 and YEAR_OF_DAYS % shape.season == 0:
        return YEAR_OF_DAYS
    return shape.season * (7 if shape.season <= 1440 else 2)


def _steady(*tops: Node) -> list[Node]:
    return [replace(top, steady=True) for top in tops]


def _for_second_period(shape: Shape) -> list[Node]:
    if not (period := shape.second_period):
        return []
    level = replace(Ses(alpha=0.3, warm_up=True).node(shape), name="level_period")
    tops = [
        *_steady(
            deseasoned("period_add", period, level, lattice("ar_long_period", 12, alpha=0.3), multiply=False)
        ),
        lag_regression("lags_period", period, shape.season),
    ]
    return [replace(top, season=period) for top in tops]


class DefaultBank(Model):
    """The built-in bank."""

    kind: Literal["default"] = "default"

    def nodes(self, shape: Shape) -> tuple[Node, ...]:
        tops = (*self._tops(shape), *_for_second_period(shape))
        return tuple(replace(top, confined=True, screened=True) for top in tops)

    def _tops(self, shape: Shape) -> tuple[Node, ...]:
        def named(name: str, model: Model) -> Node:
            return replace(model.node(shape), name=name)

        season, drift = shape.season, Ses(alpha=1, drift=1)
        # These see every value as it is, so they follow a jump at once.
        quick = [
            named("naive", Naive()),
            named("drift", drift),
            replace(named("trend", HoltWinters(alpha=1, beta=0.5, phi=0.96, warm_up=True)), prior=-1.0),
            named("ar_changes_1", Ar(p=1, d=1, drift=True, shrink=4, forgetting=0.97)),
        ]
        steady = [
            named("level", Ses(alpha=0.2, warm_up=True)),
            named("arma", Arma(shrink=2, forgetting=0.998)),
        ]
        if season < 24:  # Series with longer seasons soon have enough values for `lags` to do better.
            steady.append(named("ar_changes_4", Ar(p=4, d=1, drift=True, shrink=5.5, forgetting=0.998)))
            steady.append(lattice("ar_changes_long", 13, alpha=1, drift=True))
        steady.append(lattice("ar_long", 26, alpha=0.03))
        lags = lag_regression("lags", season, long_season(shape))
        if season == 1:
            return (*quick, *_steady(*steady), lags)
        steady.append(airline("airline_add", 0.15, 0.6, season))
        if season in DAYS:
            steady.append(airline("airline_week", 0.7, 0.7, 7 * season))
        divided = (
            named("level_mul", Ses(alpha=0.2, drift=0.5, warm_up=True)),
            named("drift_mul", drift),
            named("ar_changes_mul", Ar(p=2, d=1, drift=True, shrink=8, forgetting=0.99)),
        )
        subtracted = (
            named("level_add", Ses(alpha=0.15, warm_up=True)),
            lattice("ar_long_add", 12, alpha=0.3),
        )
        return (
            *quick,
            *_steady(*steady),
            airline("airline_mul", 0.65, 0.4, season, multiply=True),
            *_steady(
                deseasoned("season_mul", season, *divided, multiply=True),
                deseasoned("season_add", season, *subtracted, multiply=False),
            ),
            lags,
            recurring_events("events", season),
        )
