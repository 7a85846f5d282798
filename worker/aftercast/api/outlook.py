"""The outlook, as the library gives it."""

import warnings
from collections.abc import Callable
from datetime import date as Date
from datetime import datetime
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict

from aftercast.api.messages import from_milliseconds
from aftercast.api.series_names import as_label
from aftercast.entries.parser import EntrySettings
from aftercast.outlook.request import Request, explaining_names, quantile_name

if TYPE_CHECKING:
    from pandas import DataFrame

    from aftercast.engine.series_copy import SeriesCopy


class Outlook(BaseModel):
    """A series' forecast of each of its next steps. Each list has an item for each step.

    With `per` it has one for each period, which describes the total of that period's steps.
    """

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    series: str
    """The series' name."""
    level: float
    """The share of values that should fall between `lower` and `upper`."""
    ts: list[datetime | None]
    """When each step is due, in UTC. None while the series' step or time is unknown."""
    step: list[int]
    """1, 2, 3 and so on. With `per`, the number of each period's first step."""
    forecast: list[float]
    """The forecast of each step."""
    lower: list[float]
    """The lower end of each forecast's interval."""
    upper: list[float]
    """The upper end of each forecast's interval."""
    quantiles: dict[float, list[float]]
    """By level, in the order asked for."""
    mean: list[float] = []
    """The expected value. Means add up over steps and series, which medians do not."""
    steps: list[int] | None = None
    """With `per`: how many steps each period has."""
    date: list[Date | None] | None = None
    """With a time zone, and steps of a day or longer: the local date of `ts`."""
    effects: dict[str, list[float]] = {}
    """With `explain`: what each effect adds to the forecast."""
    baseline: list[float] | None = None
    """With `explain`: the rest of the forecast."""

    def to_frame(self) -> "DataFrame":
        """A row for each step: `series`, `ts`, `step`, `forecast`, `lower`, `upper`, such as `q0.1`, `mean`.

        Where they apply, `steps`, such as `effect.promo`, `baseline` and `date` follow.
        """
        import pandas as pd

        columns = {name: getattr(self, name) for name in ("step", "forecast", "lower", "upper")}
        columns |= {quantile_name(level): values for level, values in self.quantiles.items()}
        columns |= {name: values for name in ("mean", "steps") if (values := getattr(self, name))}
        if self.baseline is not None:
            columns |= zip(
                explaining_names(self.effects), [*self.effects.values(), self.baseline], strict=True
            )
        if self.date:
            columns["date"] = pd.Series(self.date, dtype="M8[ms]")
        return pd.DataFrame({"series": self.series, "ts": pd.Series(self.ts, dtype="M8[ms, UTC]"), **columns})


def outlook_of(
    copy: "SeriesCopy | None",
    request: Request,
    future: Any,
    settings: EntrySettings,
    label: Callable[[object], object] = as_label,
) -> Outlook | None:
    """None for a series that has had no value. `label` names the series in a cell of `future`."""
    if copy is None or not copy.count:
        return None
    from aftercast.outlook.compute import compute_outlook  # Imports numba, which is slow.

    if future is not None:
        from aftercast.api.frames.plans import with_future

        copy = with_future(copy, future, settings, label)
    columns = compute_outlook(copy, request).rows
    for warning in columns.warnings():
        warnings.warn(f"{columns.series!r}: {warning}", stacklevel=3)
    *effects, baseline = [column.tolist() for column in columns.explained().values()] or [None]
    return Outlook(
        series=columns.series,
        level=columns.level,
        ts=list(map(from_milliseconds, columns.ts.tolist())),
        step=columns.step.tolist(),
        forecast=columns.forecast.tolist(),
        lower=columns.lower.tolist(),
        upper=columns.upper.tolist(),
        quantiles={level: values.tolist() for level, values in columns.quantiles.items()},
        mean=columns.mean.tolist(),
        steps=None if columns.counts is None else columns.counts.tolist(),
        date=[Date.fromisoformat(day) if day else None for day in columns.dates()]
        if columns.dated and columns.zone
        else None,
        effects=dict(zip(columns.effects or (), effects, strict=True)),
        baseline=baseline,
    )
