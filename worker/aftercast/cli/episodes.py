"""Anomalies and limits' warnings, in words."""

from math import isnan

import numpy as np

from aftercast.cli.text import number
from aftercast.entries.timestamps import format_time
from aftercast.entries.zones import local_dates

CAUSES = {
    "rise": "a sudden rise",
    "drop": "a sudden drop",
    "high": "above its usual range",
    "low": "below its usual range",
    "above_pattern": "above its usual pattern",
    "below_pattern": "below its usual pattern",
    "noisy": "noisier than usual",
    "quiet": "less noisy than usual",
    "stuck": "stuck at one value",
}


def step_time(ts: float, zone: str, step_seconds: float) -> str:
    """A step of a day or longer is shown as its local date, and any other in UTC."""
    if step_seconds < 86_400:
        return format_time(ts)
    return local_dates(zone or None, np.array([ts]))[0] or "-"


def moment(ts: float, n: int, zone: str = "", step_seconds: float = 0.0) -> str:
    return f"observation {n:,}" if isnan(ts) else step_time(ts, zone, step_seconds)


def anomaly_text(cause: str, value: float, expected: float) -> str:
    """An anomaly in words. Noisy, quiet and stuck concern many values, so no single one is quoted."""
    if cause in ("noisy", "quiet", "stuck"):
        return CAUSES[cause]
    digits = next((d for d in range(4, 17) if number(value, d) != number(expected, d)), 17)
    numbers = f"{number(value, digits)}, where {number(expected, digits)} was expected"
    return f"{CAUSES.get(cause, 'unusual')}: {numbers}"


def warning_text(side: str, limit: float, probability: float, crossing_ts: float, reached: bool) -> str:
    """A limit's warning in words. With `reached`, a value was at the limit at `crossing_ts`."""
    when = "" if isnan(crossing_ts) else f" {'at' if reached else 'from'} {format_time(crossing_ts)}"
    if reached:
        return f"{side} its limit of {number(limit)}{when}"
    return f"expected {side} {number(limit)}{when} (probability {probability:.0%})"
