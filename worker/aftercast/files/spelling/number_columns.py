"""A file's columns of numbers: their decimal mark and their units."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from decimal import Decimal
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from aftercast.compiled.arrays import Floats
from aftercast.files import FileError
from aftercast.files.arrays import (
    Indexes,
    Mask,
    Texts,
    as_numpy,
    distinct,
    first_rows,
    is_filled,
    matching,
    only_where,
    texts_of,
)
from aftercast.files.spelling.numbers import is_bare_number, is_missing, read_number, split_unit, without_flag
from aftercast.files.spelling.units import FLAG, Measure, conversions

_ZEROED = str.maketrans("23456789", "11111111")
_PLAIN = {mark: rf"^[+-]?([0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)([eE][+-]?[0-9]+)?$" for mark in ".,"}
_EITHER_WAY = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}([eE].*)?$"
#: What instruments and archives write for a missing value.
_CODES = (-99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999)
#: How many different units of a column are told apart.
_MOST_UNITS = 64


class ReadNumbers(NamedTuple):
    #: In the form that entries take. Null for a missing value; other text is left for the parser to refuse.
    text: Texts
    #: NaN where the value is missing or unreadable.
    numbers: Floats
    #: Only if some cells had a unit: for each cell, 0 or the number of its base in `Numbers.bases`.
    bases: Indexes | None = None


class Numbers:
    """Call `see` on each block, then `settle`, then `read`. The columns' cells come row after row."""

    def __init__(self, headings: Sequence[str], codes: bool = False, rows: Sequence[list[str]] = ()) -> None:
        """With `codes`, a number such as -999 is a missing value in a column that has none near it.

        `rows` are the table's first, whole. Their other columns can speak against a guess at the mark.
        """
        self._headings, self._seeks_codes, self._rows = headings, codes, rows
        #: By column: the code that is nearest to 0, the lowest other number, and how many are codes.
        self._code, self._lowest = np.full(len(headings), -np.inf), np.full(len(headings), np.inf)
        self._coded = np.zeros(len(headings), np.intp)
        self._votes: Counter[str] = Counter()
        #: The first number that either mark can read, such as 1,234: its line, its text and its mark.
        self._ambiguous: tuple[int, str, str] | None = None
        self._has_integers = False
        #: The first number that has a flag.
        self._flagged = ""
        #: Votes by the number's shape (its digits 2 to 9 turned to 1), so that each is worked out once.
        self._shapes: dict[str, str | None] = {}
        #: By column: its bare numbers, and its others by their unit.
        self._bare = np.zeros(len(headings), np.intp)
        self._units: defaultdict[int, Counter[str]] = defaultdict(Counter)
        self._conversions: dict[int, dict[str, Measure]] = {}
        self.bases = [""]
        self._mark, self._unsure = ".", False

    def has_numbers(self, column: int) -> bool:
        return bool(self._bare[column] > self._coded[column]) or column in self._units

    def see(self, lines: Indexes, text: Texts, exact: Mask) -> None:
        width, (plain, numbers) = len(self._headings), _plain(text)
        if self._seeks_codes:
            self._see_codes(numbers.reshape(-1, width))
        bare, rest = plain.copy(), is_filled(text) & ~plain & ~exact
        self._see_plain(lines, text, plain & ~exact, ".")
        if rest.any():
            plain = rest & matching(text, _PLAIN[","])
            self._see_plain(lines, text, plain, ",")
            bare |= plain
            rows = np.flatnonzero(rest & ~plain)
            cells, codes = distinct(text.take(rows))
            units = [
                self._see_cell(line, cell, count)
                for cell, line, count in zip(
                    cells,
                    lines[rows[first_rows(codes)] // width].tolist(),
                    np.bincount(codes).tolist(),
                    strict=True,
                )
            ]
            for column, code in zip((rows % width).tolist(), codes.tolist(), strict=True):
                if (unit := units[code]) == "":
                    self._bare[column] += 1
                elif unit and (len(self._units[column]) < _MOST_UNITS or unit in self._units[column]):
                    self._units[column][unit] += 1
        self._bare += bare.reshape(-1, width).sum(axis=0)

    def settle(self, decimal: str | None, separator: str | None, label: str, partial: bool) -> list[str]:
        """Returns notes for the user. `decimal` is the mark if it was given; `partial` if more is to come."""
        self._mark, told = (decimal, None) if decimal else self._find_mark(separator, label)
        # A pipe's first rows may not show its decimal mark, and then a later 1,234 must not be guessed at.
        self._unsure = partial and not (decimal or self._votes["."] or self._votes[","] or self._ambiguous)
        notes = {told: None} if told else {}
        if self._flagged:
            notes[f"numbers such as {self._flagged!r} without their flags"] = None
        if self._has_codes().any():
            notes[f"{self._code[self._has_codes()][0]:g} as a missing value"] = None
        for column, seen in self._units.items():
            found = conversions(seen + Counter({"": int(self._bare[column])}), self._headings[column])
            self._conversions[column] = found
            for unit, (base, size) in (item for item in found.items() if item[1] != FLAG):
                self.bases += [base] * (base not in self.bases[1:])
                notes[f"1 {unit} as {size:,f} {base}".strip() if size != 1 else f"numbers in {base}"] = None
        return list(notes)[:8]

    def read(self, text: Texts, exact: Mask) -> ReadNumbers:
        plain, numbers = _plain(text)
        if (columns := self._has_codes()).any():
            coded = np.isin(numbers, _CODES) & np.tile(columns, len(text) // len(columns))
            text = only_where(~coded, text).fill_null("")
            plain, numbers = plain & ~coded, np.where(coded, np.nan, numbers)
        if self._mark == ",":
            written = ~exact & matching(text, _PLAIN[","])
            text, plain = (
                pc.if_else(written, pc.replace_substring(text, ",", "."), text),
                written | plain & exact,
            )
        elif plain.all():
            return ReadNumbers(text, numbers)
        rows, width, bases = np.flatnonzero(~plain), len(self._headings), np.zeros(len(text), np.intp)
        cells, codes = distinct(text.take(rows))
        # All columns without units read a cell alike, so they share the one number `width`.
        columns = np.where(np.isin(rows % width, list(self._conversions)), rows % width, width)
        pairs, codes = np.unique(codes * (width + 1) + columns, return_inverse=True)
        read = [self._read_cell(cells[pair // (width + 1)], pair % (width + 1)) for pair in pairs.tolist()]
        text = pc.replace_with_mask(text, pa.array(~plain), texts_of([cell for cell, _ in read]).take(codes))
        bases[rows] = np.array([base for _, base in read], np.intp)[codes]
        return ReadNumbers(text, _plain(text.fill_null(""))[1], bases if len(self.bases) > 2 else None)

    def _see_codes(self, numbers: Floats) -> None:
        coded = np.isin(numbers, _CODES)
        self._coded += coded.sum(axis=0)
        self._code = np.maximum(self._code, np.where(coded, numbers, -np.inf).max(axis=0))
        self._lowest = np.fmin(self._lowest, np.fmin.reduce(np.where(coded, np.inf, numbers), axis=0))

    def _has_codes(self) -> Mask:
        return np.asarray((self._coded > 0) & (self._lowest > self._code / 3) & (self._mark == "."))

    def _read_cell(self, cell: str, column: int) -> tuple[str | None, int]:
        if is_missing(cell):
            return None, 0
        number, size, base = cell, Decimal(1), 0
        known = self._conversions.get(column, {})
        if known and not is_bare_number(cell) and (parts := split_unit(cell)) and parts[1] in known:
            number, measure = parts[0], known[parts[1]]
            size, base = measure.size, 0 if measure == FLAG else self.bases.index(measure.base, 1)
        text = None if self._unsure and "," in number else read_number(number, self._mark)
        if text is None:
            # Left as it is, the parser would read it with a decimal point.
            return f"{cell} (among decimal commas)" if "," not in cell and is_bare_number(cell) else cell, 0
        return text if size == 1 else _times(text, size), base

    def _see_plain(self, lines: Indexes, text: Texts, plain: Mask, mark: str) -> None:
        marked = plain & as_numpy(pc.match_substring(text, mark))
        self._has_integers |= bool((plain & ~marked).any())
        either = marked & matching(text, _EITHER_WAY) if marked.any() else marked
        self._votes[mark] += int((marked & ~either).sum())
        if either.any() and not self._ambiguous:
            first = int(either.argmax())
            self._ambiguous = int(lines[first // len(self._headings)]), text[first].as_py(), mark

    def _see_cell(self, line: int, cell: str, count: int) -> str | None:
        """Returns its unit: empty for a bare number, and None for no number."""
        number, unit = (cell, "") if self._vote(line, cell) is not None else split_unit(cell) or ("", "")
        if not number:
            return None
        self._flagged = self._flagged or cell * (without_flag(cell) != cell)
        self._votes[self._vote(line, number) or ""] += count
        return unit

    def _vote(self, line: int, cell: str) -> str | None:
        """The only decimal mark under which the cell is a number: "" for both, and None for neither."""
        if (shape := cell.translate(_ZEROED)) in self._shapes:
            return self._shapes[shape]
        point, comma, vote = read_number(cell, "."), read_number(cell, ","), ""
        if point == comma:
            self._has_integers |= point is not None
        elif point and comma:
            self._ambiguous = self._ambiguous or (line, cell, "," if "." in comma else ".")
        else:
            vote = "." if point else ","
        if len(self._shapes) < 10_000 and len(shape) < 40:
            self._shapes[shape] = vote if point or comma else None
        return vote if point or comma else None

    def _find_mark(self, separator: str | None, label: str) -> tuple[str, str | None]:
        """The mark, and what to tell the user of it."""
        points, commas = self._votes["."], self._votes[","]
        # A large majority decides. The few numbers with the other mark are then rejected with their rows.
        if commas > 10 * points or (commas > points and not self._ambiguous):
            return ",", "decimal commas (--decimal)"
        if points > 10 * commas or not self._ambiguous:
            return ".", None
        line, cell, mark = self._ambiguous
        # The numbers leave it open, so the separator decides: commas between cells imply a decimal point.
        if not commas and separator == "," and mark == ".":
            return ".", None
        likely = separator != ";" and mark == "." and not self._has_integers
        if not commas and (separator == "," or (likely and not _has_comma_column(self._rows))):
            return ".", f"{cell} as {read_number(cell, '.')} (--decimal)"
        raise FileError(
            f"{label}, line {line}: {cell!r} may be {read_number(cell, '.')} or {read_number(cell, ',')}, "
            "and the other numbers do not say which. Name the decimal mark: --decimal . or --decimal ,"
        )


def _has_comma_column(rows: Sequence[list[str]]) -> bool:
    """Whether some column can be read with a decimal comma, and cannot with a decimal point."""
    for column in zip_longest(*rows, fillvalue=""):
        cells = [cell for cell in column if not is_missing(cell)]
        # 12,5 and 1.773.525 are evidence. 192.168.100.101 is not, since it may be an IP address.
        evidence = (cell for cell in cells if "," in cell or cell.count(".") == 2)
        rules_out_point = any(read_number(cell, ".") is None for cell in evidence)
        if rules_out_point and all(read_number(cell, ",") for cell in cells):
            return True
    return False


def _plain(text: Texts) -> tuple[Mask, Floats]:
    """Which cells are numbers as programs write them, and those numbers."""
    try:
        numbers = as_numpy(text.cast(pa.float64()))
        if (plain := np.isfinite(numbers)).all():
            return plain, numbers
    except pa.ArrowInvalid:
        pass
    plain = matching(text, _PLAIN["."])
    return plain, as_numpy(only_where(plain, text).cast(pa.float64()))


def _times(number: str, size: Decimal) -> str:
    """Multiply by a unit's size, in decimal arithmetic so that 1.05 K is exactly 1050."""
    return (
        repr(float(Decimal(number) * size)).removesuffix(".0") if 0 < abs(float(number)) < 1e200 else number
    )
