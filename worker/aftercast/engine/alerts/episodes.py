"""Alerts for anomalies: one when an episode starts, and one when it ends."""

from collections.abc import Iterator, Sequence

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.parts.alert_state import ANNOUNCED_PART
from aftercast.engine.parts.anomalies import episode
from aftercast.engine.state.series_table import SeriesTable
from aftercast.engine.step.kernels import FLAG, OUT_N, OUT_TS, OUT_VALUE, SLOT, STAGE
from aftercast.engine.step.order import Stage
from aftercast.entries.alerts import AnomalyAlert


class Announcer:
    """Compares each row's open episode with the one that its series has announced.

    That one is kept apart from the detector's state. So every start gets its end, even if its entry is
    withdrawn, or the series is backfilled, or its settings change.
    """

    def __init__(self, table: SeriesTable) -> None:
        self._table = table
        #: The series that have announced a start and not yet its end, and their slots.
        self._open: dict[str, int] = {}

    def alerts(self, names: Sequence[str], rows: Floats) -> Iterator[tuple[int, AnomalyAlert]]:
        """Each with its row."""
        slots = [*self._open.values(), *rows[rows[:, FLAG] > 0, SLOT].tolist()]
        if not slots:
            return
        observed = (rows[:, STAGE] == Stage.DONE) & ~np.isnan(rows[:, OUT_VALUE])
        for row in np.flatnonzero(observed & np.isin(rows[:, SLOT], slots)).tolist():
            out, series = rows[row], names[row]
            block, layout = self._table[int(out[SLOT])]
            announced = block[(start := layout.at(ANNOUNCED_PART)) :][: episode.FLAG_CELLS]
            if not start or _same(announced, out[FLAG:]):
                continue
            if announced[0]:
                yield row, _alert(series, out, "end", announced)
            announced[:] = out[FLAG:][: episode.FLAG_CELLS]
            if announced[0]:
                yield row, _alert(series, out, "start", announced)
            self.refresh(series)

    def refresh(self, series: str) -> None:
        """Take note of a series that has changed, or has been restored or removed."""
        self._open.pop(series, None)
        if (slot := self._table.slots.get(series)) is not None:
            block, layout = self._table[slot]
            if (start := layout.at(ANNOUNCED_PART)) and block[start]:
                self._open[series] = slot


def _same(announced: Floats, flag: Floats) -> bool:
    """By the flag's number, or by its time and value, since a backfill numbers the observations anew."""
    time, value = episode.TS - episode.NUMBER, episode.VALUE - episode.NUMBER
    renumbered = announced[0] and flag[0] and (announced[[time, value]] == flag[[time, value]]).all()
    return bool(announced[0] == flag[0] or renumbered)


def _alert(series: str, out: Floats, state: str, flag: Floats) -> AnomalyAlert:
    _, started, signal, value, expected, lower, upper = flag.tolist()
    head = (series, float(out[OUT_TS]), int(out[OUT_N]), state, "anomaly", episode.cause_of(signal))
    return AnomalyAlert(*head, started, value, expected, lower, upper)
