"""JSON Lines, and JSON documents that hold a table in one of the usual shapes."""

import json
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from aftercast.entries.labels import series_name
from aftercast.files import FileError
from aftercast.files.formats.cells import CellBlock, Row, Stated, in_blocks
from aftercast.files.formats.lines import Lines, split_lines
from aftercast.files.spelling.numbers import Exact

#: The longest document, in characters, and the most keys among a file's objects.
MAX_DOCUMENT, MAX_KEYS = 2**24, 10_000
#: How many objects deep a document's table may lie.
MAX_DEPTH = 4

START = re.compile(r'\s*(\[\s*)?\{\s*"')
_DECODER = json.JSONDecoder(parse_float=Exact, parse_int=Exact, parse_constant=str)

Record = dict[str, Any]


class JsonRecords:
    """A document's records are numbered from 1, in place of lines."""

    separator: str | None = None
    headed = True
    stated: Mapping[int, Stated] = {}

    def __init__(self, lines: Lines, start: str) -> None:
        self._lines, self._document, kind = lines, None, "JSON Lines"
        if not _is_lines(start):
            with self._decoding(1):
                kind, records = _table_in(_DECODER.decode(self._whole()), MAX_DEPTH) or ("", None)
            if records is None:
                raise FileError(
                    f"{lines.label}: this JSON holds no list of objects, no lists of equal length and no "
                    "answer of Prometheus. Write one flat object a line"
                )
            self._document = list(enumerate(records, 1))
        self.found = [*lines.found, kind]
        self._keys: dict[str, None] = {}
        for line, record in (pair for chunk in self._records(False) for pair in chunk):
            self._keys |= dict.fromkeys(record)
            if len(self._keys) > MAX_KEYS:
                raise FileError(f"{lines.label}, line {line}: more than {MAX_KEYS:,} different keys")

    def rows(self) -> Iterator[Row]:
        yield 0, [_text(key) for key in self._keys]
        for chunk in self._records(False):
            yield from self._as_rows(chunk)

    def blocks(self, width: int, after: int, follow: bool, used: Collection[int]) -> Iterator[CellBlock]:
        for chunk in self._records(follow):
            yield from in_blocks(self._as_rows(chunk), width, after)

    def _as_rows(self, records: Iterable[tuple[int, Record]]) -> Iterator[Row]:
        for line, record in records:
            if any(cells := [_text(record.get(key)) for key in self._keys]):
                yield line, cells

    def _records(self, follow: bool) -> Iterator[Iterable[tuple[int, Record]]]:
        if self._document is not None:
            yield self._document
            return
        for first, chunk in self._lines.chunks(follow):
            yield (
                (n, self._object(n, text)) for n, text in enumerate(split_lines(chunk), first) if text.strip()
            )

    def _object(self, line: int, text: str) -> Record:
        with self._decoding(line):
            if not isinstance(record := _DECODER.decode(text.rstrip()), dict):
                raise ValueError("not an object")
        return record

    def _whole(self) -> str:
        text = ""
        for piece in self._lines.pieces():
            if len(text := text + piece) > MAX_DOCUMENT:
                raise ValueError(f"a document may have {MAX_DOCUMENT:,} characters")
        return text

    @contextmanager
    def _decoding(self, line: int) -> Iterator[None]:
        try:
            yield
        except FileError as error:
            raise FileError(f"{self._lines.label} {error}") from None
        except (ValueError, RecursionError) as error:
            where = f"{self._lines.label}, line {line + getattr(error, 'lineno', 1) - 1}"
            cause = getattr(error, "msg", error)
            raise FileError(f"{where}: cannot read this JSON ({cause}); write one object a line") from None


def _is_lines(start: str) -> bool:
    """Whether the text starts with an object on a line of its own, which is not the whole table."""
    first, _, rest = start.lstrip().replace("\r", "\n").partition("\n")
    try:
        found = _DECODER.decode(first)
        return isinstance(found, dict) and bool(rest.strip() or not _table_in(found, MAX_DEPTH))
    except (ValueError, RecursionError, FileError):
        return False


def _table_in(found: Any, depth: int) -> tuple[str, list[Record]] | None:
    """What to call the largest table at or below this value, and its records."""
    if isinstance(found, list):
        return ("a JSON array", found) if found and all(isinstance(one, dict) for one in found) else None
    if not isinstance(found, dict) or not depth:
        return None
    if found.get("status") == "error" and "errorType" in found:
        raise FileError(f"is an error from Prometheus: {str(found.get('error'))[:200]}")
    if "resultType" in found:
        return "an answer of Prometheus", _samples(found.get("result"))
    names, rows = found.get("columns"), found.get("data") or found.get("values")
    if isinstance(names, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
        index = found.get("index") if isinstance(found.get("index"), list) else []
        records = [dict(zip(map(str, names), row, strict=False)) for row in rows]
        return "JSON rows", [{"": at} | one for at, one in zip(index or (), records, strict=False)] or records
    tables = list(filter(None, (_table_in(inner, depth - 1) for inner in found.values())))
    lists = {key: inner for key, inner in found.items() if isinstance(inner, list)}
    if len(set(map(len, lists.values()))) == 1 and len(lists) > 1 and not tables:
        return "JSON columns", [
            dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)
        ]
    return max(tables, key=lambda table: len(table[1]), default=None)


def _samples(result: Any) -> list[Record]:
    try:
        return [
            {"series": name, "ts": ts, "value": "" if "Inf" in value else value}
            for one in result
            for name in [series_name(one["metric"]) or "value"]
            for ts, value in one.get("values") or ([one["value"]] if "value" in one else [])
        ]
    except (TypeError, KeyError, ValueError, AttributeError):
        raise FileError("is not the answer to a range query of Prometheus") from None


def _text(value: object) -> str:
    if isinstance(value, Exact):
        return value
    return "" if value is None else str(value).strip().encode(errors="backslashreplace").decode()
