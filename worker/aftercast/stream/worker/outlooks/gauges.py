"""The few numbers of a kept outlook that Prometheus gets."""

from collections.abc import Mapping
from math import ceil, nan
from typing import Any, NamedTuple, Self

from aftercast.entries.duration import Step

#: Gauges are at step 1, and at these 24ths of the outlook's length.
TWENTY_FOURTHS = (1, 2, 4, 8, 12, 16, 20, 24)


class Distance(NamedTuple):
    #: In the form of the profile's `ahead`: a duration, or a number of steps.
    ahead: str
    step: int
    forecast: float
    lower: float
    upper: float


class OutlookGauges(NamedTuple):
    #: The observation that the outlook starts from, and its time in epoch seconds.
    value: float
    seconds: float
    #: The highest of all steps.
    peak_forecast: float
    peak_upper: float
    distances: tuple[Distance, ...]

    @classmethod
    def of(cls, record: Mapping[str, Any], spacing: Step) -> Self:
        """From a value of the hash `outlooks`, and its series' step."""
        length, origin = len(record["forecast"]), record["origin"]

        def at(step: int) -> Distance:
            ahead = record["ahead"]
            if step < length:
                duration = Step(step * spacing.microseconds, step * spacing.months)
                ahead = (isinstance(ahead, str) and str(duration)) or step
            numbers = (float(record[column][step - 1]) for column in ("forecast", "lower", "upper"))
            return Distance(str(ahead), step, *numbers)

        steps = sorted({1, *(ceil(length * share / 24) for share in TWENTY_FOURTHS)})
        return cls(
            float(origin["value"]),
            nan if origin["ts"] is None else origin["ts"] / 1000,
            float(max(record["forecast"])),
            float(max(record["upper"])),
            tuple(map(at, steps)),
        )
