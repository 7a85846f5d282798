"""One time, as people write it."""

import re
import unicodedata
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache

from aftercast.files.spelling.numbers import read_number

_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari jänner",
    "february februar février febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
#: Month names and their abbreviations, in lower case.
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
#: Abbreviations with one common meaning, in hours from UTC.
_ZONES = {"": None, "Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_ZONES |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}

YEAR = "(?:1[5-9]|2[01])[0-9][0-9]"
ISO = re.compile(r"\d{4}-\d\d(?:-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?)?)?", re.ASCII)
NUMBER = re.compile(r"[+-]?\d{1,20}(?:\.\d*)?", re.ASCII)
_CLOCK = re.compile(
    r"(?:T|,? (?:AT |- )?|:)(\d\d?)(?::(\d\d)(?::(\d\d)(?:[.,](\d+))?)?|(?= ?[AP]\.?M)) ?(?:([AP])\.?M\.?)?"
    r" ?([A-Z]{0,4}) ?(?:([+-])(\d\d?):?(\d\d)?)?$"
)
_BETWEEN = re.compile(
    r" (?:-|TO|BIS|~) | ?[–—] ?|(?<=-\d\d)/(?=\d{4}-)|(?<=:\d\d)/|(?<=Z)/|(?<=:\d\d)-(?=24:)"
)
_YEARS = re.compile(rf"({YEAR})[-/](\d{{4}})")
#: Such as `(CET)`, `(Pacific Daylight Time)` after an offset, or `(p)` for provisional.
_NOTE = re.compile(r"(?<=\d)(?: ?\([A-Z/ ]+\)| \[\w+\]$|\*+$)")
_WEEKDAY = re.compile(r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*\.?,? ")
_CTIME = re.compile(r"([A-Z]{3} \d\d?) (\d\d:\d\d:\d\d(?: [A-Z]+| [+-]\d{4})?) (\d{4})")
THREE = re.compile(r"(\d\d?)([/. -]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?")
_PART = re.compile(r"\d+|[^\W\d]+")
_FILLER = {"ST", "ND", "RD", "TH", "OF", "DE", "M", "年", "月", "日", "년", "월", "일"}
DIGITS = re.compile(rf"({YEAR})(0[1-9]|1[0-2])(?:([0-3]\d)(?:([0-2]\d)(\d\d)?(\d\d)?)?)?")
_TIME_IN_DIGITS = re.compile(rf"{DIGITS.pattern}|{YEAR}(\.\d+)?|1\d{{9}}(\d\d\d){{0,3}}")
#: A month, but it could be a week, or a thirteenth month that stands for the year.
YEAR_AND_NUMBER = re.compile(YEAR + "(0[1-9]|[1-4][0-9]|5[0-3])")
EXCEL_DATE = re.compile(r"[34]\d{4}(\.\d+)?")
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def is_date(cell: str) -> bool:
    """Whether the cell is a date under some reading. A bare number is not."""
    return not NUMBER.fullmatch(cell) and any(parse_date(cell, order) for order in ORDERS)


def is_time(cell: str) -> bool:
    return bool(ISO.fullmatch(cell) or NUMBER.fullmatch(cell)) or is_date(cell)


def is_date_in_digits(cell: str) -> bool:
    """Whether a bare number looks like a time: 20240131, a year, or an epoch time."""
    return bool(_TIME_IN_DIGITS.fullmatch(cell))


def plain_digits(cell: str) -> str:
    """A date in digits that was formatted as a number, such as `20240131.0`, as digits alone."""
    if len(cell) < 7 or cell.isdigit():
        return cell
    for number in (read_number(cell, mark) for mark in ".,"):
        if number and DIGITS.fullmatch(digits := f"{float(number):.15g}"):
            return digits
    return cell


def is_format(pattern: str) -> bool:
    """Whether `by_format` can read times by it: whether it gives back the year of one written so."""
    try:
        written = datetime(2001, 3, 5, tzinfo=UTC).strftime(pattern.replace("%q", "1"))
    except ValueError:
        return False
    return (by_format(written, pattern) or "").startswith("2001")


def by_format(cell: str, pattern: str) -> str | None:
    """The cell in ISO 8601, if it fits a `strptime` pattern. `%q` is the quarter; weeks start on Monday."""
    if re.search("%[VUW]", pattern) and not re.search("%[uwaA]", pattern):
        cell, pattern = cell + "|1", pattern + "|%u"
    try:
        moment = datetime.strptime(cell, pattern.replace("%q", "%m"))
        moment = moment.replace(month=3 * moment.month - 2) if "%q" in pattern else moment
    except (ValueError, re.error):
        return None
    return moment.isoformat().removesuffix("T00:00:00")


@lru_cache(maxsize=4096)
def parse_date(cell: str, order: str) -> datetime | None:
    """A range of times stands for its start."""
    if len(cell) > 96:
        return None
    text = _NOTE.sub("", " ".join(unicodedata.normalize("NFKC", cell).upper().split()))
    for between in _BETWEEN.finditer(text):
        if start := _range_start(text[: between.start()], text[between.end() :], order):
            return start
    if (years := _YEARS.fullmatch(text)) and int(years[2]) == int(years[1]) + 1:
        return datetime(int(years[1]), 1, 1)
    if re.fullmatch(YEAR, text) and text != cell:  # It had a note.
        return datetime(int(text), 1, 1)
    return _moment(text, order)


def _range_start(first: str, last: str, order: str) -> datetime | None:
    if not (end := _moment(last, order)):
        return _moment(first, order) if ":" in first and _CLOCK.fullmatch(f" {last}") else None
    if re.search(r"\d{4}", last) and not re.search(r"\d{4}|\d+\D\d+\D\d", first):  # Jan 15 - Jan 21, 2024
        starts = (_moment(f"{first} {end.year - back}", order) for back in (0, 1))
        return next((start for start in starts if start and start <= end), None)
    return _moment(first, order)


def _moment(text: str, order: str) -> datetime | None:
    text = _WEEKDAY.sub("", text)
    if ctime := _CTIME.fullmatch(text):
        text = f"{ctime[1]} {ctime[3]} {ctime[2]}"
    try:
        if re.fullmatch(r"(\d{8}|\d{4}-\d\d-\d\d)T\d\d(\d\d){0,2}(\.\d+)?(Z|[+-][\d:]+)?", text):
            return datetime.fromisoformat(text)
        if not (clock := _CLOCK.search(text)):
            return _day(text, order)
        hour, minute, second, fraction, half, zone, sign, hours, minutes = clock.groups("")
        if (half and int(hour) > 12) or int(hour) > 24:
            return None
        offset = _ZONES[zone]
        if sign:
            zone = f"{sign}{int(hours):02}:{minutes or '00'}"
        elif offset is not None:
            zone = f"{offset:+03}:00"
        start = f"{_day(text[: clock.start()], order).date()}T00:{minute or '00'}:{second or '00'}"
        moment = datetime.fromisoformat(f"{start}.{fraction or 0}{zone}")
        return moment + timedelta(hours=int(hour) % 12 + 12 * (half == "P") if half else int(hour))
    except (ValueError, KeyError, OverflowError):
        return None


@lru_cache(maxsize=4096)
def _day(text: str, order: str) -> datetime:
    """Raises ValueError or KeyError unless the text is a day, or a period, which stands for its first day."""
    if three := THREE.fullmatch(text):
        if order == "ymd" and (three[2] != "-" or len(three[1]) + len(three[4]) != 4):
            raise ValueError(text)
        by = dict(zip(order, three.group(1, 3, 4), strict=True))
        return datetime(_year(by["y"]), int(by["m"]), int(by["d"]))
    if re.fullmatch(r"[+-]?\d+[.,]\d+|[-+($].*|[A-Z]+ \d\d?-\d\d?", text):  # An amount, or days: Jan 8-14.
        raise ValueError(text)
    parts = [part for part in _PART.findall(text) if part not in _FILLER]
    numbers = [part for part in parts if part.isdigit()]
    words = [part for part in parts if not part.isdigit()]
    year_first = bool(numbers) and len(numbers[0]) == 4
    match words, numbers if year_first else numbers[::-1]:
        case [], [year, month, day] if year_first:
            return datetime(int(year), int(month), int(day))
        case [], [year, month] if len(year) == 4 and len(month) <= 2:
            return datetime(int(year), int(month), 1)
        case [], [year, day] if len(year) == 4 and len(day) == 3 and "-" in text:
            return datetime.strptime(year + day, "%Y%j")
        case [], [digits] if len(digits) == 8:
            return datetime.fromisoformat(digits)
        case ["Q" | "QTR" | "QUARTER" | "QUARTAL" | "H" as period], [year, number] if len(number) == 1:
            return datetime(_year(year), (int(number) - 1) * (6 if period == "H" else 3) + 1, 1)
        case ["W"], [year, week, *weekday] if len(year) == 4:
            return datetime.fromisocalendar(int(year), int(week), int(weekday[0]) if weekday else 1)
        case [name], [year]:
            return datetime(_year(year), MONTHS[name.lower()], 1)
        case [name], [year, day]:
            return datetime(_year(year), MONTHS[name.lower()], int(day))
    raise ValueError(text)


def _year(digits: str) -> int:
    """Two digits are the latest such year that is not beyond next year."""
    if len(digits) == 4:
        return int(digits)
    if len(digits) != 2:
        raise ValueError(digits)
    latest = date.today().year + 1
    return latest - (latest - int(digits)) % 100
