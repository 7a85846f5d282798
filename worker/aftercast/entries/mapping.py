"""Reading entries of another shape through the paths in `[entries]`, and telling plain entries from them."""

from collections.abc import Sequence

from aftercast.entries.batch import FORECAST, Known
from aftercast.entries.field_paths import FieldPath, Fields, Missing, Unreadable, parse_template
from aftercast.entries.fields import (
    FORECAST_FIELD,
    OWN_FIELDS,
    REGRESSOR_FIELD,
    TARGET_FIELD,
    Refused,
    add_forecast,
    read_name,
    read_number,
)


class Mapping:
    """The keys of `[entries]` that hold paths. Each method may raise `Refused`."""

    def __init__(self, series: str, value: str, ts: str | None, forecasts: dict[str, str]) -> None:
        self._template, self._pieces = series, parse_template(series)
        self._value = FieldPath.parse(value)
        self._ts, self._needs_ts = FieldPath.parse(ts or "ts"), ts is not None
        self._forecasts = {source: FieldPath.parse(text) for source, text in forecasts.items()}
        #: What a message calls the time.
        self.ts_label = self._ts.text.encode()

    def series(self, fields: Fields) -> str:
        pieces = (
            p if isinstance(p, bytes) else _at(fields, p, "no_series", "bad_series") for p in self._pieces
        )
        return read_name(self._template, b"".join(pieces), "bad_series")

    def value(self, fields: Fields) -> float:
        raw = _at(fields, self._value, "no_value", "bad_value")
        return read_number(self._value.text.encode(), raw, "bad_value")

    def ts(self, fields: Fields) -> bytes | None:
        if self._needs_ts:
            return _at(fields, self._ts, "bad_ts", "bad_ts")
        return _optional(fields, self._ts, "bad_ts")

    def forecasts(self, fields: Fields) -> Known:
        found: Known = {}
        for name, raw in zip(fields.names, fields.values, strict=False):
            if name.startswith(FORECAST_FIELD):
                add_forecast(found, name, raw)
        for source, path in self._forecasts.items():
            if (offer := _optional(fields, path, "bad_forecast")) is not None:
                found[FORECAST + source] = read_number(path.text.encode(), offer, "bad_forecast")
        return found


def is_plain_field(name: bytes) -> bool:
    return name in OWN_FIELDS or name == TARGET_FIELD or name.startswith((FORECAST_FIELD, REGRESSOR_FIELD))


def is_plain(entry: Sequence[bytes]) -> bool:
    """Whether an entry is as our own commands send it, and so is read without the mapping."""
    return b"series" in entry[0::2] and all(
        is_plain_field(name) and (name == b"series" or not raw.lstrip().startswith((b"{", b"[")))
        for name, raw in zip(entry[0::2], entry[1::2], strict=False)
    )


def _at(fields: Fields, path: FieldPath, missing: str, bad: str) -> bytes:
    try:
        return fields.read(path)
    except (Missing, Unreadable) as error:
        raise Refused(missing if isinstance(error, Missing) else bad, str(error)) from None


def _optional(fields: Fields, path: FieldPath, bad: str) -> bytes | None:
    try:
        return fields.read(path)
    except Missing:
        return None
    except Unreadable as error:
        raise Refused(bad, str(error)) from None
