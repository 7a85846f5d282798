"""From a file to input entries: the one way in for every command that reads a table."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from aftercast.entries.parser import Parser
from aftercast.entries.timestamps import Unit, format_time, local_time, parse_timestamp
from aftercast.entries.zones import readings
from aftercast.files import FileError, soundness
from aftercast.files.conversion import Conversion, ZoneOf
from aftercast.files.data_rows import DataRows, Skipped
from aftercast.files.entry_blocks import Entry, EntryBlock, ParsedRows
from aftercast.files.formats.cells import SAMPLE_ROWS, sample_of
from aftercast.files.formats.detect import open_format, reading
from aftercast.files.hints import Hints
from aftercast.files.naming import RowSample
from aftercast.files.order import in_order
from aftercast.files.source import Source, label
from aftercast.files.spelling.numbers import is_number
from aftercast.files.survey import Survey
from aftercast.files.trial import SOUND, VALUES, Trial


class Until(NamedTuple):
    """A time from which on values are left out."""

    microseconds: int
    #: Whether it has no offset, and so is on each series' own clock.
    local: bool

    @classmethod
    def parse(cls, text: str, unit: Unit) -> Self:
        """Raises `ValueError` as `parse_timestamp` does."""
        raw = text.encode(errors="replace")
        return cls(parse_timestamp(raw, unit), local_time(raw) is not None)

    def before(self, blocks: Iterator[EntryBlock], zone_of: ZoneOf | None) -> Iterator[EntryBlock]:
        """The earlier entries, those whose time cannot be read, and the later ones' regressors."""
        ends, end = np.empty(0), self.microseconds
        for block in blocks:
            zones = [zone_of(name) if zone_of and self.local else None for name in block.names[len(ends) :]]
            ends = np.append(ends, [readings(zone, end)[0] if zone else end for zone in zones])
            if len(kept := block.without_values(block["microseconds"] >= ends[block["series"]])):
                yield kept


class Table:
    """A file's entries, each series in time order.

    Making one reads the file through, so that any ambiguity or fault is raised before the first entry.
    With `before_wait`, a pipe that stays open is judged by its first rows and then read as it comes.
    """

    def __init__(
        self,
        path: Path,
        hints: Hints | None = None,
        ts_unit: Unit = "auto",
        progress: Callable[[str], None] = lambda _: None,
        before_wait: Callable[[], None] | None = None,
        zone_of: ZoneOf | None = None,
        whole: Callable[[str], bool] = lambda _: True,
    ) -> None:
        """`zone_of` gives the zone of a series' times without an offset, unless the hints name one.

        `whole` says whether the file has all of a series, a row for each step. If not, as for events that
        buckets gather, its times may repeat and it may have a single value.
        """
        hints, self.label = hints or Hints(), label(path)
        self._zone_of = (lambda _: hints.timezone) if hints.timezone else zone_of
        self._until: Until | None = None
        #: After a `cut` that has left values out, the last time before it, in microseconds.
        self.covers = np.nan
        with reading(self.label):
            self._source = Source(path, before_wait, hints.sheet)
            self._rows = rows = self._find_rows(hints)
            self.columns, live = rows.columns, self._source.live
            rows.progress = lambda done: progress(f"Checking row {done:,}")
            self._survey = Survey(rows, hints, ts_unit, live)
            trial = self._choose_reading(hints, whole)
        rows.progress = lambda _: None
        self._count(trial)
        #: The columns without a role that go on after the values.
        self.ahead = [place for place in self._survey.ahead if place not in self.columns.series]
        self._sort = trial.disordered and not live
        #: What was detected, where the file is not in the plain form.
        self.found = [*rows.found, *self._roles(), *self._survey.found]
        self.found += ["rows out of time order, now sorted"] * self._sort

    def cut(self, until: Until) -> None:
        """Leave out the values from that time on. This reads the file through again."""
        if not self.columns.time:
            raise FileError(f"--until needs times, and {self.label} has none. Name them with --time-column")
        self._until, before = until, self.size or 0
        with reading(self.label):
            self._count(Trial(self._convert()))
        if not self.size:
            time = format_time(until.microseconds // 1000).removesuffix("Z" * until.local)
            hint = "" if until.local else ". Write a date as 2025-06-01"
            raise FileError(f"--until leaves nothing: {self.label} has no value before {time}{hint}")
        if self.size < before:
            zone = self._zone_of(self.names[0]) if self._zone_of and until.local else None
            self.covers = (readings(zone, until.microseconds)[0] if zone else until.microseconds) - 1
        self.found.append(f"--until leaves out {before - self.size:,} of {before:,} values")

    @property
    def day_first(self) -> bool | None:
        return self._survey.dates.day_first

    @property
    def missing(self) -> Skipped:
        """Missing values. Like `remarks`, it is complete once all is read."""
        return self._pass.missing

    @property
    def names(self) -> list[str]:
        """Of the series so far, by their numbers in a block."""
        return self._pass.names

    @property
    def remarks(self) -> Skipped:
        return self._rows.remarks

    def __iter__(self) -> Iterator[Entry]:
        for block in self.blocks():
            yield from block.entries()

    def parsed(self, parser: Parser) -> Iterator[ParsedRows]:
        for block in self.blocks():
            yield from block.parsed(parser)

    def blocks(self) -> Iterator[EntryBlock]:
        with reading(self.label):
            blocks = self._convert(follow=True)
            if self.columns.known and self.columns.time:
                blocks = (block.with_plans(self._latest) for block in blocks)
            if self._sort:
                latest = np.full(len(self.sizes), -np.inf)
                batches = in_order((block.batch, _sort_keys(block, latest)) for block in blocks)
                blocks = (EntryBlock(batch, self.names) for batch in batches)
            yield from blocks

    def _convert(self, follow: bool = False) -> Iterator[EntryBlock]:
        self._pass = Conversion(self._rows, self._survey, self._source.name, self._zone_of)
        blocks = self._pass.blocks(follow)
        return self._until.before(blocks, self._zone_of) if self._until else blocks

    def _count(self, trial: Trial) -> None:
        #: The number of values, unless a pipe is being followed.
        self.size = None if self._source.live else int(trial.counts[:, VALUES].sum())
        self._latest = trial.latest
        #: How many readable values each series has.
        self.sizes = dict.fromkeys(self.names, 0)
        self.sizes.update(zip(self.names, trial.counts[:, SOUND].tolist(), strict=False))

    def _find_rows(self, hints: Hints) -> DataRows:
        while True:
            sample = sample_of((rows := open_format(self._source, hints)).rows())
            has_data = any(is_number(cell) for _, cells in sample for cell in cells)
            if has_data or len(sample) == SAMPLE_ROWS or not self._source.live:
                return DataRows(rows, sample, hints, self.label)
            self._source.take_more()

    def _choose_reading(self, hints: Hints, whole: Callable[[str], bool]) -> Trial:
        """Find any further columns that name series, and refuse a reading that would lose much."""
        columns, trial, sample = self.columns, None, None
        if not columns.labels():
            trial = Trial(self._convert())
        if self._survey.rows and (not trial or trial.disordered or trial.repeats):
            sample = RowSample(self._rows, self._survey)
            further = sample.further_names()
            if further and hints.series_column:
                soundness.check_flags(sample, columns, further, self.label)
            elif further:
                columns.name_series_by(further)
                trial = None
        trial = trial or Trial(self._convert())
        if not self._source.live:
            soundness.check(trial, sample, columns, all(map(whole, self.names)), self.label)
        return trial

    def _roles(self) -> Iterator[str]:
        """Notes for the user on each role that a column of another name has taken."""
        columns = self.columns
        for role, own, places in (
            ("times", "ts", columns.time),
            ("series names", "series", columns.series),
            ("a series each" if len(columns.values) > 1 else "values", "value", columns.values),
        ):
            made_up = self._rows.grid and role == "times"
            if places and not made_up and [columns.names[place].lower() for place in places] != [own]:
                yield f"{role} from {columns.listed(places)}"


def _sort_keys(block: EntryBlock, latest: np.typing.NDArray[np.float64]) -> np.typing.NDArray[np.float64]:
    """Each entry's time, or if that is unreadable its series' previous time, which `latest` tracks."""
    series, keys = block["series"], block["microseconds"].copy()
    if np.isnan(keys).any():
        for row, number in enumerate(series.tolist()):
            latest[number] = keys[row] = latest[number] if np.isnan(keys[row]) else keys[row]
    latest[series] = keys
    return keys
