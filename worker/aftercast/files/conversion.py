"""Turning rows of cells into entries, once it is settled how the file spells its numbers and times."""

import unicodedata
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from aftercast.entries.zones import LocalTimes
from aftercast.files import FileError
from aftercast.files.arrays import Indexes, Mask, Texts, combined
from aftercast.files.data_rows import DataRows, Skipped
from aftercast.files.entry_blocks import EntryBlock
from aftercast.files.formats.cells import CellBlock
from aftercast.files.spelling.date_columns import PERIODS, periods_of
from aftercast.files.survey import Survey

ZoneOf = Callable[[str], str | None]

_FEWEST_PERIODS = 12


class Conversion:
    """One pass over the rows. Each value is an entry, and so is a row that has only further fields."""

    def __init__(
        self, rows: DataRows, survey: Survey, name: str, zone_of: ZoneOf | None, finest: Indexes | None
    ) -> None:
        """`name` is that of the series, if the file has only one. `finest` is from an earlier pass."""
        self._rows, self._columns, self._survey, self._name = rows, rows.columns, survey, name
        self._local = zone_of and LocalTimes(zone_of)
        #: Each series' name and number, and the numbers of a row's series by the cells that name them.
        self.names: list[str] = []
        self._numbers: dict[str, int] = {}
        self._by_labels: dict[tuple[str, ...], list[int]] = {}
        #: By series: the base of its numbers' units.
        self._bases: dict[int, int] = {}
        #: The series that have only blanks for a name.
        self.unnamed: list[int] = []
        #: By series: how many values it has for years, for quarters, and for anything shorter.
        self._periods, self._finest = np.zeros((0, PERIODS), np.intp), finest
        #: `summaries` are a year's or a quarter's values among those of shorter periods.
        self.missing, self.summaries = Skipped(), Skipped()

    def blocks(self, follow: bool = False) -> Iterator[EntryBlock]:
        for cells, times in self._rows.read(follow):
            block = self.convert(cells, times)
            wanted = np.any([block.has(field) for field in block.batch.schema.names[5:]], axis=0)
            self.missing.add(block["line"][~wanted])
            if self._survey.dates.has_mixed_periods:
                wanted &= ~self._summaries(block, periods_of(times).repeat(len(block) // len(cells)))
            if wanted.any():
                yield block if wanted.all() else EntryBlock(block.batch.filter(wanted), self.names)

    def finest(self) -> Indexes:
        """After a pass: by series, the shortest period that it has more than a stray few values for."""
        enough = self._periods >= np.minimum(self._periods.max(axis=1, keepdims=True), _FEWEST_PERIODS)
        return np.asarray(PERIODS - 1 - enough[:, ::-1].argmax(axis=1))

    def _summaries(self, block: EntryBlock, periods: Indexes) -> Mask:
        series, valued = block["series"], block.has("value")
        self._periods = np.pad(self._periods, ((0, len(self.names) - len(self._periods)), (0, 0)))
        np.add.at(self._periods, (series[valued], periods[valued]), 1)
        if self._finest is None:
            return np.zeros(len(block), bool)
        found = valued & (periods < np.pad(self._finest, (0, len(self.names)))[series])
        self.summaries.add(block["line"][found])
        return np.asarray(found)

    def convert(self, cells: CellBlock, times: Texts | None) -> EntryBlock:
        """An entry for each row and column of values, even where the value is missing."""
        columns, count = self._columns, len(cells)
        each = max(len(columns.values), 1)
        rows, series, lines = np.arange(count).repeat(each), self._series(cells), cells.lines.repeat(each)
        (value, numbers, bases), known = self._survey.numbers_of(cells)
        if bases is not None:
            self._check_units(series, bases, lines)
        ts, microseconds = pa.nulls(len(rows), pa.string()), np.full(len(rows), np.nan)
        if times is not None:
            ts, microseconds, local = self._survey.dates.read(times)
            if each > 1:
                ts, microseconds, local = ts.take(rows), microseconds[rows], local[rows]
            if self._local and local.any():
                zoned = np.full(len(rows), np.nan)
                zoned[local] = self._local.in_utc(
                    [self.names[n] for n in series[local].tolist()], microseconds[local]
                )
                moved = ~np.isnan(zoned)
                microseconds = np.where(moved, zoned, microseconds)
                ts = pc.if_else(moved, _in_utc(np.nan_to_num(zoned)), ts)
        fields = {"line": lines, "series": series, "microseconds": microseconds, "number": numbers}
        return EntryBlock(pa.record_batch(fields | {"ts": ts, "value": value} | known), self.names)

    def _series(self, cells: CellBlock) -> Indexes:
        places = self._columns.series
        labels, codes = (
            combined(list(map(cells.column, places))) if places else ([()], np.zeros(len(cells), np.intp))
        )
        numbers = [self._by_labels.get(row) or self._admit(row) for row in labels]
        return np.array(numbers, np.intp)[codes].ravel()

    def _admit(self, labels: tuple[str, ...]) -> list[int]:
        columns = self._columns
        names = [_joined(labels or (self._name,))]
        if len(columns.values) > 1:
            names = [_joined((*labels, columns.names[place])) for place in columns.values]
        for name in names:
            if self._numbers.setdefault(name, len(self.names)) == len(self.names):
                self.unnamed += [len(self.names)] * bool(labels and not any(labels))
                self.names.append(name)
        return self._by_labels.setdefault(labels, [self._numbers[name] for name in names])

    def _check_units(self, series: Indexes, bases: Indexes, lines: Indexes) -> None:
        rows = np.flatnonzero(bases)
        _, firsts = np.unique(np.column_stack([series[rows], bases[rows]]), axis=0, return_index=True)
        for row in np.sort(rows[firsts]).tolist():
            if (usual := self._bases.setdefault(series[row], bases[row])) != bases[row]:
                one, other = (self._survey.numbers.bases[base] or "thousands" for base in (bases[row], usual))
                raise FileError(
                    f"{self._rows.label}, line {lines[row]}: {self.names[series[row]]!r} has numbers "
                    f"in {one!r} and in {other!r}. Write them in one unit, or name the column that tells "
                    "them apart with --series-column"
                )


def _in_utc(microseconds: np.typing.NDArray[np.float64]) -> Texts:
    text = pa.array(microseconds.astype(np.int64), pa.timestamp("us")).cast(pa.string())
    return pc.binary_join_element_wise(pc.replace_substring(text, " ", "T"), "Z", "")


def _joined(parts: tuple[str, ...]) -> str:
    """Join the parts of a series' name. Unicode is normalised, so names that look alike are equal."""
    name = "/".join(parts)
    return name if name.isascii() else unicodedata.normalize("NFC", name).replace("\xa0", " ")
