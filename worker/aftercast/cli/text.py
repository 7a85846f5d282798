"""Users' text and numbers, made fit for a terminal."""

import math


def printable(text: str) -> str:
    """Spell out line breaks, escape codes and other control characters."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def number(value: float, digits: int = 6) -> str:
    """Round to some significant digits, keeping everyday magnitudes out of exponent form."""
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:.{digits}g}"


def ratio(value: float) -> str:
    return f"{value:.3f}" if value < 1000 else number(value, 3)


def percent(share: float) -> str:
    return "-" if math.isnan(share) else f"{share:.1%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
