"""`--sum`: a table of events as series, with each step's total and zeros where nothing happened."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from math import isnan

import numpy as np

from aftercast.entries.batch import FORECAST, MAX_VALUE, TARGET, Batch, Known, Refusal
from aftercast.entries.duration import Step
from aftercast.entries.grid import StepGrid
from aftercast.entries.parser import Parsed, Parser
from aftercast.files import FileError
from aftercast.files.entry_blocks import ParsedRows
from aftercast.files.table import Table

#: The most steps of all series together.
MAX_STEPS = 100_000_000
_BATCH_ROWS = 4096
#: The last step may not be over if it ends with a quiet this many times as long as any before.
_QUIET = 1.5


@dataclass(slots=True)
class _Steps:
    """One series' steps that have a row, by their numbers."""

    grid: StepGrid
    totals: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))
    known: dict[int, Known] = field(default_factory=dict)

    def add(self, time: float, value: float, known: Known) -> None:
        """Outside forecasts are added up, as values are. Of regressors, the last counts."""
        number = self.grid.number(int(time))
        if not isnan(value):
            self.totals[number] += value
        for name, x in known.items():
            own = self.known.setdefault(number, {})
            own[name] = x + own.get(name, 0.0) * name.startswith(FORECAST)


class Sums:
    """Making one reads the table through. It holds a number for each step that has an event."""

    def __init__(
        self, table: Table, step: Step, parser: Parser, zone_of: Callable[[str], str | None] | None
    ) -> None:
        if not table.columns.time:
            raise FileError(f"--sum needs times, and {table.label} has none. Name them with --time-column")
        self.label, self._series = table.label, dict[str, _Steps]()
        #: The rows that could not be read, by line.
        self._refused: list[ParsedRows] = []
        moments = np.empty(0)
        for lines, parsed in table.parsed(parser):
            batch = parsed.batch
            if parsed.refused:
                self._note_refused({lines[index]: why for index, why in parsed.refused.items()})
            for row, (name, time, value) in enumerate(
                zip(batch.series, batch.ts.tolist(), batch.value.tolist(), strict=True)
            ):
                if name not in self._series:
                    self._series[name] = _Steps(StepGrid(step, zone_of(name) if zone_of else None))
                self._series[name].add(time, value, batch.known.get(row, {}))
            moments = np.union1d(moments, batch.ts[~np.isnan(batch.value)])[-_BATCH_ROWS:]
        #: The last times that have an event, and the last time that the table covers.
        self._moments, self._end = moments, float(np.fmax(table.covers, moments.max(initial=-6e16)))
        #: How many steps each series has. It runs from its first event to the table's last step.
        self.sizes = {name: len(self._span(steps)) for name, steps in self._series.items()}
        self.size = sum(self.sizes.values())
        if self.size > MAX_STEPS:
            raise FileError(
                f"--sum {step} makes {self.size:,} steps of {self.label}; the limit is {MAX_STEPS:,}"
            )

    def unfinished(self) -> int | None:
        """The start of the last step, if the events stop well before its end."""
        if len(self._moments) < 2:
            return None
        grid = next(iter(self._series.values())).grid
        last = grid.number(int(self._end))
        quiet = grid.start(last + 1) - self._end
        return grid.start(last) if quiet > _QUIET * np.diff(self._moments).max() else None

    def parsed(self, parser: Parser) -> Iterator[ParsedRows]:
        """One series after another. A step has no line, so its number is 0."""
        yield from self._refused
        for name, steps in self._series.items():
            span = self._span(steps)
            numbers = [*span, *sorted(number for number in steps.known if number >= span.stop)]
            for start in range(0, len(numbers), _BATCH_ROWS):
                own = numbers[start : start + _BATCH_ROWS]
                yield ParsedRows(
                    [0] * len(own), Parsed(_batch(name, steps, own, span.stop), range(len(own)), {})
                )

    def _span(self, steps: _Steps) -> range:
        end = steps.grid.number(int(self._end)) + 1
        return range(min(steps.totals, default=end), end)

    def _note_refused(self, by_line: dict[int, Refusal]) -> None:
        nothing = Parsed(
            Batch([], np.empty(0), np.empty(0), np.empty(0)), [], dict(enumerate(by_line.values()))
        )
        self._refused.append(ParsedRows(list(by_line), nothing))


def _batch(name: str, steps: _Steps, numbers: list[int], end: int) -> Batch:
    """The steps from `end` on are plans."""
    ts = np.array([steps.grid.start(number) for number in numbers], np.float64)
    value = np.array([steps.totals.get(number, 0.0) if number < end else np.nan for number in numbers])
    known = {}
    for row, number in enumerate(numbers) if steps.known else ():
        if own := {field: x for field, x in steps.known.get(number, {}).items() if field != TARGET}:
            known[row] = own if number < end else own | {TARGET: ts.item(row)}
    return Batch([name] * len(ts), np.clip(value, -MAX_VALUE, MAX_VALUE), ts, np.full(len(ts), np.nan), known)
