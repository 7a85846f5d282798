"""A file's rows gathered by series, without holding more than one series in memory."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from aftercast.entries.batch import Batch, join, select
from aftercast.entries.parser import Parser
from aftercast.files.entry_blocks import EntryBlock
from aftercast.files.order import in_order
from aftercast.files.rejections import Rejections
from aftercast.files.table import Table


class History(NamedTuple):
    rows: Batch
    #: Each row's line in the file.
    lines: list[int]
    #: Older rows, which were left out.
    cut: int


def histories(table: Table, parser: Parser, most: int, rejections: Rejections) -> Iterator[History]:
    """Each series' last `most` sound rows, in the order given. All are read before the first is yielded."""
    for _, pieces in groupby(_by_series(table), lambda piece: piece["series"][0]):
        batches, lines, cut = list[Batch](), list[int](), 0
        for given, parsed in (rows for piece in pieces for rows in piece.parsed(parser)):
            rejections.add((given[index], refusal) for index, refusal in parsed.refused.items())
            batches.append(parsed.batch)
            lines += [given[index] for index in parsed.rows]
            while len(lines) - len(batches[0]) >= most:
                cut += len(batches[0])
                del lines[: len(batches.pop(0))]
        if lines:
            kept = range(max(len(lines) - most, 0), len(lines))
            yield History(select(join(batches), kept), lines[kept.start :], cut + kept.start)


def _by_series(table: Table) -> Iterator[EntryBlock]:
    """Blocks of one series each."""
    for batch in in_order((block.batch, block["series"]) for block in table.blocks()):
        block = EntryBlock(batch, table.names)
        _, starts, sizes = np.unique(block["series"], return_index=True, return_counts=True)
        for start, size in zip(starts.tolist(), sizes.tolist(), strict=True):
            yield EntryBlock(batch.slice(start, size), block.names)
