"""Putting entries in time order without holding them in memory."""

import re
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager

import msgpack

from aftercast.files import FileError

_ZEROED = str.maketrans("123456789", "000000000")
_SORTS_AS_TEXT = re.compile(r"0*|0000-00(-00([T ]00:00(:00(\.0+)?)?Z?)?)?")


class PlainOrder:
    """A quick check of time order, on the times as text. If `holds` turns False, they must be parsed."""

    def __init__(self) -> None:
        self.holds = True
        self._shape: str | None = None
        self._latest: dict[str, str] = {}

    def see(self, series: str, time: str) -> None:
        shape = time.translate(_ZEROED)
        if self._shape is None and _SORTS_AS_TEXT.fullmatch(shape):
            self._shape = shape
        self.holds = self.holds and shape == self._shape and time >= self._latest.get(series, "")
        self._latest[series] = time


@contextmanager
def sorting() -> Iterator[sqlite3.Connection]:
    """A database in a temporary file."""
    try:
        with closing(sqlite3.connect("")) as database:
            yield database
    except sqlite3.Error as error:
        raise FileError(
            f"cannot sort the rows in a temporary file ({error}); TMPDIR names its folder"
        ) from None


def in_time_order(timed: Iterable[tuple[int, int, list[bytes]]]) -> Iterator[tuple[int, list[bytes]]]:
    """Sorts (time, line, entry). Equal times keep their order."""
    with sorting() as database:
        database.execute("CREATE TABLE entries (time INTEGER, line INTEGER, entry BLOB)")
        database.executemany(
            "INSERT INTO entries VALUES (?, ?, ?)",
            ((time, line, msgpack.packb(entry)) for time, line, entry in timed),
        )
        for line, entry in database.execute("SELECT line, entry FROM entries ORDER BY time, rowid"):
            yield line, msgpack.unpackb(entry)
