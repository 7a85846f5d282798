"""One reading of a file, carried through: its rows, their spelling, its series and what they hold."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

from aftercast.entries.timestamps import Unit
from aftercast.files.arrays import Indexes
from aftercast.files.conversion import Conversion, ZoneOf
from aftercast.files.data_rows import Candidate, DataRows
from aftercast.files.entry_blocks import EntryBlock
from aftercast.files.formats.cells import Format, Row
from aftercast.files.hints import Hints
from aftercast.files.judging.trial import Trial
from aftercast.files.naming import RowSample
from aftercast.files.spelling import known_names
from aftercast.files.survey import Survey


@dataclass(frozen=True, slots=True)
class OpenFile:
    """What all readings of a file share."""

    rows: Format
    #: Its first rows.
    sample: list[Row]
    hints: Hints
    label: str
    #: Of its series, if it has only one.
    name: str
    ts_unit: Unit
    zone_of: ZoneOf | None
    #: As for `Table`.
    whole: Callable[[str], bool]
    #: Whether more rows are to come.
    live: bool
    progress: Callable[[int], None]


class FileReading:
    """Making one reads the file through. A `tentative` one guesses at spellings where another would stop."""

    def __init__(self, file: OpenFile, candidate: Candidate, tentative: bool = False) -> None:
        self.file = file
        self.rows = rows = DataRows(file.rows, file.sample, file.hints, file.label, candidate)
        rows.progress, rows.tentative = file.progress, tentative
        self.columns = columns = rows.columns
        self.survey = Survey(rows, file.hints, file.ts_unit, file.live)
        self.survey.drop_keys()
        #: Columns that would name series too, had the user not chosen others.
        self.passed_over: list[int] = []
        #: Columns with a name's heading that only number events, such as orders.
        self.event_ids: list[int] = []
        #: The columns that were found to name series.
        self.found_names: list[int] = []
        self._finest: Indexes | None = None
        trial = None if columns.labels() else self._try()
        doubtful = not trial or trial.disordered or trial.repeats or trial.is_mostly_single
        if self.survey.rows and doubtful and self._name_series():
            trial = None
        self.trial = trial or self._try()
        #: Whether the file has all of each series, a row for each step.
        self.whole = all(map(file.whole, self.conversion.names))
        rows.progress = lambda _: None

    @cached_property
    def sample(self) -> RowSample:
        return RowSample(self.rows, self.survey)

    @property
    def may_repeat(self) -> bool:
        """False if no series has a time twice. That spares a pass for `sample`."""
        return self.trial.disordered or self.trial.repeats

    def blocks(self, follow: bool = False) -> Iterator[EntryBlock]:
        self.conversion = Conversion(self.rows, self.survey, self.file.name, self.file.zone_of, self._finest)
        return self.conversion.blocks(follow)

    def count(self, blocks: Iterator[EntryBlock]) -> Trial:
        """Of the latest `blocks`, or some of their entries."""
        return Trial(blocks, bool(self.columns.time), self.conversion.unnamed)

    def _try(self) -> Trial:
        self._finest = None
        if self.survey.dates.has_mixed_periods:
            self.count(self.blocks())
            self._finest = self.conversion.finest()
        return self.count(self.blocks())

    def _name_series(self) -> bool:
        """Settle which columns name the series. Returns whether that has changed them."""
        columns, hints, before = self.columns, self.file.hints, self.columns.series
        if hints.series_column:
            self.passed_over = self.sample.further_names()
            return False
        if columns.time and (hints.events or self.file.whole(self.file.name)):
            usual = [place for place in before if columns.keys[place] not in known_names.SERIES]
            self.event_ids = list(filter(self.sample.numbers_events, usual))
            columns.series = [place for place in before if place not in self.event_ids]
        self.found_names = [] if self.event_ids else self.sample.further_names()
        columns.name_series_by(self.found_names)
        return columns.series != before
