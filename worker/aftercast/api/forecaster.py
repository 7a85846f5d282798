"""The engine in the caller's own process."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import ValidationError

from aftercast.api.entries import RejectedError, Time, make_entry, parse, spell
from aftercast.api.messages import Forecast
from aftercast.api.outlook import Outlook, outlook_of
from aftercast.engine.core import Engine
from aftercast.entries.output import format_results
from aftercast.outlook.request import Request
from aftercast.settings.load import SettingsError, explain, load_settings

if TYPE_CHECKING:
    from pandas import DataFrame


class Forecaster:
    """Learns any number of series and gives what the worker would publish. For one thread at a time.

    Settings come from `config` and `AFTERCAST_*` variables, as in a backtest. The other arguments are
    profile keys, and are set on every profile.
    """

    def __init__(
        self,
        *,
        config: str | PathLike[str] | None = None,
        step: str | float | None = None,
        season: int | Literal["auto"] | None = None,
        models: Sequence[Mapping[str, Any]] | None = None,
        rule: Mapping[str, Any] | None = None,
        level: float | None = None,
        horizon: int | None = None,
        detail: bool | None = None,
        timezone: str | None = None,
        holidays: str | Sequence[str | date] | None = None,
        sensitivity: float | None = None,
        direction: Literal["both", "up", "down"] | None = None,
    ) -> None:
        keys: dict[str, object] = {"step": step, "season": season, "models": models, "rule": rule}
        keys |= {
            "level": level,
            "horizon": horizon,
            "detail": detail,
            "timezone": timezone,
            "holidays": holidays,
            "sensitivity": sensitivity,
            "direction": direction,
        }
        given = {key: value for key, value in keys.items() if value is not None}
        try:
            self._settings = load_settings(Path(config) if config else None).override(**given)
        except ValidationError as error:
            raise SettingsError(explain(error, {"the arguments": given})) from None
        self._engine = Engine(self._settings)

    def update(
        self,
        series: str,
        value: float | None = None,
        ts: Time | None = None,
        *,
        outside: Mapping[str, float] | None = None,
    ) -> Forecast | None:
        """Learn one observation and forecast the next. One that raises `RejectedError` is not learned.

        Under `bucket`, `grace` or `counter`, this is the newest forecast that the entry released, or None.
        """
        parsed = parse(
            [make_entry(series, value, ts, outside)], self._settings.entries, self._settings.zone_of
        )
        if parsed.refused:
            raise RejectedError(*parsed.refused[0])
        results = self._engine.process(parsed.batch)
        if results.refused:
            raise RejectedError(*results.refused[0])
        output = format_results(parsed.batch, results)
        if not len(output):
            return None
        cells = (column[-1].decode() for column in output.columns)
        return Forecast.model_validate(dict(zip(output.fields, cells, strict=True)))

    def update_frame(
        self, frame: "DataFrame", *, series: str | None = None, ts: str | None = None, value: str = "value"
    ) -> "DataFrame":
        """Learn a table with one observation a row, in time order, and return a forecast for each row.

        The arguments name the columns; `series` and `ts` are used if there are columns of those names.
        The result has the frame's index. Refused rows are explained in its column `rejected`, and warned of.
        """
        from aftercast.api.frames import forecast_rows, read_entries

        parsed = parse(read_entries(frame, series, ts, value, self._settings.zone_of), self._settings.entries)
        return forecast_rows(self._engine, parsed, frame.index)

    def outlook(
        self, series: str, ahead: int | str | timedelta, quantiles: Iterable[float] = ()
    ) -> Outlook | None:
        """The series' next steps, or None if it has had no value.

        `ahead` is a number of steps, or a duration such as "14d".
        """
        request = Request.parse(ahead, quantiles)
        # A name that is not text, such as a number in a frame, was learned under its spelling.
        return outlook_of(self._engine.copy_of(spell(series).decode(errors="replace")), request)
