"""The output contract: results as the text of `forecasts`, `latest` and `rejected`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import compress

import numpy as np
import orjson

from aftercast.compiled.arrays import Floats
from aftercast.entries.batch import Batch, Refusal
from aftercast.entries.results import ANOMALY_NUMBERS, FORECAST_NUMBERS, NUMBERS, Results, observed

#: The fields of every output entry. When a profile asks, `models` and `path` come after `leader`.
FIELDS = ("series", *FORECAST_NUMBERS, "leader", *ANOMALY_NUMBERS)

#: A rejection keeps this many of the entry's fields, and this many bytes of each name and value.
REJECTED_FIELDS = 32
REJECTED_BYTES = 512

_IS_WHOLE = np.isin(NUMBERS, ("ts", "n", "target_ts", "anomaly"))
_WHOLE, _FRACTIONAL = np.flatnonzero(_IS_WHOLE), np.flatnonzero(~_IS_WHOLE)
_POSITIONS = np.argsort(np.concatenate([_WHOLE, _FRACTIONAL])).tolist()
_TEXT = frozenset({"series", "leader"})
_REJECTION = (b"reason", b"message", b"id")
_NAN = b"NaN"


@dataclass(slots=True)
class Output:
    """Output entries as columns of text: one list per field, one cell per accepted entry."""

    fields: tuple[str, ...]
    columns: list[list[bytes]]

    def __len__(self) -> int:
        return len(self.columns[0])

    def latest(self) -> dict[bytes, bytes]:
        """Each series' newest entry as a JSON object. An unknown number is the string "NaN"."""
        newest = {series: row for row, series in enumerate(self.columns[0])}
        columns = self.columns
        if len(newest) < len(self):
            columns = [[column[row] for row in newest.values()] for column in columns]
        return dict(zip(newest, Output(self.fields, columns).as_json(), strict=True))

    def as_json(self) -> list[bytes]:
        """Every entry, in the form that `latest` has."""
        rows = zip(*map(_as_json, self.fields, self.columns), strict=True)
        return list(map(_template(self.fields).__mod__, rows))


def format_results(batch: Batch, results: Results) -> Output:
    """The output entries of the accepted rows, or of the buckets that they closed, in order."""
    batch, results = observed(batch, results)
    fields: tuple[str, ...] = FIELDS[: -len(ANOMALY_NUMBERS)]
    numbers = results.numbers
    texts = [list(map(str.encode, batch.series)), list(map(str.encode, results.leader))]
    for field, column in (("models", results.models), ("path", results.path)):
        if column is not None:
            fields += (field,)
            texts.append(column)
    if results.refused:
        keep = np.ones(len(batch), dtype=bool)
        keep[list(results.refused)] = False
        numbers = numbers[keep]
        texts = [list(compress(column, keep.tolist())) for column in texts]
    cells, split = _format(numbers), len(FORECAST_NUMBERS)
    return Output(fields + ANOMALY_NUMBERS, [texts[0], *cells[:split], *texts[1:], *cells[split:]])


def rejection_fields(entry_id: bytes, entry: Sequence[bytes], refusal: Refusal) -> list[bytes]:
    """The flat entry for the `rejected` stream. A field named like one of ours gets the prefix `input.`."""
    flat = [b"reason", refusal.reason.encode()]
    flat += [b"message", refusal.message.encode(errors="backslashreplace"), b"id", entry_id]
    kept = entry[: 2 * REJECTED_FIELDS]
    for name, value in zip(kept[0::2], kept[1::2], strict=False):
        flat += [b"input." + name if name in _REJECTION else _cut(name), _cut(value)]
    return flat


def _format(numbers: Floats) -> list[list[bytes]]:
    """Each number as the shortest text that reads back exactly, by column. orjson does them in bulk."""
    if not len(numbers):
        return [[] for _ in NUMBERS]
    columns = numbers.T
    whole = np.ascontiguousarray(columns[_WHOLE])
    # Times and counts lie far below 1e16, where exponents begin, so each ends in ".0".
    texts = _dump(whole).replace(b".0", b""), _dump(np.ascontiguousarray(columns[_FRACTIONAL]))
    cells = [row.split(b",") for text in texts for row in text.replace(b"null", _NAN)[1:-1].split(b"],[")]
    return [cells[position] for position in _POSITIONS]


def _dump(array: object) -> bytes:
    return orjson.dumps(array, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]


@cache
def _template(fields: tuple[str, ...]) -> bytes:
    return b"{%b}" % b",".join(b'"%b":%%b' % field.encode() for field in fields)


def _as_json(field: str, column: list[bytes]) -> list[bytes]:
    if field in _TEXT:
        # One call for the column. Indenting puts each string on a line, and JSON strings hold no line break.
        lines = orjson.dumps(list(map(bytes.decode, column)), option=orjson.OPT_INDENT_2)
        return lines[len(b"[\n  ") : -len(b"\n]")].split(b",\n  ") if column else []
    if _NAN in column:
        return [b'"NaN"' if cell == _NAN else cell for cell in column]
    return column


def _cut(raw: bytes) -> bytes:
    """Cut between characters, so that UTF-8 stays UTF-8."""
    if len(raw) <= REJECTED_BYTES:
        return raw
    end = REJECTED_BYTES
    while end > REJECTED_BYTES - 3 and raw[end] & 0xC0 == 0x80:
        end -= 1
    return raw[:end]
