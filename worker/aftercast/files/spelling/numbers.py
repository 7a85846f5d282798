"""One number, as people write it."""

import re
import unicodedata

from aftercast.files.spelling.units import measure_of

_MISSING = {"", "na", "n/a", "n.a.", "n.a", "nan", "null", "none", "nil", "missing", "<na>", "\\n", "?", ":"}
_MISSING |= {"-", "--", "–", "—", ".", "..", "...", "…", "unavailable", "unknown", "n/e", "no data"}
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
_LONGEST_UNIT = 16
#: What statistics offices put after a value that is estimated, provisional, revised and so on.
_FLAG = re.compile(r"(?<=[0-9])(?: ([bcdefinprsuz]{1,3}|[EPR])| ?[*#†]{1,3}| ?[(\[][a-zA-Z][)\]])$")
_BLANKED = re.compile(r"[-*_]+|: [a-z]{1,3}|\[[a-z]\]")


class Exact(str):
    """A number that the file holds as a number, so that no decimal mark applies to it."""


def is_missing(cell: str) -> bool:
    if cell.lower() in _MISSING:
        return True
    return cell[0] in "#-*_:[" and bool(_SHEET_ERROR.fullmatch(cell) or _BLANKED.fullmatch(cell))


def without_flag(cell: str) -> str:
    """The cell without a mark such as the `e` of `83372 e`. Letters that are a unit stay."""
    flag = _FLAG.search(cell)
    return cell[: flag.start()] if flag and not (flag[1] and measure_of(flag[1])) else cell


def is_number(cell: str) -> bool:
    """With either decimal mark, and perhaps a unit that we know."""
    return is_bare_number(cell) or bool((parts := split_unit(cell)) and measure_of(parts[1]))


def is_bare_number(cell: str) -> bool:
    return read_number(cell, ".") is not None or read_number(cell, ",") is not None


def split_unit(cell: str) -> tuple[str, str] | None:
    """The number and what follows it, for a cell such as `1.5 kWh`. It must not be a bare number."""
    for end in re.finditer(r"(?<=[0-9.])\s?(?=[^\W\d_]|[°%/℃℉])", cell[:48]):
        number, unit = cell[: end.start()], cell[end.end() :]
        if len(unit) <= _LONGEST_UNIT and is_bare_number(number) and not re.match(r"[eE][+-]?\d", unit):
            return number, unicodedata.normalize("NFKC", unit)
    return None


def read_number(cell: str, mark: str) -> str | None:
    """The number in the form that entries take, with its digits unchanged; None if it is not one."""
    if (mark == "." and _PLAIN.fullmatch(cell)) or isinstance(cell, Exact):
        return cell
    text = _UNIT.sub(lambda unit: unit[1] or "", without_flag(unicodedata.normalize("NFKC", cell)))
    text = text.replace("−", "-").replace("–", "-").removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if not (match := _WRITTEN[mark].fullmatch(text)):
        return None
    sign, whole, fraction, exponent = match.groups("")
    return sign + re.sub("[^0-9]", "", whole) + fraction.replace(",", ".") + exponent
