"""From a file to input entries: the one way in for every command that reads a table."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from aftercast.entries.parser import Parser
from aftercast.entries.timestamps import Unit, format_time, local_time, parse_timestamp
from aftercast.entries.zones import readings
from aftercast.files import FileError
from aftercast.files.conversion import ZoneOf
from aftercast.files.data_rows import Skipped
from aftercast.files.entry_blocks import Entry, EntryBlock, ParsedRows
from aftercast.files.formats.cells import MAX_COLUMNS, SAMPLE_ROWS, Format, Row, sample_of
from aftercast.files.formats.detect import open_format, reading
from aftercast.files.hints import Hints
from aftercast.files.judging.choice import choose_reading
from aftercast.files.judging.reading import OpenFile
from aftercast.files.judging.trial import SOUND, VALUES, Trial
from aftercast.files.order import in_order
from aftercast.files.source import Source, label
from aftercast.files.spelling.numbers import is_number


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

    def before(self, blocks: Iterator[EntryBlock], zone_of: ZoneOf) -> Iterator[EntryBlock]:
        """The earlier entries, those whose time cannot be read, and the later ones' regressors."""
        ends, end = np.empty(0), self.microseconds
        for block in blocks:
            zones = [zone_of(name) if self.local else None for name in block.names[len(ends) :]]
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
            self._source = source = Source(path, before_wait, hints.sheet)
            rows, sample = self._first_rows(hints)
            self._reading = chosen = choose_reading(
                OpenFile(
                    *(
                        rows,
                        sample,
                        hints,
                        self.label,
                        source.name,
                        ts_unit,
                        self._zone_of,
                        whole,
                        source.live,
                    ),
                    progress=lambda done: progress(f"Checking row {done:,}"),
                )
            )
        self.columns = chosen.columns
        self._count(chosen.trial)
        #: The columns without a role that go on after the values.
        self.ahead = [place for place in chosen.survey.ahead if place not in self.columns.series]
        #: The line on which another table starts, which is not read; or 0.
        self.next_table = chosen.rows.next_table
        self._sort = chosen.trial.disordered and not source.live
        #: What was detected, where the file is not in the plain form.
        self.found = [*chosen.rows.found, *self._roles(), *chosen.survey.found]
        self.found += ["rows out of time order, now sorted"] * self._sort

    def cut(self, until: Until) -> None:
        """Leave out the values from that time on. This reads the file through again."""
        if not self.columns.time:
            raise FileError(f"--until needs times, and {self.label} has none. Name them with --time-column")
        self._until, before = until, self.size or 0
        with reading(self.label):
            self._count(self._reading.count(self._convert()))
        if not self.size:
            time = format_time(until.microseconds // 1000).removesuffix("Z" * until.local)
            hint = "" if until.local else ". Write a date as 2025-06-01"
            raise FileError(f"--until leaves nothing: {self.label} has no value before {time}{hint}")
        if self.size < before:
            zone = self._clock_of(self.names[0]) if until.local else None
            self.covers = (readings(zone, until.microseconds)[0] if zone else until.microseconds) - 1
        self.found.append(f"--until leaves out {before - self.size:,} of {before:,} values")

    @property
    def day_first(self) -> bool | None:
        return self._reading.survey.dates.day_first

    @property
    def missing(self) -> Skipped:
        """Missing values. Like `remarks`, it is complete once all is read."""
        return self._reading.conversion.missing

    @property
    def names(self) -> list[str]:
        """Of the series so far, by their numbers in a block."""
        return self._reading.conversion.names

    @property
    def remarks(self) -> Skipped:
        return self._reading.rows.remarks

    @property
    def summaries(self) -> Skipped:
        """Values for a year or a quarter, in a series of shorter periods."""
        return self._reading.conversion.summaries

    @property
    def is_wide(self) -> bool:
        """Whether a line can have several values."""
        return len(self.columns.values) > 1 or self._reading.rows.grid is not None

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
        blocks = self._reading.blocks(follow)
        return self._until.before(blocks, self._clock_of) if self._until else blocks

    def _clock_of(self, series: str) -> str | None:
        return (self._zone_of and self._zone_of(series)) or self.columns.zone

    def _count(self, trial: Trial) -> None:
        #: The number of values, unless a pipe is being followed.
        self.size = None if self._source.live else int(trial.counts[:, VALUES].sum())
        self._latest = trial.latest
        #: The earliest and the latest time of a value, in microseconds, if there are times.
        self.span = (trial.earliest, np.nanmax(trial.latest)) if np.isfinite(trial.earliest) else None
        #: How many readable values each series has.
        self.sizes = dict.fromkeys(self.names, 0)
        self.sizes.update(zip(self.names, trial.counts[:, SOUND].tolist(), strict=False))

    def _first_rows(self, hints: Hints) -> tuple[Format, list[Row]]:
        while True:
            rows = open_format(self._source, hints)
            first_line = 0 if rows.headed else hints.header_line or 0
            sample = sample_of(row for row in rows.rows() if row[0] >= first_line)
            has_data = any(is_number(cell) for _, cells in sample for cell in cells)
            if has_data or len(sample) == SAMPLE_ROWS or not self._source.live:
                break
            self._source.take_more()
        if not sample:
            raise FileError(f"{self.label} is empty" + f" from line {first_line} on" * bool(first_line))
        line, widest = max(sample, key=lambda row: len(row[1]))
        if len(widest) > MAX_COLUMNS:
            raise FileError(
                f"{self.label}, line {line}: {len(widest):,} columns, and the limit is {MAX_COLUMNS:,}"
            )
        return rows, sample

    def _roles(self) -> Iterator[str]:
        """Notes for the user on each role that a column of another name has taken."""
        columns = self.columns
        for role, own, places in (
            ("times", "ts", columns.time),
            ("series names", "series", columns.series),
            ("a series each" if len(columns.values) > 1 else "values", "value", columns.values),
        ):
            made_up = self._reading.rows.grid and role == "times"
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
