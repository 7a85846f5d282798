"""Users' text and numbers, made fit for a terminal."""

import math
import re
from collections.abc import Iterable

MASE_NOTE = "MASE: mean absolute scaled error. Below 1 beats repeating the last value."
AFTER_NOTE = "AFTER: aggregated forecasting through exponential reweighting of the models."

_AFTER = re.compile(r"^after\b")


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


def rule_name(name: str) -> str:
    """The rule `after` is an acronym, and reads as a stray word in lower case."""
    return _AFTER.sub("AFTER", name)


def rule_notes(names: Iterable[str]) -> list[str]:
    """The lines that spell out the acronyms among these rules."""
    return [AFTER_NOTE] if any(map(_AFTER.match, names)) else []


def period_text(period: int, span: str, season: int) -> str:
    """A period that was found in the values."""
    length = counted(period, "step") + (f" ({span})" if span else "")
    return f"a period of {length}" + (f" besides the season of {season:,}" if season != period else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
