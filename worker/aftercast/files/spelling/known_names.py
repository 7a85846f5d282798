"""The usual names of columns, best first."""

import re
import unicodedata

VALUE = ("value", "y", "obs_value", "val", "values", "observation", "wert", "valeur", "valor")
TIME = (
    *("ts", "timestamp", "time_stamp", "datetime", "date_time", "ds", "date", "time_period", "period"),
    *("datum", "fecha", "time", "epoch", "day", "week", "month", "quarter", "year", "jahr", "yr"),
)
CLOCK = ("time", "hour", "uhrzeit", "zeit", "heure", "hora")
#: The parts of a time that is spread over columns.
PARTS = {
    "year": ("year", "jahr", "yr", "yy", "yyyy", "annee", "année", "ano", "año", "anno"),
    "quarter": ("quarter", "qtr", "quartal"),
    "month": ("month", "mo", "mm", "mon", "monat", "mois", "mes", "mese"),
    "week": ("week", "wk", "weekno", "week_no", "week_number", "iso_week", "kw", "woche"),
    "day of year": ("doy", "day_of_year", "dayofyear", "yday", "jday", "julian_day", "julian", "jd"),
    "day": ("day", "dy", "dd", "da", "day_of_month", "tag", "jour", "dia", "día"),
    "hour": ("hour", "hr", "hh", "he", "hour_ending", "hour_of_day", "stunde", "heure", "hora"),
    "minute": ("minute",),
    "second": ("second",),
}
#: Names of columns that only repeat something of the time.
CALENDAR = ("weekday", "dow", "day_of_week", "dayofweek", "hour", "mnth", *PARTS["day of year"][:4])
#: Names of columns that count the equal parts of a day.
SLOT = re.compile(r"(\w+_?)?(period|interval|slot|half_?hour|quarter_?hour)(_(id|no|number))?|sp|hh|ptu")
SERIES = ("series", "unique_id", "series_id", "series_name", "item_id")
#: Names of columns that tell series apart, if their cells repeat.
LABELS = (
    *("id", "name", "key", "metric", "variable", "sensor", "sensor_id", "device", "device_id", "host"),
    *("symbol", "ticker", "store", "store_id", "item", "product", "product_id", "sku", "station"),
)
#: Names of columns that only number the rows.
COUNTERS = ("unnamed_0", "rownames", "row", "step", "id")
#: The same, unless their cells say otherwise: a price index, a temperature, nitric oxide.
LIKE_COUNTERS = ("index", "t", "no")

#: Names that suggest a label, but may also be those of a measurement.
LIKE_LABEL = re.compile(
    r"(\w+_)?(id|ids|name|key|entity|meter|account|station|stn|site|store|shop|sensor|device|customer|user|"
    r"channel|node|instance|host|tag|field|measurement|no|nr|num|number|zähler(nummer)?)"
)
#: Names of columns whose numbers measure nothing.
IDENTIFIER = re.compile(
    r"(\w+_)?(id|code|serial|uuid|zip|postcode|fips|mpan|mprn|ean|isbn|nmi)|"
    r"(meter|account|station|site|store|sensor|device|customer|user|order|item|product)_?(id|no|nr|num|number)"
)
#: The same, if they repeat.
PLACE = re.compile(r"(lat|lon|lng|latitude|longitude|elevation|altitude)(_[xy])?")
#: How the names of columns start that are worth adding up.
AMOUNT = re.compile(r"total|amount|sales|revenue|quantity|qty")
#: Names of columns whose numbers are values, even if they look like years or never change.
MEASURE = re.compile(rf"(\w+_)?({AMOUNT.pattern}|count|units|price|cost)(_\w+)?")
#: Names under which long numbers are times.
LIKE_TIME = re.compile(r"time|date|clock|stamp|created|_at$|_ts$")
#: Names of columns that tell series apart wherever they have more than one word.
ENTITY = ("entity", "entity_id", "statistic_id")
#: Names of columns that say something of a row, and never which series it is in.
REMARK = re.compile(
    r"(\w+_)?(notes?|remarks?|comments?|flags?|status|quality|weekday|day_?(of_?week|name)?|dow|month|season|"
    r"holiday|weekend|weather|events?|shift|tariff|promo\w*)"
)

TOTAL = re.compile(
    r"(grand |sub)?(totals?|totale|sum|summe|gesamt|average|mean|合计|合計|итого)\b:?", re.IGNORECASE
)

_KNOWN = {*VALUE, *TIME, *SERIES}


def key(heading: str) -> str:
    """A heading without its letter case and punctuation."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", heading).casefold()).strip("_")


def is_forecast(heading: str) -> bool:
    return heading.startswith(("f.", "F."))


def is_known(heading: str) -> bool:
    return key(heading) in _KNOWN or is_forecast(heading)
