"""A file's entries, a block at a time: as text for a stream, or parsed for the engine."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from aftercast.compiled.arrays import Floats
from aftercast.entries.batch import FORECAST, REGRESSOR, TARGET
from aftercast.entries.parser import Parsed, Parser
from aftercast.files.arrays import Mask, as_bytes, as_numpy, encoded, only_where

#: The line on which an entry starts, and its flat `[field, value, ...]` list.
Entry = tuple[int, list[bytes]]

#: Entries are parsed in pieces. One bad entry sends its whole piece down the slow path, so that one is small.
_PIECE, _SLOW_PIECE = 16_384, 2048
#: The columns of a block before those of text.
NUMERIC = ("line", "series", "microseconds", "number")


class ParsedRows(NamedTuple):
    #: Each entry's line in the file.
    lines: list[int]
    parsed: Parsed


@dataclass(frozen=True, slots=True)
class EntryBlock:
    #: An Arrow record batch: the NUMERIC columns, then the text of each field but `series`, or null.
    batch: Any
    #: Each series' name, by its number.
    names: list[str]

    def __len__(self) -> int:
        return len(self.batch)

    def __getitem__(self, column: str) -> np.typing.NDArray[Any]:
        return as_numpy(self.batch[column])

    def has(self, field: str) -> np.typing.NDArray[np.bool_]:
        return as_numpy(self.batch[field].is_valid())

    def has_any(self, prefix: str) -> Mask:
        """Whether each entry has a field whose name starts so."""
        fields = [self.has(name) for name in self.batch.schema.names if name.startswith(prefix)]
        return np.asarray(np.any([np.zeros(len(self), bool), *fields], axis=0))

    def with_plans(self, latest: Floats) -> "EntryBlock":
        """Give a target to the entries without a value. `latest` is the time of each series' last value.

        An outside forecast up to then is of the next value, whatever time it bears, and gets none.
        """
        latest = np.pad(latest, (0, len(self.names)), constant_values=np.nan)
        offers = self.has_any(FORECAST) & (self["microseconds"] <= latest[self["series"]])
        targets = only_where(~self.has("value") & ~offers, self.batch["ts"])
        return EntryBlock(self.batch.append_column(TARGET, targets), self.names)

    def without_values(self, rows: Mask) -> "EntryBlock":
        """These rows keep only their regressors. Those that have none go."""
        columns = {
            name: only_where(~rows, cells) if name == "value" or name.startswith(FORECAST) else cells
            for name, cells in zip(self.batch.schema.names, self.batch.columns, strict=True)
        }
        columns["number"] = np.where(rows, np.nan, self["number"])
        return EntryBlock(pa.record_batch(columns).filter(~rows | self.has_any(REGRESSOR)), self.names)

    def entries(self) -> Iterator[Entry]:
        fields = [encoded(name) for name in self.batch.schema.names[len(NUMERIC) :]]
        texts = map(as_bytes, self.batch.columns[len(NUMERIC) :])
        for line, series, *cells in zip(self["line"].tolist(), self["series"].tolist(), *texts, strict=True):
            entry = [b"series", encoded(self.names[series])]
            for field, cell in zip(fields, cells, strict=True):
                entry += () if cell is None else (field, cell)
            yield line, entry

    def parsed(self, parser: Parser, size: int = _PIECE) -> Iterator[ParsedRows]:
        for start in range(0, len(self), size):
            piece = EntryBlock(self.batch.slice(start, size), self.names)
            times, found = piece["microseconds"], None
            if piece.batch.schema.names[-1] == "value" and not np.isnan(times[piece.has("ts")]).any():
                series = list(map(self.names.__getitem__, piece["series"].tolist()))
                found = parser.check(series, piece["number"], times, time.time() * 1000)
            if found:
                yield ParsedRows(piece["line"].tolist(), found)
            elif size > _SLOW_PIECE:
                yield from piece.parsed(parser, _SLOW_PIECE)
            else:
                yield from parse_entries(piece.entries(), parser)


def parse_entries(entries: Iterable[Entry], parser: Parser) -> Iterator[ParsedRows]:
    remaining = iter(entries)
    while chunk := list(islice(remaining, _SLOW_PIECE)):
        lines, fields = zip(*chunk, strict=True)
        yield ParsedRows(list(lines), parser.parse(fields, np.full(len(fields), np.nan), time.time() * 1000))
