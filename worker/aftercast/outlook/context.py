"""A history as the features take it. The outlook and its training both come through here."""

from typing import NamedTuple, Self

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.state.history import history_size
from aftercast.outlook.features import ROW_CELLS, describe, work_cells

#: A year of whole weeks.
YEAR_OF_DAYS = 364


class Context(NamedTuple):
    #: From the first value that is not missing.
    values: Floats
    #: The first of them that shows the season.
    shaped: int
    season: int
    long_season: int

    @classmethod
    def of(cls, values: Floats, exact: int, season: int, long_season: int) -> Self:
        """`values` and `exact` are what `SeriesCopy.history` gives."""
        values = values[np.argmax(~np.isnan(values)) :]
        spans_show_season = 12 * history_size(season).span <= season
        return cls(values, 0 if spans_show_season else max(len(values) - exact, 0), season, long_season)

    def rows(self, distances: Floats) -> Floats:
        """The features for each of these numbers of steps ahead."""
        rows, work = np.empty((len(distances), ROW_CELLS)), np.empty(work_cells(len(self.values)))
        describe.call(self.values, len(self.values), *self[1:], distances, len(distances), work, rows)
        return rows
