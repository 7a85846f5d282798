"""A history as the features take it. The outlook and its training both come through here."""

from typing import NamedTuple, Self

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.clock.calendar import DAY
from aftercast.engine.parts.record import history_size
from aftercast.entries.duration import Step
from aftercast.outlook.features import ROW_CELLS, describe, work_cells

#: A year of whole weeks.
YEAR_OF_DAYS = 364


def long_season_of(season: int, step: Step) -> int:
    """The year for a week of days, and the week for a season that is a day or looks like one. Otherwise 1."""
    if season == 7:
        return YEAR_OF_DAYS
    return 7 * season if season % 24 == 0 or (season > 1 and season * step.microseconds == DAY) else 1


class Context(NamedTuple):
    #: From the first value that is not missing.
    values: Floats
    #: The first of them that shows the season.
    shaped: int
    season: int
    long_season: int

    @classmethod
    def of(cls, values: Floats, exact: int, season: int, long_season: int, kept_season: int = 0) -> Self:
        """`values` and `exact` come from `history_of`, at a `kept_season` if that is another."""
        kept_season = kept_season or season
        span = history_size(kept_season).span
        values = values[np.argmax(~np.isnan(values)) :]
        spans_show_season = 12 * span <= kept_season
        return cls(values, 0 if spans_show_season else max(len(values) - exact, 0), season, long_season)

    @property
    def varies(self) -> bool:
        return bool((np.abs(self.values - self.values[-1]) > 0).any())

    def rows(self, distances: Floats) -> Floats:
        """The features for each of these numbers of steps ahead, of a history that `varies`."""
        rows, work = np.empty((len(distances), ROW_CELLS)), np.empty(work_cells(len(self.values)))
        describe.call(self.values, len(self.values), *self[1:], distances, len(distances), work, rows)
        return rows
