"""The few numbers of a kept outlook that Prometheus gets."""

from bisect import bisect_left
from collections.abc import Mapping
from math import ceil, nan
from typing import Any, NamedTuple, Self

from aftercast.entries.duration import Step
from aftercast.outlook.request import Request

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
        origin, ahead, count = record["origin"], record["ahead"], len(record["forecast"])
        # With closing times a duration has fewer steps. A gauge keeps its label, and shows the next one due.
        timed = isinstance(ahead, str) and origin["ts"] is not None and record["ts"][0] is not None
        length = Request.parse(ahead).steps(spacing) if timed else count

        def at(nominal: int) -> Distance:
            label, step = ahead, nominal
            if nominal < length:
                duration = Step(nominal * spacing.microseconds, nominal * spacing.months)
                label = (isinstance(ahead, str) and str(duration)) or nominal
            if length != count:
                step = min(
                    bisect_left(record["ts"], origin["ts"] + (nominal - 0.5) * spacing.microseconds / 1000)
                    + 1,
                    count,
                )
            numbers = (float(record[column][step - 1]) for column in ("forecast", "lower", "upper"))
            return Distance(str(label), nominal, *numbers)

        steps = sorted({1, *(ceil(length * share / 24) for share in TWENTY_FOURTHS)})
        return cls(
            float(origin["value"]),
            nan if origin["ts"] is None else origin["ts"] / 1000,
            float(max(record["forecast"])),
            float(max(record["upper"])),
            tuple(map(at, steps)),
        )
