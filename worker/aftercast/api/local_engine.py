"""A Forecaster's engine, which can be rolled back, and takes single entries without a batch's costs."""

import threading
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from aftercast.api.entries import RejectedError
from aftercast.api.messages import Forecast, from_milliseconds
from aftercast.api.saved_block import Checkpoint, SavedBlock
from aftercast.compiled.arrays import Floats
from aftercast.driver.driver import Driver
from aftercast.engine.intake.waiting import stored_entries
from aftercast.engine.profile import Profile
from aftercast.engine.settings import EngineSettings
from aftercast.engine.state.gatherer import last_time
from aftercast.engine.state.header import COUNT, TS
from aftercast.engine.state.record import latest_value
from aftercast.engine.step.kernels import DONE, FLAG, LEADER, OUT_TS, OUT_VALUE, SLOT, STAGE, TIME
from aftercast.engine.step.rows import BatchRows, blank_entry
from aftercast.entries.alerts import Alert
from aftercast.entries.batch import Batch, Single
from aftercast.entries.foresight import as_batch
from aftercast.entries.results import NUMBERS, Results, observed

#: The profile keys that ask for nothing before or after the step kernel. Any other needs a whole batch.
_KERNEL_KEYS = {"match", "step", "season", "models", "rule", "level", "timezone", "holidays"}
_KERNEL_KEYS |= {"sensitivity", "direction", "min_deviation", "floor", "ceiling", "regressors"}
#: The fields of a forecast, in their order.
_UNSET = dict.fromkeys(Forecast.model_fields)


class LocalEngine(Driver):
    """No other thread reads it, so an entry that only needs the kernel takes no lock."""

    def __init__(self, settings: EngineSettings) -> None:
        # There is no page or metric here to show a limit's warning, so it is always among the alerts.
        super().__init__(settings.announcing("limit"))
        self._kernel_suffices = all(map(_needs_only_the_kernel, settings.resolved()))
        #: One row, which serves for every such entry.
        self._row = BatchRows(blank_entry(""), [0], (), self._catalogue.fields)
        self._cells: Any = self._row.cells[0].data
        self._blank = self._row.cells[0].copy().data
        self._directory: Floats | None = None

    def process_one(self, entry: Single) -> tuple[Forecast | None, list[Alert]]:
        """The newest forecast that the entry gives, and its alerts. Raises `RejectedError`."""
        series, value, ts, known = entry
        slot = self._table.slots.get(series)
        if (
            slot is None
            or known
            or not self._kernel_suffices
            or (self.ignored.spans and self.ignored.covers(series, ts))
        ):
            batch = as_batch([entry])
            return _newest(batch, self.process(batch))
        cells = self._cells
        cells[:] = self._blank
        cells[SLOT], cells[TIME], cells[OUT_VALUE] = slot, ts, value
        if self._directory is not self._table.directory:  # It moves as it grows.
            self._step = self._row.bound(self._table.directory, self._totals)
            self._directory = self._table.directory
        if self._step() or cells[STAGE] != DONE:
            # It is refused, or its series has paused. The driver takes it from where the kernel left it.
            learning = self.begin(batch := as_batch([entry]), trace=False, replay=False)
            learning.rows.cells[:] = self._row.cells
            return _newest(batch, self._drive(learning, None))
        if self._unmet:
            self._unmet.look(self, [series], self._row.cells)
        return _forecast(series, cells[OUT_TS:FLAG].tolist(), self._catalogue.names[int(cells[LEADER])]), []

    def checkpoint(self, names: Iterable[str]) -> Checkpoint:
        """A copy of these series' whole blocks, for `roll_back`."""
        return {series: SavedBlock.of(self._table, series) for series in dict.fromkeys(names)}

    def shrink(self, checkpoint: Checkpoint, names: Iterable[str]) -> None:
        """Keep only the cells that have changed, for these series. They must not change again."""
        for series in names:
            if saved := checkpoint[series]:
                checkpoint[series] = saved.shrunk(self._table, series)

    def roll_back(self, checkpoint: Checkpoint) -> None:
        """Put the series back as they were, wherever a batch was cut short.

        If this is interrupted too, call it again.
        """
        self._lock = threading.Lock()  # An exception can come between a block's end and the lock's release.
        for series, saved in checkpoint.items():
            if saved:
                saved.put_back(self._table, series)
            else:
                self._table.remove(series)
            self._replaced(series)
        vars(self).pop("plain", None)  # It may have been cut short too.

    def newest_time(self) -> float:
        """In microseconds, of any series' latest observation. It is the only present that a library knows."""
        blocks = (self.state_of(series)[0] for series in self.names())
        return max(
            (1000 * block.item(TS) for block in blocks if block[COUNT] and not np.isnan(block[TS])),
            default=-np.inf,
        )

    def latest_entry(self, series: str) -> tuple[float, float]:
        """The time in microseconds and the value of the series' latest entry with a time, or NaN for both."""
        if (copy := self.copy_of(series)) is None:
            return np.nan, np.nan
        if waiting := stored_entries(copy.layout.stored, copy.block):
            return waiting[-1].time, waiting[-1].value
        time = last_time(copy.block)
        return (np.nan, np.nan) if time is None else (time, latest_value(copy.block, copy.layout.stored))


def _needs_only_the_kernel(profile: Profile) -> bool:
    """Whether every other key is off. The horizon is off at 1."""
    return {key: given for key, given in profile if given and key not in _KERNEL_KEYS} == {"horizon": 1}


def _newest(entry: Batch, outcome: Results) -> tuple[Forecast | None, list[Alert]]:
    if outcome.refused:
        raise RejectedError(*outcome.refused[0])
    batch, results = observed(entry, outcome)
    for row in reversed(range(len(batch))):
        if row not in results.refused:
            columns = {"models": results.models, "path": results.path}
            texts = {name: column[row] for name, column in columns.items() if column}
            numbers, leader = results.numbers[row].tolist(), results.leader[row]
            return _forecast(batch.series[row], numbers, leader, **texts), outcome.alerts
    return None, outcome.alerts


def _forecast(series: str, numbers: Sequence[float], leader: str, **texts: bytes) -> Forecast:
    """`numbers` is a row of `Results.numbers`, and `texts` has any `models` and `path`."""
    given: dict[str, Any] = dict(zip(NUMBERS, numbers, strict=True), series=series, leader=leader)
    if texts:
        return Forecast.model_validate(given | texts)
    # Validating would take longer than learning the value did, so it is made as if from a pickle.
    fields = _UNSET | given
    fields["ts"], fields["target_ts"] = from_milliseconds(given["ts"]), from_milliseconds(given["target_ts"])
    fields["n"], fields["anomaly"] = int(given["n"]), int(given["anomaly"])
    fields["models"], fields["path"] = {}, []
    made = Forecast.__new__(Forecast)
    made.__setstate__(
        {
            "__dict__": fields,
            "__pydantic_fields_set__": set(given),
            "__pydantic_extra__": None,
            "__pydantic_private__": None,
        }
    )
    return made
