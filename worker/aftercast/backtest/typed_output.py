"""Output entries and outlooks as Parquet or a workbook, in which times, numbers and text keep their types."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from math import isfinite
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.entries.batch import Batch
from aftercast.entries.results import ANOMALY_NUMBERS, FORECAST_NUMBERS, NUMBERS, Results, observed
from aftercast.entries.zones import local_milliseconds
from aftercast.files import FileError
from aftercast.outlook.result import OutlookColumns

#: A sheet's rows, with its header, and a cell's characters. A longer table goes on in further sheets.
SHEET_ROWS, CELL_CHARACTERS = 1_048_576, 32_767
_GROUP_ROWS = 65_536
_DAY = 86_400_000
#: In epoch milliseconds: the years 1 and 10000, and 1 March 1900, from which a spreadsheet's dates are right.
_FIRST, _END, _FIRST_IN_SHEETS = -62_135_596_800_000, 253_402_300_800_000, -2_203_891_200_000


class Times(NamedTuple):
    """In epoch milliseconds, or NaN."""

    utc: Floats
    local: Floats


Columns = dict[str, Times | NDArray[Any] | Sequence[str]]


def outlook_columns(outlook: OutlookColumns, effects: Sequence[str] | None) -> Columns:
    times = Times(outlook.ts, local_milliseconds(outlook.zone, outlook.ts))
    return {
        "series": [outlook.series] * len(outlook),
        "ts": times,
        "step": outlook.step,
        **outlook.numbers(effects),
    }


def entry_columns(batch: Batch, results: Results, zone_of: Callable[[str], str | None] | None) -> Columns:
    """The fields of the output entries, in the stream's order."""
    batch, results = observed(batch, results)
    rows = [row for row in range(len(batch)) if row not in results.refused]
    names, numbers = (
        [batch.series[row] for row in rows],
        dict(zip(NUMBERS, results.numbers[rows].T, strict=True)),
    )
    zones = np.array([zone_of(name) for name in names] if zone_of else [], object)
    columns: Columns = {"series": names, **{name: numbers[name] for name in FORECAST_NUMBERS}}
    for name in ("ts", "target_ts"):
        columns[name] = times = Times(numbers[name], numbers[name].copy())
        for zone in set(zones):
            times.local[zones == zone] = local_milliseconds(zone, times.utc[zones == zone])
    columns["n"], columns["leader"] = numbers["n"].astype(np.int64), [results.leader[row] for row in rows]
    for name, texts in (("models", results.models), ("path", results.path)):
        columns |= {} if texts is None else {name: [texts[row].decode() for row in rows]}
    return columns | {name: numbers[name] for name in ANOMALY_NUMBERS}


def is_typed(path: Path) -> bool:
    return path.suffix.lower() in (".parquet", ".xlsx")


@contextmanager
def typed_table(
    path: Path, file: BinaryIO, dated: bool, zone: str | None
) -> Iterator[Callable[[Columns], None]]:
    """What writes some rows. With `dated`, times are local dates. Otherwise Parquet's are in this `zone`."""
    with TemporaryDirectory() as folder:
        table = (
            _Parquet(file, dated, zone)
            if path.suffix.lower() == ".parquet"
            else _Workbook(file, dated, folder)
        )
        try:
            yield table.write
        finally:
            table.close()


class _Parquet:
    def __init__(self, file: BinaryIO, dated: bool, zone: str | None) -> None:
        self._file, self._dated, self._zone = file, dated, zone or "UTC"
        self._held: list[Any] = []
        self._rows = 0
        self._writer: Any = None

    def write(self, columns: Columns) -> None:
        self._held.append(pa.record_batch({name: self._array(cells) for name, cells in columns.items()}))
        self._rows += len(self._held[-1])
        if self._rows >= _GROUP_ROWS:
            self._flush()

    def close(self) -> None:
        self._flush()
        if self._writer:
            self._writer.close()

    def _array(self, cells: Times | NDArray[Any] | Sequence[str]) -> Any:
        if not isinstance(cells, Times):
            return (
                pa.array(cells, from_pandas=True)
                if isinstance(cells, np.ndarray)
                else pa.array(cells, pa.string())
            )
        unknown = ~((cells.local >= _FIRST) & (cells.local < _END))
        if self._dated:
            return pa.array(
                np.where(unknown, 0, cells.local // _DAY).astype(np.int32), pa.date32(), mask=unknown
            )
        return pa.array(
            np.where(unknown, 0, cells.utc).astype(np.int64), pa.timestamp("ms", self._zone), mask=unknown
        )

    def _flush(self) -> None:
        from pyarrow.parquet import ParquetWriter

        # Rows that fail are not held, or closing would fail again and hide the cause.
        held, self._held, self._rows = self._held, [], 0
        if held:
            self._writer = self._writer or ParquetWriter(self._file, held[0].schema)
            self._writer.write_table(pa.Table.from_batches(held))


class _Workbook:
    """Its times are local, since a spreadsheet knows no zones."""

    def __init__(self, file: BinaryIO, dated: bool, folder: str) -> None:
        from xlsxwriter import Workbook

        self._book, self._dated = (
            Workbook(file, {"constant_memory": True, "tmpdir": folder, "use_zip64": True}),
            dated,
        )
        self._bold = self._book.add_format({"bold": True})
        self._time = self._book.add_format({"num_format": "yyyy-mm-dd" if dated else "yyyy-mm-dd hh:mm:ss"})
        self._sheet: Any = None
        self._row = SHEET_ROWS

    def write(self, columns: Columns) -> None:
        for cells in zip(*map(self._cells, columns.values()), strict=True):
            if self._row == SHEET_ROWS:
                self._add_sheet(columns)
            for place, cell in enumerate(cells):
                if isinstance(cell, str):
                    if len(cell) > CELL_CHARACTERS:
                        raise FileError(
                            f"a workbook's cell holds only {CELL_CHARACTERS:,} characters. Write CSV"
                        )
                    self._sheet.write_string(self._row, place, cell)
                elif isinstance(cell, datetime):
                    self._sheet.write_datetime(self._row, place, cell, self._time)
                elif cell is not None and isfinite(cell):
                    self._sheet.write_number(self._row, place, cell)
            self._row += 1

    def close(self) -> None:
        from xlsxwriter.exceptions import FileCreateError

        try:
            self._book.close()
        except FileCreateError as error:
            raise error.args[0] from None  # The `OSError`.

    def _add_sheet(self, columns: Columns) -> None:
        self._sheet, self._row = self._book.add_worksheet(), 1
        self._sheet.freeze_panes(1, 0)
        for place, (name, cells) in enumerate(columns.items()):
            self._sheet.set_column(place, place, 12 if isinstance(cells, np.ndarray) else 20)
            self._sheet.write_string(0, place, name, self._bold)

    def _cells(self, cells: Times | NDArray[Any] | Sequence[str]) -> Sequence[Any]:
        if not isinstance(cells, Times):
            return cells.tolist() if isinstance(cells, np.ndarray) else cells
        return list(map(_moment, (cells.local // _DAY * _DAY if self._dated else cells.local).tolist()))


def _moment(milliseconds: float) -> datetime | str | None:
    if not _FIRST <= milliseconds < _END:
        return None
    moment = datetime(1970, 1, 1) + timedelta(milliseconds=milliseconds)
    return moment if milliseconds >= _FIRST_IN_SHEETS else moment.isoformat(" ").removesuffix(" 00:00:00")
