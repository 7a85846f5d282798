"""Sorting blocks of entries without holding them in memory: sorted runs go to a file, and are merged."""

import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa

from aftercast.files import FileError
from aftercast.files.arrays import as_numpy

#: The rows that are sorted at once, and those of each run that are in memory while runs are merged.
RUN_ROWS, MERGED_ROWS = 250_000, 4096


def in_order(keyed: Iterable[tuple[Any, np.typing.NDArray[Any]]]) -> Iterator[Any]:
    """Takes Arrow's record batches, each with a key for each row. Equal keys keep their order."""
    with tempfile.TemporaryFile() as file:
        runs = [_spill(run, file) for run in _runs(keyed)]
        heads = [next(run) for run in runs]
        while heads:
            # A head is the part of a run that is in memory. Rows up to the lowest of the heads' last keys
            # can be yielded, since every row that is still on disk sorts after them.
            bound, first = min((head["key"][-1].as_py(), number) for number, head in enumerate(heads))
            ends = [
                int(as_numpy(head["key"]).searchsorted(bound, "right" if number <= first else "left"))
                for number, head in enumerate(heads)
            ]
            yield _sorted([head[:end] for head, end in zip(heads, ends, strict=True)]).drop_columns("key")
            heads = [head[end:] for head, end in zip(heads, ends, strict=True)]
            heads[first] = next(runs[first], None)
            if heads[first] is None:
                del heads[first], runs[first]


def _runs(keyed: Iterable[tuple[Any, np.typing.NDArray[Any]]]) -> Iterator[Any]:
    held, rows = [], 0
    for batch, keys in keyed:
        held.append(batch.append_column("key", pa.array(keys)))
        if (rows := rows + len(batch)) >= RUN_ROWS:
            yield _sorted(held)
            held, rows = [], 0
    if rows:
        yield _sorted(held)


def _sorted(batches: list[Any]) -> Any:
    whole = pa.concat_batches(batches)
    return whole.take(np.argsort(as_numpy(whole["key"]), kind="stable"))


def _spill(run: Any, file: IO[bytes]) -> Iterator[Any]:
    """Write a run now, and return what reads it back in pieces."""
    schema, pieces = run.schema, []
    try:
        for start in range(0, len(run), MERGED_ROWS):
            pieces.append((file.tell(), file.write(run.slice(start, MERGED_ROWS).serialize())))
        file.flush()
    except OSError as error:
        cause = f"cannot sort the rows in a temporary file ({error.strerror}); TMPDIR names its folder"
        raise FileError(cause) from None

    def read() -> Iterator[Any]:
        for at, size in pieces:
            file.seek(at)
            yield pa.ipc.read_record_batch(pa.py_buffer(file.read(size)), schema)

    return read()
