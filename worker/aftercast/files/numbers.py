"""Numbers as people write them, and which decimal mark a file uses."""

import re
import unicodedata
from collections import Counter

from aftercast.files import FileError

_MISSING = {"", "na", "n/a", "n.a.", "n.a", "nan", "null", "none", "nil", "missing", "<na>", "\\n", "?", ":"}
_MISSING |= {"-", "--", "–", "—", ".", "..", "...", "…"}
_SHEET_ERROR = re.compile(r"#[A-Za-z/0 ]{2,10}[!?]|#N/?[AVD]", re.IGNORECASE)
_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_UNIT = re.compile(r"^([+(-]?) ?(?:US|R)?[$€£¥₹] ?| ?[$€£¥₹%](?=\)?$)")
_WRITTEN = {
    mark: re.compile(
        rf"([+-]?)(?=[{mark}]?[0-9])([0-9]*|[1-9][0-9]{{0,2}}(?:(?:[{group} '’][0-9]{{3}})+"
        rf"|(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}))([{mark}][0-9]*)?([eE][+-]?[0-9]+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_ZEROED = str.maketrans("23456789", "11111111")


class Exact(str):
    """A number that the file holds as a number, so that no decimal mark applies to it."""


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or (cell[0] == "#" and _SHEET_ERROR.fullmatch(cell) is not None)


def is_number(cell: str) -> bool:
    return read_number(cell, ".") is not None or read_number(cell, ",") is not None


def read_number(cell: str, mark: str) -> str | None:
    """The number in the form that entries take, with its digits unchanged; None if it is not one."""
    if (mark == "." and _PLAIN.fullmatch(cell)) or isinstance(cell, Exact):
        return cell
    text = _UNIT.sub(lambda unit: unit[1] or "", unicodedata.normalize("NFKC", cell))
    text = text.replace("−", "-").replace("–", "-").removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if not (match := _WRITTEN[mark].fullmatch(text)):
        return None
    sign, whole, fraction, exponent = match.groups("")
    return sign + re.sub("[^0-9]", "", whole) + fraction.replace(",", ".") + exponent


class Numbers:
    """Finds a file's decimal mark. Call `see` on each number, then `settle`."""

    def __init__(self) -> None:
        self._votes: Counter[str] = Counter()
        #: The first number that either mark can read, such as 1,234: its line, its text and its mark.
        self._ambiguous: tuple[int, str, str] | None = None
        self._has_integers = False
        #: Votes by the number's shape (its digits 2 to 9 turned to 1), so that each is worked out once.
        self._shapes: dict[str, str] = {}

    def see(self, line: int, cell: str) -> None:
        if isinstance(cell, Exact):
            return
        shape = cell.translate(_ZEROED)
        if (vote := self._shapes.get(shape)) is None:
            vote = self._vote(line, cell)
            if len(self._shapes) < 10_000 and len(shape) < 40:
                self._shapes[shape] = vote
        self._votes[vote] += 1

    def _vote(self, line: int, cell: str) -> str:
        """The only decimal mark under which the cell is a number, or "" if that is both or neither."""
        point, comma = read_number(cell, "."), read_number(cell, ",")
        if point == comma:
            self._has_integers |= point is not None
        elif point and comma:
            self._ambiguous = self._ambiguous or (line, cell, "," if "." in comma else ".")
        else:
            return "." if point else ","
        return ""

    @property
    def shows_mark(self) -> bool:
        return bool(self._votes["."] or self._votes[","] or self._ambiguous)

    def settle(self, separator: str | None, label: str) -> tuple[str, str | None]:
        """The mark, and what to tell the user of it."""
        points, commas = self._votes["."], self._votes[","]
        # A large majority decides. The few numbers with the other mark are then rejected with their rows.
        if commas > 10 * points or (commas > points and not self._ambiguous):
            return ",", "decimal commas (--decimal)"
        if points > 10 * commas or not self._ambiguous:
            return ".", None
        line, cell, mark = self._ambiguous
        if not commas and separator == "," and mark == ".":
            return ".", None
        if not commas and (separator == "," or (separator != ";" and mark == "." and not self._has_integers)):
            return ".", f"{cell} as {read_number(cell, '.')} (--decimal)"
        raise FileError(
            f"{label}, line {line}: {cell!r} may be {read_number(cell, '.')} or {read_number(cell, ',')}, "
            "and the other numbers do not say which. Name the decimal mark: --decimal . or --decimal ,"
        )
