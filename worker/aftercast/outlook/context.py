"""A history as the features take it. The outlook and its training both come through here."""

from typing import NamedTuple, Self

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.clock.calendar import DAY
from aftercast.entries.duration import Step
from aftercast.models.base import YEAR_OF_DAYS
from aftercast.outlook.features.rows import ROW_CELLS, describe, work_cells


def long_season_of(season: int, step: Step, daily: bool) -> int:
    """The year for a week of days, and the week for a season that is a day or looks like one. Otherwise 1."""
    if daily:
        return YEAR_OF_DAYS if season == 7 else 1
    return 7 * season if season % 24 == 0 or (season > 1 and season * step.microseconds == DAY) else 1


def spans_show_season(season: int, span: int) -> bool:
    return 12 * span <= season


class Context(NamedTuple):
    #: From the first value that is not missing.
    values: Floats
    #: The first of them that shows the season.
    shaped: int
    season: int
    long_season: int
    #: How many at the end are not means.
    exact: int
    #: One period of what was taken out of the values, from the next tick on.
    pattern: Floats | None = None
    #: The steps after the last value, which were ignored. Every distance is so much further from it.
    behind: int = 0

    @classmethod
    def of(
        cls,
        values: Floats,
        exact: int,
        season: int,
        long_season: int,
        all_shaped: bool,
        pattern: Floats | None = None,
    ) -> Self:
        """`exact` is the record's. With `all_shaped`, the means before those show the season too."""
        known = ~np.isnan(values)
        behind = int(np.argmax(known[::-1]))
        values, exact = values[np.argmax(known) : len(values) - behind], max(exact - behind, 1)
        shaped = 0 if all_shaped else max(len(values) - exact, 0)
        return cls(values, shaped, season, long_season, exact, pattern, behind)

    @property
    def varies(self) -> bool:
        return bool((np.abs(self.values - self.values[-1]) > 0).any())

    def changes(self) -> Floats:
        """For each exact value but the first, its change per step since the one before."""
        values = self.values[-self.exact :]
        steps = np.flatnonzero(~np.isnan(values))
        return np.asarray(np.diff(values[steps]) / np.diff(steps))

    def direction(self) -> int:
        """1 if it has risen and never fallen, −1 the other way about, and otherwise 0."""
        changes = np.append(np.diff(self.values[: -self.exact]), self.changes())
        return 0 if self.pattern is not None else int((changes > 0).any()) - int((changes < 0).any())

    def rows(self, distances: Floats) -> Floats:
        """The features for each of these numbers of steps ahead, of a history that `varies`."""
        rows, work = np.empty((len(distances), ROW_CELLS)), np.empty(work_cells(len(self.values)))
        describe.call(self.values, len(self.values), *self[1:4], distances, len(distances), work, rows)
        return rows
