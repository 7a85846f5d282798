"""The usual names of columns, best first."""

import re
import unicodedata

VALUE = ("value", "y", "obs_value", "val", "values", "observation", "wert", "valeur", "valor")
TIME = (
    *("ts", "timestamp", "time_stamp", "datetime", "date_time", "ds", "date", "time_period", "period"),
    *("datum", "fecha", "time", "epoch", "day", "week", "month", "quarter", "year", "jahr"),
)
CLOCK = ("time", "hour", "uhrzeit", "zeit", "heure", "hora")
SERIES = ("series", "unique_id", "series_id", "series_name", "item_id")
#: Names of columns that tell series apart, if their cells repeat.
LABELS = (
    *("id", "name", "key", "metric", "variable", "sensor", "sensor_id", "device", "device_id", "host"),
    *("symbol", "ticker", "store", "store_id", "item", "product", "product_id", "sku", "station"),
)
#: Names of columns that only number the rows.
COUNTERS = ("", "index", "unnamed_0", "rownames", "row", "no", "t", "step", "id")

_KNOWN = {*VALUE, *TIME, *SERIES}


def key(heading: str) -> str:
    """A heading without its letter case and punctuation."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", heading).casefold()).strip("_")


def is_forecast(heading: str) -> bool:
    return heading.startswith(("f.", "F."))


def is_known(heading: str) -> bool:
    return key(heading) in _KNOWN or is_forecast(heading)
