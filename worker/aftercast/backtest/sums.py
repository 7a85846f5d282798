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
#: The last step may not be over if the quiet at its end is this share of it, and this many times that of
#: nine in ten earlier steps.
_QUIET_SHARE, _QUIET = 0.1, 1.5
#: At most so many last steps may be strays, after a gap this many times as long as any other.
_STRAYS, _STRAY_GAP = 3, 10
_NO_TIME = Refusal("bad_ts", "ts: missing, and --sum needs a time")


@dataclass(slots=True)
class _Steps:
    """One series' steps that have a row, by their numbers."""

    grid: StepGrid
    totals: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))
    known: dict[int, Known] = field(default_factory=dict)

    def add(self, time: float, value: float, known: Known) -> int:
        """Returns the step's number."""
        number = self.grid.number(int(time))
        if not isnan(value):
            self.totals[number] += value
        if known:
            _gather(self.known.setdefault(number, {}), known)
        return number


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
        #: By step, the time of its last event in any series.
        self._last: dict[int, float] = {}
        for lines, parsed in table.parsed(parser):
            batch, refused = parsed.batch, [(lines[index], why) for index, why in parsed.refused.items()]
            for row, (name, time, value) in enumerate(
                zip(batch.series, batch.ts.tolist(), batch.value.tolist(), strict=True)
            ):
                if isnan(time):
                    refused.append((lines[parsed.rows[row]], _NO_TIME))
                    continue
                if name not in self._series:
                    self._series[name] = _Steps(StepGrid(step, zone_of(name) if zone_of else None))
                number = self._series[name].add(time, value, batch.known.get(row, {}))
                if not isnan(value):
                    self._last[number] = max(time, self._last.get(number, time))
            if refused:
                self._note_refused(refused)
        #: Whether `--until` ends the table, and the last time that it covers.
        self._cut = not isnan(table.covers)
        self._end = float(np.fmax(table.covers, max(self._last.values(), default=-6e16)))
        #: How many steps each series has. It runs from its first event to the table's last step.
        self.sizes = {name: len(self._span(steps)) for name, steps in self._series.items()}
        self.size = sum(self.sizes.values())
        if self.size > MAX_STEPS:
            raise FileError(
                f"--sum {step} makes {self.size:,} steps of {self.label}; the limit is {MAX_STEPS:,}"
            )

    def doubt(self) -> tuple[str, int] | None:
        """Why the last steps may mislead, if they may, and the time at which they start."""
        if len(numbers := sorted(self._last)) < 2:
            return None
        grid, gaps = next(iter(self._series.values())).grid, np.diff(numbers)
        widest = int(gaps.argmax())
        if len(gaps) - _STRAYS <= widest >= _STRAYS and gaps[widest] > _STRAY_GAP * np.sort(gaps)[-2]:
            text = f"the last few events follow {gaps[widest] - 1:,} empty steps, which count as zeros"
            return text, grid.start(numbers[widest] + 1)
        last = grid.number(int(self._end))
        start, end = grid.start(last), grid.start(last + 1)
        usual = np.quantile([grid.start(n + 1) - self._last[n] for n in numbers[-100:-1]], 0.9)
        if end - self._end > (1 if self._cut else max(_QUIET * usual, _QUIET_SHARE * (end - start))):
            return "the events end before the last step does", start
        return None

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

    def _note_refused(self, refused: list[tuple[int, Refusal]]) -> None:
        lines, causes = zip(*refused, strict=True)
        nothing = Parsed(Batch.empty(), [], dict(enumerate(causes)))
        self._refused.append(ParsedRows(list(lines), nothing))


def gather_plans(plans: Batch, step: Step, zone_of: Callable[[str], str | None] | None) -> list[int]:
    """Gathers each step's plans into the first of their rows, and returns those rows."""
    first: dict[tuple[str, int], int] = {}
    grids = {name: StepGrid(step, zone_of(name) if zone_of else None) for name in set(plans.series)}
    for row in plans.plans():
        name, known = plans.series[row], plans.known[row]
        number = grids[name].number(int(known[TARGET]))
        known[TARGET] = float(grids[name].start(number))
        if (kept := first.setdefault((name, number), row)) != row:
            _gather(plans.known[kept], known)
    return list(first.values())


def _gather(own: Known, known: Known) -> None:
    """Outside forecasts are added up, as values are. Of regressors, the last counts."""
    for name, x in known.items():
        own[name] = x + own.get(name, 0.0) * name.startswith(FORECAST)


def _batch(name: str, steps: _Steps, numbers: list[int], end: int) -> Batch:
    """The steps from `end` on are plans."""
    ts = np.array([steps.grid.start(number) for number in numbers], np.float64)
    value = np.array([steps.totals.get(number, 0.0) if number < end else np.nan for number in numbers])
    known = {}
    for row, number in enumerate(numbers) if steps.known else ():
        if own := {field: x for field, x in steps.known.get(number, {}).items() if field != TARGET}:
            known[row] = own if number < end else own | {TARGET: ts.item(row)}
    return Batch([name] * len(ts), np.clip(value, -MAX_VALUE, MAX_VALUE), ts, np.full(len(ts), np.nan), known)
