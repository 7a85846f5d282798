"""Reading the text of one field as a number or a name, and saying what is wrong with it."""

import re
from collections.abc import Sequence

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.entries.batch import FORECAST, MAX_VALUE, REGRESSOR, TARGET, Known

#: The longest name, in bytes, of a series or of an outside source.
MAX_NAME_BYTES = 256
#: The most regressors of a profile, and the most characters in each one's name.
MAX_REGRESSORS, MAX_REGRESSOR_NAME = 16, 64

OWN_FIELDS = {b"series": "bad_series", b"value": "bad_value", b"ts": "bad_ts"}
FORECAST_FIELD, REGRESSOR_FIELD, TARGET_FIELD = (name.encode() for name in (FORECAST, REGRESSOR, TARGET))
_TRUTHS = {b"true": 1.0, b"false": 0.0}
# On text made of these alone, `float` reads decimal numbers and nothing else: no 1_000, nan or inf.
_DECIMAL = b"0123456789+-.eE"
_NOT_FINITE = re.compile(rb"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
_QUOTED_BYTES = 40


class Refused(Exception):
    """Carries a reason and a message."""


def checked_regressors(given: object) -> tuple[str, ...]:
    """The names in a setting: a list, or text such as "promo,price". Raises `ValueError`."""
    names = [name.strip() for name in given.split(",")] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise ValueError('expected a list of names, such as ["promo", "price"]')
    if len(names) > MAX_REGRESSORS:
        raise ValueError(f"there are {len(names):,} names; the limit is {MAX_REGRESSORS}")
    for name in names:
        if not (is_name(name) and len(name) <= MAX_REGRESSOR_NAME):
            raise ValueError(f"each name must have from 1 to {MAX_REGRESSOR_NAME} characters")
        if name in ("series", "ts", "value") or name.startswith((FORECAST, REGRESSOR)):
            raise ValueError(
                f"{name!r} is the name of a field. A regressor's is such as 'promo', for x.promo"
            )
        if names.count(name) > 1:
            raise ValueError(f"{name!r} is listed twice")
    return tuple(names)


def regressor_columns(headings: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """For each regressor that a table has, its heading: `<name>` or `x.<name>`, in any case if need be."""
    known = {heading.casefold(): heading for heading in reversed(headings)} | {h: h for h in headings}
    spellings = {
        name: (name, REGRESSOR + name, name.casefold(), REGRESSOR + name.casefold()) for name in names
    }
    return {name: known[own] for name in names for own in reversed(spellings[name]) if own in known}


def add_forecast(known: Known, field: bytes, raw: bytes) -> None:
    name = FORECAST + read_source(field)
    if name in known:
        raise Refused("bad_forecast", f"field {_quote(field)} is given twice")
    known[name] = read_number(field, raw, "bad_forecast")


def add_regressor(known: Known, field: bytes, raw: bytes) -> None:
    name = field.decode(errors="replace")
    if name in known:
        raise Refused("bad_regressor", f"field {_quote(field)} is given twice")
    truth = _TRUTHS.get(raw.strip().lower())
    known[name] = read_number(field, raw, "bad_regressor") if truth is None else truth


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
    return read_name("the <name> of an f.<name> field", field.removeprefix(FORECAST_FIELD), "bad_forecast")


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
