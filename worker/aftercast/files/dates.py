"""Times as people write them, turned into ISO 8601, and which spelling a file uses."""

import re
import unicodedata
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import pairwise

from aftercast.files import FileError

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

_ISO = re.compile(r"\d{4}-\d\d(?:-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?)?)?", re.ASCII)
_NUMBER = re.compile(r"[+-]?\d{1,20}(?:\.\d*)?", re.ASCII)
_CLOCK = re.compile(
    r"(?:T|,? (?:AT |- )?|:)(\d\d?)(?::(\d\d)(?::(\d\d)(?:[.,](\d+))?)?|(?= ?[AP]\.?M)) ?(?:([AP])\.?M\.?)?"
    r" ?([A-Z]{0,4}) ?(?:([+-])(\d\d?):?(\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*\.?,? ")
_CTIME = re.compile(r"([A-Z]{3} \d\d?) (\d\d:\d\d:\d\d(?: [A-Z]+| [+-]\d{4})?) (\d{4})")
_THREE = re.compile(r"(\d\d?)([/. -]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?")
_PART = re.compile(r"\d+|[^\W\d]+")
_FILLER = {"ST", "ND", "RD", "TH", "OF", "DE", "M", "年", "月", "日", "년", "월", "일"}
_DIGITS = re.compile(r"((?:1[5-9]|2[01])\d\d)(0[1-9]|1[0-2])(?:([0-3]\d)(?:([0-2]\d)(\d\d)(\d\d)?)?)?")
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def is_date(cell: str) -> bool:
    """Whether the cell is a date under some reading. A bare number is not."""
    return not _NUMBER.fullmatch(cell) and any(_parse_date(cell, order) for order in _ORDERS)


def is_time(cell: str) -> bool:
    return bool(_ISO.fullmatch(cell) or _NUMBER.fullmatch(cell)) or is_date(cell)


def is_date_in_digits(cell: str) -> bool:
    """Whether a bare number looks like a time: 20240131, a year, or an epoch time."""
    return bool(_DIGITS.fullmatch(cell) or re.fullmatch(r"(1[5-9]|2[01])\d\d(\.\d+)?|1\d{9}(\d{3})?", cell))


class Dates:
    """Reads a file's times. Call `see` on each, then `settle` to decide how they are spelt, then `read`."""

    def __init__(self, day_first: bool | None, epoch: bool) -> None:
        """With `epoch`, a bare number is an epoch time whatever it looks like."""
        self._order = "mdy" if day_first is False else "dmy"
        self._orders = list(_ORDERS) if day_first is None else [self._order]
        self._epoch = epoch
        self._numbers = "epoch"
        self._low, self._high, self._all_digits = float("inf"), float("-inf"), True
        self._count = 0
        self._example = ""
        #: For each order of day, month and year: the days that it gives, and the first cell to rule it out.
        self._days: dict[str, set[date]] = {order: set() for order in self._orders}
        self._ruled_out_by: dict[str, tuple[int, str]] = {}
        #: The line and text of the first date that the orders read differently.
        self._ambiguous: tuple[int, str] | None = None
        self._short_year: tuple[int, str] | None = None

    def see(self, line: int, cell: str) -> None:
        if not cell or _ISO.fullmatch(cell):
            return
        if _NUMBER.fullmatch(cell):
            self._low, self._high = min(self._low, float(cell)), max(self._high, float(cell))
            self._count += 1
            self._all_digits = self._all_digits and bool(_DIGITS.fullmatch(cell))
            return
        readings = {order: _parse_date(cell, order) for order in self._orders}
        if not any(readings.values()):
            return
        self._example = self._example or cell
        if len(set(readings.values())) > 1:
            self._ambiguous = self._ambiguous or (line, cell)
        if not self._short_year and not re.search(r"\d{4}", cell):
            self._short_year = (line, cell)
        for order, moment in readings.items():
            if moment:
                self._days[order].add(moment.date())
            else:
                self._ruled_out_by.setdefault(order, (line, cell))

    def settle(self, label: str, partial: bool) -> list[str]:
        """Decide the spelling, and return notes for the user. `partial` says that more times are to come."""
        days_of = [days for order, days in self._days.items() if order not in self._ruled_out_by]
        if partial and len(days_of) > 1 and _THREE.match(self._example) and "." not in self._example[:3]:
            raise FileError(
                f"{label}: dates such as {self._example!r} may have the day or the month first, and a pipe "
                "cannot be read ahead. Give --day-first or --month-first"
            )
        found = self._settle_numbers()
        chosen = self._ambiguous and self._settle_order(label, *self._ambiguous)
        days = sorted(self._days[self._order])
        if self._short_year and days and (days[-1] - days[0]).days > 95 * 365:
            line, cell = self._short_year
            raise FileError(
                f"{label}, line {line}: the century of {cell!r} is unclear, as the dates would run from "
                f"{days[0].year} to {days[-1].year}. Write the years with four digits"
            )
        if self._example:
            how = f", {_ORDERS[self._order]}" if chosen else ""
            found.append(f"dates such as {self._example!r} as {self.read(self._example)}{how}")
        return found

    def read(self, cell: str) -> str:
        """The time in a form that entries take. Other text is left for the parser to refuse."""
        if not cell or _ISO.fullmatch(cell):
            return cell
        moment = None
        if not _NUMBER.fullmatch(cell):
            moment = _parse_date(cell, self._order)
        elif self._numbers != "epoch":
            with suppress(ValueError, OverflowError):
                moment = _from_number(cell, self._numbers)
        return moment.isoformat().removesuffix("T00:00:00") if moment else cell

    def _settle_numbers(self) -> list[str]:
        if self._epoch or self._low > self._high:
            return []
        step = (self._high - self._low) / max(self._count - 1, 1)
        by_calendar = any(abs(step * each_year - 365.25) < 2 for each_year in (1, 4, 12))
        if self._low >= 1500 and self._high < 2200:
            self._numbers = "years"
        elif self._all_digits:
            self._numbers = "dates in digits"
        elif self._high < 55_000 and (self._low >= 10_000 or by_calendar):
            self._numbers = "Excel dates"
        elif self._high >= 1e8:
            return []
        name = "epoch seconds" if self._numbers == "epoch" else self._numbers
        return [f"times such as {self._low:.15g} as {name}"]

    def _settle_order(self, label: str, line: int, cell: str) -> bool:
        """Choose the order of day, month and year, or raise `FileError` if the dates leave it open."""
        possible = [order for order in self._orders if order not in self._ruled_out_by]
        if not possible:
            (first, one), (second, other) = self._ruled_out_by["mdy"], self._ruled_out_by["dmy"]
            raise FileError(
                f"{label}: line {first} has the day first ({one!r}), but line {second} does not ({other!r}). "
                "Write the dates alike, or give --day-first or --month-first to reject the others"
            )
        self._order = possible[0]
        if all(self._days[order] == self._days[self._order] for order in possible) and (
            len(possible) == 1 or all(day.day == day.month for day in self._days[self._order])
        ):
            return True
        if self._order == "dmy" and re.match(r"\d+\.", cell):
            return True
        (best, self._order), (next_best, _), *_ = sorted((_unevenness(self._days[o]), o) for o in possible)
        if best <= 5 and next_best >= 10 * best:
            return True
        one, other = (f"{_parse_date(cell, order):%d %B %Y}".lstrip("0") for order in possible[:2])
        raise FileError(
            f"{label}, line {line}: {cell!r} may be {one} or {other}, and the other dates do not say which. "
            "Give --day-first or --month-first" + ", or write years with four digits" * ("ymd" in possible)
        )


def _unevenness(days: set[date]) -> float:
    """The longest gap between days over the shortest. Swapping day and month makes it large."""
    gaps = [(later - earlier).days for earlier, later in pairwise(sorted(days))] or [1]
    return max(gaps) / min(gaps)


def _from_number(cell: str, kind: str) -> datetime | None:
    if kind == "Excel dates":
        return datetime(1899, 12, 30) + timedelta(seconds=round(float(cell) * 86_400))
    if kind == "years":
        year, part = divmod(float(cell), 1)
        if abs(part * 12 - round(part * 12)) < 0.05 and part < 0.95:
            return datetime(int(year), round(part * 12) + 1, 1)
        return datetime(int(year), 1, 1) + timedelta(days=int(part * 365.25))
    if not (match := _DIGITS.fullmatch(cell)):
        return None
    y, month, day, hour, minute, second = map(int, match.groups("0"))
    return datetime(y, month, day if match[3] else 1, hour, minute, second)


@lru_cache(maxsize=4096)
def _parse_date(cell: str, order: str) -> datetime | None:
    if len(cell) > 64:
        return None
    text = _WEEKDAY.sub("", " ".join(unicodedata.normalize("NFKC", cell).upper().split()))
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
    if three := _THREE.fullmatch(text):
        if order == "ymd" and (three[2] != "-" or len(three[1]) + len(three[4]) != 4):
            raise ValueError(text)
        by = dict(zip(order, three.group(1, 3, 4), strict=True))
        return datetime(_year(by["y"]), int(by["m"]), int(by["d"]))
    if re.fullmatch(r"[+-]?\d+[.,]\d+|[-+($].*", text):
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
        case [], [digits] if len(digits) == 8:
            return datetime.fromisoformat(digits)
        case ["Q" | "QTR" | "H" as period], [year, number] if len(number) == 1:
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
