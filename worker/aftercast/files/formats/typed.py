"""Tables whose columns have types: Parquet and Arrow files, and data frames."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from aftercast.entries.zones import packaged_zones
from aftercast.files import FileError
from aftercast.files.arrays import Texts, as_numpy
from aftercast.files.formats.cells import BLOCK_CELLS, SAMPLE_ROWS, CellBlock, Row, Stated
from aftercast.files.source import Source

#: Takes a number of rows and some columns' places. Gives those columns from the start, in about such pieces.
Pieces = Callable[[int, Sequence[int]], Iterable[Sequence[Any]]]

_PERIOD = "pandas.period"
_BYTES = (
    pa.types.is_binary,
    pa.types.is_large_binary,
    pa.types.is_binary_view,
    pa.types.is_fixed_size_binary,
)


class TypedColumns:
    """Rows are numbered from 1, in place of lines."""

    separator: str | None = None
    headed = True

    def __init__(
        self, names: Sequence[str], pieces: Pieces, kind: str, stated: Mapping[int, Stated] = {}
    ) -> None:
        self._names, self._pieces, self.found, self.stated = list(names), pieces, [kind], stated

    def rows(self) -> Iterator[Row]:
        yield 0, self._names
        width = len(self._names)
        for cells in self._blocks(min(SAMPLE_ROWS, BLOCK_CELLS // width + 1), range(width)):
            yield from cells.rows()

    def blocks(self, width: int, after: int, follow: bool, used: Collection[int]) -> Iterator[CellBlock]:
        return self._blocks(BLOCK_CELLS // len(self._names) + 1, sorted(used))

    def _blocks(self, size: int, places: Sequence[int]) -> Iterator[CellBlock]:
        done = 0
        for piece in self._pieces(size, places):
            for start in range(0, len(piece[0]), size):
                texts, exact = [None] * len(self._names), [False] * len(self._names)
                for place, column in zip(places, piece, strict=True):
                    texts[place] = _as_text(column.slice(start, size)).fill_null("")
                    exact[place] = pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
                count = min(size, len(piece[0]) - start)
                yield CellBlock.of_columns(done + 1 + np.arange(count), texts, exact)
                done += count


def from_file(source: Source, parquet: bool) -> TypedColumns:
    kind = "Parquet" if parquet else "Arrow"

    @contextmanager
    def opened(places: Sequence[int] = ()) -> Iterator[Any]:
        try:
            with source.open() as binary:
                if parquet:
                    from pyarrow.parquet import ParquetFile

                    yield ParquetFile(binary, buffer_size=2**16, pre_buffer=False)
                else:
                    options = pa.ipc.IpcReadOptions(included_fields=list(places) or None)
                    yield pa.ipc.open_file(binary, options=options)
        except pa.ArrowException as error:
            raise FileError(f"{source.label} is not a sound {kind} file ({error})") from None

    def pieces(size: int, places: Sequence[int]) -> Iterator[list[Any]]:
        with opened(places) as file:
            batches: Iterable[Any]
            if not parquet:
                batches = map(file.get_batch, range(file.num_record_batches))
            elif len(set(schema.names)) == len(schema):
                wanted = [schema[place].name for place in places]
                batches = (b.select(wanted) for b in file.iter_batches(size, None, wanted, use_threads=False))
            else:
                batches = (batch.select(places) for batch in file.iter_batches(size, use_threads=False))
            for batch in batches:
                yield list(map(_with_times, batch.columns, map(schema.field, places)))

    with opened() as file:
        schema = file.schema_arrow if parquet else file.schema
    if not schema.names:
        raise FileError(f"{source.label} is empty")
    # pandas stores an index that has no name under one of these.
    names = ["index" if name.startswith("__index_level_") else name.strip() for name in schema.names]
    return TypedColumns(names, pieces, kind, dict(enumerate(_stated(schema))))


def _stated(schema: Any) -> Iterator[Stated]:
    index = []
    with suppress(ValueError, TypeError, KeyError):
        index = list(schema.pandas_metadata["index_columns"])
    for field in schema:
        kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
        is_date = pa.types.is_timestamp(kind) or pa.types.is_date(kind) or _period_of(field)
        is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
        zone = _named_zone(kind.tz) if pa.types.is_timestamp(kind) and kind.tz else None
        yield Stated("date" if is_date else "number" if is_number else "text", field.name in index, zone)


def _named_zone(zone: str) -> str | None:
    """Arrow's zone by its IANA name, unless it is UTC or has none."""
    if zone[0] in "+-" and zone.endswith(":00") and zone[1:3].isdecimal():
        zone = f"Etc/GMT{-int(zone[:3]):+}"  # The sign of these names is reversed.
    return zone if zone in packaged_zones() and zone not in ("UTC", "Etc/UTC", "Etc/GMT+0") else None


def _period_of(field: Any) -> str | None:
    """The frequency of a column of pandas' periods. Arrow knows the type only once pandas has used it."""
    if getattr(field.type, "extension_name", "") == _PERIOD:
        return str(field.type.freq)
    about = field.metadata or {}
    with suppress(ValueError, TypeError, KeyError):
        if about[b"ARROW:extension:name"] == _PERIOD.encode():
            return str(json.loads(about[b"ARROW:extension:metadata"])["freq"])
    return None


def _with_times(column: Any, field: Any) -> Any:
    """A column of periods as their starts, and any other as it is."""
    if not (frequency := _period_of(field)):
        return column
    import pandas as pd

    ordinals = as_numpy(getattr(column, "storage", column).fill_null(pd.NaT.value))
    try:
        return pa.array(pd.arrays.PeriodArray(ordinals, pd.PeriodDtype(frequency)).to_timestamp(how="start"))
    except (ValueError, TypeError) as error:
        raise pa.ArrowInvalid(f"the periods of {field.name!r}: {error}") from None


def _as_text(column: Any) -> Texts:
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _as_text(column.dictionary).take(column.indices)
    if isinstance(kind, pa.BaseExtensionType):
        return _as_text(pa.array(column.to_pandas().astype(str)))  # Such as UUIDs.
    if pa.types.is_timestamp(kind):
        local = column.view(pa.timestamp(kind.unit)).cast(pa.timestamp("us"), safe=False).cast(pa.string())
        return pc.binary_join_element_wise(local, "Z", "") if kind.tz else local
    if pa.types.is_nested(kind) or pa.types.is_null(kind):
        return pa.nulls(len(column), pa.string())
    if any(holds(kind) for holds in _BYTES):
        return column.cast(pa.binary()).view(pa.string())  # Older writers store text so.
    text = column.cast(pa.string())
    return text if pa.types.is_integer(kind) or pa.types.is_floating(kind) else pc.utf8_trim_whitespace(text)
