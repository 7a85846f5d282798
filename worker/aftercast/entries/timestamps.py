"""Reading `ts`: ISO 8601 or an epoch number, to whole microseconds since 1970 in UTC."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats

Unit = Literal["auto", "s", "ms", "us", "ns"]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
EARLIEST = (datetime.min - _NAIVE_EPOCH) // _MICROSECOND
LATEST = (datetime.max - _NAIVE_EPOCH) // _MICROSECOND
#: The most bytes in a time.
LONGEST = 64

#: One of each unit is 10 to this power in microseconds.
_POWERS = {"s": 6, "ms": 3, "us": 0, "ns": -3}

_NUMBER = re.compile(rb"([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d{1,3}))?")
_MONTH = re.compile(rb"\d{4}-\d\d")
# Narrower than `fromisoformat`, which takes any character for the T (so reads the offset in
# 2024-01-31+02:00 as a time of day) and takes a fraction of an hour for one of a second.
_ISO = re.compile(
    rb"(?:\d{4}-\d\d-\d\d|\d{8}|\d{4}-?W\d\d(?:-?\d)?)"
    rb"(?:[T ](?:\d\d:\d\d:\d\d(?:[.,]\d+)?|\d{6}(?:[.,]\d+)?|\d\d(?::?\d\d)?)"
    rb"(?P<zone> ?(?:Z|UTC|[+-]\d\d(?::?[0-5]\d)?))?)?"
)

_ZEROED = bytes.maketrans(b"123456789", b"000000000")
_ISO_SHAPE = re.compile(rb"0000-00-00(?:[T ]00:00(?::00(?:\.0{1,6})?)?(Z|[+-]00:00)?)?")
_FRACTIONAL_SECONDS = re.compile(rb"(?:\d{10}\.\d{0,9},)+")


def parse_timestamp(raw: bytes, unit: Unit = "auto") -> int:
    """Return epoch microseconds, rounded down. A bare number is always an epoch time, never a date.

    Raises ValueError with the end of a sentence about the text, such as "is empty".
    """
    text = raw.strip().upper()
    if not text:
        raise ValueError("is empty")
    if len(text) > LONGEST:
        raise ValueError(f"is longer than {LONGEST} bytes")
    number = _NUMBER.fullmatch(text)
    micros = _from_epoch(number, unit) if number else _from_iso(text)
    if not EARLIEST <= micros <= LATEST:
        raise ValueError("is outside the years 1 to 9999")
    return micros


def parse_timestamps(column: Sequence[bytes], unit: Unit = "auto") -> Floats:
    """`parse_timestamp` for a whole column; much faster when its cells are spelt alike."""
    micros = _spelt_alike(column, unit)
    if micros is not None and micros.min() >= EARLIEST and micros.max() <= LATEST:
        return micros.astype(np.float64)
    known = {raw: parse_timestamp(raw, unit) for raw in set(column)}
    return np.array([known[raw] for raw in column], dtype=np.float64)


def local_time(raw: bytes) -> int | None:
    """What `parse_timestamp` gives for a date or a time without an offset, and None for anything else."""
    text = raw.strip().upper()
    if len(text) <= LONGEST and not _NUMBER.fullmatch(text):
        match = _ISO.fullmatch(text)
        if not (match and match["zone"]):
            with suppress(ValueError):
                return _from_iso(text)
    return None


def format_time(millis: float) -> str:
    """Epoch milliseconds as ISO 8601 in UTC, for people; "-" when unknown."""
    try:
        moment = _NAIVE_EPOCH + timedelta(milliseconds=millis)
    except (ValueError, OverflowError):
        return "-"
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds") + "Z"


def _spelt_alike(column: Sequence[bytes], unit: Unit) -> NDArray[np.int64] | None:
    """Read the spellings that programs commonly write, all cells at once. None for any other column."""
    count = len(column)
    joined = b",".join(column) + b","
    if joined.count(b",") != count:
        return None
    if unit in ("auto", "s") and _FRACTIONAL_SECONDS.fullmatch(joined):
        return np.array([int((cell[:10] + cell[11:17]).ljust(16, b"0")) for cell in column], dtype=np.int64)

    shape = column[0].translate(_ZEROED)
    if joined.translate(_ZEROED) != (shape + b",") * count:
        return None
    if shape.isdigit() and b",0" not in b"," + joined:
        power = power_of(len(shape), unit)
        if power >= 0 and len(shape) + power <= 18:
            scale: int = 10**power
            return np.array(list(map(int, column)), dtype=np.int64) * scale
    elif iso := _ISO_SHAPE.fullmatch(shape):
        zone = column[0][iso.start(1) :] if iso[1] else b""
        local = joined.decode().split(f"{zone.decode()},")[:-1]
        if len(local) == count:
            offset = _from_iso(b"1970-01-01T00:00" + zone)
            return np.array(local, dtype="datetime64[us]").view(np.int64) + offset
    return None


def power_of(digits: int, unit: Unit) -> int:
    """The power of ten that turns a number with this many whole digits into microseconds.

    "auto" takes the largest unit in which the time is no later than the year 5138.
    """
    if unit == "auto":
        unit = "s" if digits <= 11 else "ms" if digits <= 14 else "us" if digits <= 17 else "ns"
    return _POWERS[unit]


def _from_epoch(number: re.Match[bytes], unit: Unit) -> int:
    # Integer arithmetic throughout: a float holds neither 19 digits nor a decimal fraction exactly.
    sign, whole, fraction, exponent = number.groups(b"")
    mantissa = int(sign + whole + fraction)
    power = int(exponent or b"0") - len(fraction)
    power += power_of(len(str(abs(mantissa))) + power, unit)
    scale: int = 10 ** abs(power)
    return mantissa * scale if power >= 0 else mantissa // scale


def _from_iso(text: bytes) -> int:
    if _MONTH.fullmatch(text):
        text += b"-01"
    match = _ISO.fullmatch(text)
    if not match:
        raise ValueError("is neither ISO 8601 (such as 2024-01-31T09:30:00Z) nor an epoch number")
    if zone := match["zone"]:
        text = text[: match.start("zone")] + zone.lstrip().replace(b"UTC", b"Z")
    try:
        moment = datetime.fromisoformat(text.decode())
    except ValueError as error:
        raise ValueError(f"is not a real date and time: {error}") from None
    return (moment - (_EPOCH if zone else _NAIVE_EPOCH)) // _MICROSECOND
