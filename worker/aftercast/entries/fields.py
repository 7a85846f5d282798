"""Reading the text of one field as a number or a name, and saying what is wrong with it."""

import re
from collections.abc import Sequence

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.entries.batch import MAX_VALUE

#: The longest name, in bytes, of a series or of an outside source.
MAX_NAME_BYTES = 256

OWN_FIELDS = {b"series": "bad_series", b"value": "bad_value", b"ts": "bad_ts"}
OUTSIDE = b"f."
# On text made of these alone, `float` reads decimal numbers and nothing else: no 1_000, nan or inf.
_DECIMAL = b"0123456789+-.eE"
_NOT_FINITE = re.compile(rb"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
_QUOTED_BYTES = 40


class Refused(Exception):
    """Carries a reason and a message."""


def add_forecast(forecasts: dict[str, float], field: bytes, raw: bytes) -> None:
    source = read_source(field)
    if source in forecasts:
        raise Refused("bad_forecast", f"field {_quote(field)} is given twice")
    forecasts[source] = read_number(field, raw, "bad_forecast")


def read_numbers(column: Sequence[bytes]) -> Floats:
    if b"".join(column).translate(None, _DECIMAL):
        raise ValueError("not decimal")
    numbers = np.fromiter(map(float, column), np.float64, len(column))
    if np.abs(numbers).max() > MAX_VALUE:
        raise ValueError("out of range")
    return numbers


def read_number(field: bytes, raw: bytes, reason: str) -> float:
    text = raw.strip()
    try:
        if text.translate(None, _DECIMAL):
            raise ValueError("not decimal")
        number = float(text)
    except ValueError:
        raise Refused(reason, about(field, raw, _why_no_number(text))) from None
    if abs(number) > MAX_VALUE:
        raise Refused("out_of_range", about(field, raw, f"is out of range: the limit is ±{MAX_VALUE:g}"))
    return number


def _why_no_number(text: bytes) -> str:
    if not text:
        return "is empty"
    if _NOT_FINITE.fullmatch(text):
        return "is not a finite number"
    try:
        text.decode()
    except UnicodeDecodeError:
        return "is not UTF-8"
    return "is not a number such as 41.5 or -2e3"


def read_source(field: bytes) -> str:
    return read_name("the <name> of an f.<name> field", field.removeprefix(OUTSIDE), "bad_forecast")


def read_name(what: str, raw: bytes, reason: str) -> str:
    if not raw:
        raise Refused(reason, f"{what} is empty")
    if len(raw) > MAX_NAME_BYTES:
        raise Refused(reason, f"{what} has {len(raw)} bytes; the limit is {MAX_NAME_BYTES}")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        raise Refused(reason, f"{what} {_quote(raw)} is not UTF-8") from None


def is_name(text: str) -> bool:
    try:
        return bool(read_name("", text.encode(), ""))
    except (Refused, UnicodeError):
        return False


def about(field: bytes, raw: bytes, cause: str) -> str:
    label = _quote(field)[1:-1]
    return f"{label} {_quote(raw)} {cause}" if raw else f"{label} {cause}"


def _quote(raw: bytes) -> str:
    """A short, printable form of a user's bytes."""
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        return repr(raw[:_QUOTED_BYTES] + b"..." * (len(raw) > _QUOTED_BYTES))[1:]
    return repr(text[:_QUOTED_BYTES] + "..." * (len(text) > _QUOTED_BYTES))
