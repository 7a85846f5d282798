"""`forecast --future`: a second file, of plans."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from aftercast.backtest.sums import gather_plans
from aftercast.cli.notes import note_reading, note_rejections
from aftercast.cli.options import fail, note
from aftercast.driver.driver import Driver
from aftercast.entries.batch import Batch, join, take
from aftercast.entries.duration import Step
from aftercast.entries.parser import Parser
from aftercast.files.hints import Hints
from aftercast.files.rejections import Rejections
from aftercast.files.table import Table
from aftercast.settings import Settings


class Future:
    """It is read at once, so that a fault shows before the long run."""

    def __init__(self, file: Path, hints: Hints, settings: Settings, past: Table, step: Step | None) -> None:
        """It is read as `past` was, the file of values. `step` is that of `--sum`."""
        hints = replace(
            hints,
            value_column=(),
            header_line=None,
            series_column=[past.columns.names[place] for place in past.columns.series],
            day_first=past.day_first if hints.day_first is None else hints.day_first,
            regressors=settings.regressors,
            future=True,
        )
        table = Table(file, hints, settings.entries.ts_unit, zone_of=settings.zone_of)
        columns, used = table.columns, settings.fields
        if not columns.time:
            fail(f"--future needs times, and {table.label} has none. Name them with --time-column")
        if used.isdisjoint(columns.known.values()):
            found = columns.listed(range(columns.width))
            fail(f"{table.label} has no column that --regressors or a profile lists (found {found})")
        note_reading(table)
        self._label, self._for_all, self._rejections = table.label, not columns.series, Rejections()
        self._lines: list[int] = []
        batches = [Batch.empty()]
        for lines, parsed in table.parsed(
            Parser(settings.entries, zone_of=settings.zone_of, lists=lambda *_: True)
        ):
            self._rejections.add((lines[index], refusal) for index, refusal in parsed.refused.items())
            self._lines += [lines[index] for index in parsed.rows]
            batches.append(parsed.batch)
        self._plans = join(batches)
        if len(set(zip(self._plans.series, self._plans.ts, strict=True))) < len(self._plans):
            fail(f"{table.label}: times repeat within a series. Name its series as {past.label} does")
        if step:
            rows = gather_plans(self._plans, step, settings.zone_of)
            self._plans, self._lines = take(self._plans, rows), [self._lines[row] for row in rows]
        self._plans.ts[:] = np.nan  # Or a forecast of a past step would be taken for the next one's.

    def give_to(self, engine: Driver) -> None:
        """A file without series is for all. A row for `a` is also for `a/sales`, as in a wide table."""
        rows_of, served = defaultdict[str, list[int]](list), set[str]()
        for row, name in enumerate(self._plans.series):
            rows_of["" if self._for_all else name].append(row)
        for series in engine.names():
            if not (names := [own for own in (series, series.rpartition("/")[0], "") if own in rows_of]):
                continue
            name = names[0]
            rows = rows_of[name]
            refused = engine.process(replace(take(self._plans, rows), series=[series] * len(rows))).refused
            served.update([name] * (len(refused) < len(rows)))
            self._rejections.add(
                (self._lines[rows[i]], why) for i, why in refused.items() if why.reason != "late"
            )
        note_rejections(self._rejections, f"of {self._label} rejected")
        if not served:
            fail(f"{self._label} plans no coming step of any series. Check its times and its series' names")
        if unused := [name for name in rows_of if name not in served]:
            note(f"warning: ignoring the plans of {len(unused):,} series, such as {unused[0]!r}.")
