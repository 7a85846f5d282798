"""Tables whose columns have types: Parquet and Arrow files, and data frames."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from aftercast.files import FileError
from aftercast.files.arrays import Texts, is_filled
from aftercast.files.formats.cells import BLOCK_CELLS, SAMPLE_ROWS, CellBlock, Row
from aftercast.files.source import Source


class TypedColumns:
    """Rows are numbered from 1, in place of lines."""

    separator: str | None = None
    headed = True

    def __init__(self, names: Sequence[str], batches: Callable[[], Iterable[Any]], kind: str) -> None:
        """`batches` gives Arrow's record batches, from the first, each time that it is called."""
        self._names, self._batches, self.found = list(names), batches, [kind]

    def rows(self) -> Iterator[Row]:
        yield 0, self._names
        for cells in self._blocks(min(SAMPLE_ROWS, BLOCK_CELLS // len(self._names) + 1)):
            yield from cells.rows()

    def blocks(self, width: int, after: int, follow: bool) -> Iterator[CellBlock]:
        return self._blocks(BLOCK_CELLS // len(self._names) + 1)

    def _blocks(self, size: int) -> Iterator[CellBlock]:
        done = 0
        for batch in self._batches():
            exact = [pa.types.is_floating(t) or pa.types.is_decimal(t) for t in batch.schema.types]
            for start in range(0, len(batch), size):
                part = batch.slice(start, size)
                text = pa.concat_arrays([_as_text(column).fill_null("") for column in part.columns])
                cells = CellBlock(
                    done + 1 + np.arange(len(part)), len(exact), text, np.repeat(exact, len(part))
                )
                done += len(part)
                yield cells.only(cells.rows_with(is_filled(text)))


def from_file(source: Source, parquet: bool) -> TypedColumns:
    def batches() -> Iterator[Any]:
        """The schema comes first."""
        try:
            with source.open() as binary:
                if parquet:
                    from pyarrow.parquet import ParquetFile

                    file = ParquetFile(binary, buffer_size=2**16, pre_buffer=False)
                    yield file.schema_arrow
                    size = BLOCK_CELLS // max(len(file.schema_arrow), 1) + 1
                    yield from file.iter_batches(size, use_threads=False)
                else:
                    file = pa.ipc.open_file(binary)
                    yield file.schema
                    yield from map(file.get_batch, range(file.num_record_batches))
        except pa.ArrowException as error:
            raise FileError(f"{source.label} is not a sound {kind} file ({error})") from None

    def data() -> Iterator[Any]:
        found = batches()
        next(found)
        return found

    kind = "Parquet" if parquet else "Arrow"
    # pandas stores an index without a name under one of these.
    names = ["" if name.startswith("__index_level_") else name.strip() for name in next(batches()).names]
    if not names:
        raise FileError(f"{source.label} is empty")
    return TypedColumns(names, data, kind)


def _as_text(column: Any) -> Texts:
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _as_text(column.dictionary).take(column.indices)
    if isinstance(kind, pa.BaseExtensionType):
        return _as_text(pa.array(column.to_pandas().astype(str)))  # Such as pandas' periods.
    if pa.types.is_timestamp(kind):
        local = column.view(pa.timestamp(kind.unit)).cast(pa.timestamp("us"), safe=False).cast(pa.string())
        return pc.binary_join_element_wise(local, "Z", "") if kind.tz else local
    if pa.types.is_nested(kind) or pa.types.is_null(kind):
        return pa.nulls(len(column), pa.string())
    if pa.types.is_binary(kind):
        return column.view(pa.string())
    text = column.cast(pa.string())
    return text if pa.types.is_integer(kind) or pa.types.is_floating(kind) else pc.utf8_trim_whitespace(text)
