"""Monitoring (Simmons 1985): flag a series while its recent error is above the user's tolerance."""

from collections.abc import Iterator, Sequence

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.parts.alert_state import FLAG_PART
from aftercast.engine.state.series_table import SeriesTable
from aftercast.engine.step.kernels import KNOWN, OUT_N, OUT_TS, SLOT, STAGE
from aftercast.engine.step.order import Stage
from aftercast.entries.alerts import ToleranceAlert
from aftercast.entries.results import NUMBERS

#: A series is judged from this many observations on. Before that, one error is most of the mean.
SETTLED = 10
#: A flagged series is cleared at this share of its limit, so one that hovers at the limit does not flap.
RECOVERY = 0.9


class Monitor:
    """Keeps each series' flag, which is a cell of its block."""

    def __init__(self, table: SeriesTable) -> None:
        self._table = table
        #: The series whose flag is set.
        self.over: set[str] = set()

    def alerts(self, names: Sequence[str], rows: Floats) -> Iterator[tuple[int, ToleranceAlert]]:
        """Judge a batch's output rows in order, and yield a row and its alert wherever a flag changes."""
        judged = np.flatnonzero((rows[:, STAGE] == Stage.DONE) & (rows[:, OUT_N] >= SETTLED))
        for row, out in zip(judged.tolist(), rows[judged, :KNOWN].tolist(), strict=True):
            block, layout = self._table[int(out[SLOT])]
            if layout.profile.tolerance is None:
                continue
            series, (measure, limit) = names[row], layout.profile.tolerance.bound
            recent, was_over = out[OUT_TS + NUMBERS.index(measure)], series in self.over
            if is_over(was_over, recent, limit) != was_over:
                block[layout.at(FLAG_PART)] = not was_over
                self.over ^= {series}
                state = "ok" if was_over else "over"
                yield row, ToleranceAlert(series, out[OUT_TS], int(out[OUT_N]), state, measure, recent, limit)

    def refresh(self, series: str) -> None:
        """Take note of a series that has been restored or removed."""
        self.over.discard(series)
        if series in self._table.slots:
            block, layout = self._table[self._table.slots[series]]
            if (flag := layout.at(FLAG_PART)) and block[flag]:
                self.over.add(series)


def is_over(was_over: bool, recent: float, limit: float) -> bool:
    """An unknown error changes nothing."""
    return not recent <= RECOVERY * limit if was_over else recent > limit
