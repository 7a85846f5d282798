"""Columns of text, held by Arrow. Work that needs Python is done once for each different cell."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

#: An Arrow array of strings. Bytes that are not UTF-8 are kept, so that they spoil only their own row.
Texts: TypeAlias = Any
Indexes = NDArray[np.intp]
Mask = NDArray[np.bool_]

# Arrow's own allocator reserves a gigabyte of addresses, which counts against `ulimit -v`.
pa.set_memory_pool(pa.system_memory_pool())


def texts_of(cells: Sequence[str | None]) -> Texts:
    try:
        return pa.array(cells, pa.string())
    except UnicodeEncodeError:
        return pa.array([cell and encoded(cell) for cell in cells], pa.binary()).view(pa.string())


def listed(texts: Texts) -> list[str]:
    try:
        return list(texts.to_pylist())
    except UnicodeDecodeError:
        return [raw.decode(errors="surrogateescape") for raw in as_bytes(texts)]


def as_bytes(texts: Texts) -> list[bytes]:
    return list(texts.view(pa.binary()).to_pylist())


def encoded(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def as_numpy(array: Any) -> NDArray[Any]:
    return np.asarray(array.to_numpy(zero_copy_only=False))


def matching(texts: Texts, pattern: str) -> Mask:
    """`pattern` is in the syntax of RE2."""
    return as_numpy(pc.match_substring_regex(texts, pattern))


def is_filled(texts: Texts) -> Mask:
    return as_numpy(pc.binary_length(texts)) > 0


def only_where(kept: Mask, texts: Texts) -> Texts:
    """Null elsewhere. Arrow's `if_else` would garble a sliced array in some of its releases."""
    return texts.take(pa.array(np.arange(len(kept)), mask=~kept))


def distinct(texts: Texts) -> tuple[list[str], Indexes]:
    """The different cells in order of appearance, and each row's index among them."""
    found = texts.dictionary_encode()
    return listed(found.dictionary), as_numpy(found.indices).astype(np.intp)


def first_rows(codes: Indexes) -> Indexes:
    """For each of the `distinct` cells, the row that first has it."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def mapped(texts: Texts, change: Callable[[str], str | None]) -> Texts:
    cells, codes = distinct(texts)
    return texts_of([change(cell) for cell in cells]).take(codes)


def combined(columns: Sequence[Texts]) -> tuple[list[tuple[str, ...]], Indexes]:
    """`distinct` for the rows of one or more columns."""
    cells, codes = distinct(columns[0])
    rows: list[tuple[str, ...]] = [(cell,) for cell in cells]
    for column in columns[1:]:
        cells, more = distinct(column)
        pairs = pa.array(codes * len(cells) + more).dictionary_encode()
        rows = [
            (*rows[pair // len(cells)], cells[pair % len(cells)]) for pair in pairs.dictionary.to_pylist()
        ]
        codes = as_numpy(pairs.indices).astype(np.intp)
    return rows, codes
