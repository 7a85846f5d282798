"""Putting entries in time order without holding them in memory."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing

import msgpack

from aftercast.files import FileError


def in_time_order(timed: Iterable[tuple[int, int, list[bytes]]]) -> Iterator[tuple[int, list[bytes]]]:
    """Sorts (time, line, entry) through a temporary database. Equal times keep their order."""
    try:
        with closing(sqlite3.connect("")) as database:
            database.execute("CREATE TABLE entries (time INTEGER, line INTEGER, entry BLOB)")
            database.executemany(
                "INSERT INTO entries VALUES (?, ?, ?)",
                ((time, line, msgpack.packb(entry)) for time, line, entry in timed),
            )
            for line, entry in database.execute("SELECT line, entry FROM entries ORDER BY time, rowid"):
                yield line, msgpack.unpackb(entry)
    except sqlite3.Error as error:
        raise FileError(
            f"cannot sort the rows in a temporary file ({error}); TMPDIR names its folder"
        ) from None
