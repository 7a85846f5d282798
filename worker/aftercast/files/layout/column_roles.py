"""Which of a table's columns hold its times, values, series names, outside forecasts and regressors."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NoReturn

import numpy as np

from aftercast.entries.batch import FORECAST, REGRESSOR
from aftercast.entries.fields import regressor_columns
from aftercast.files import FileError
from aftercast.files.arrays import Texts, combined, mapped, texts_of
from aftercast.files.formats.cells import CellBlock, Stated
from aftercast.files.hints import NO_COLUMN, Hints
from aftercast.files.layout.header_row import kind
from aftercast.files.layout.time_columns import TimeParts, in_order, names_part, part_named, regularity
from aftercast.files.spelling import known_names
from aftercast.files.spelling.dates import EXCEL_DATE, MONTHS, by_format, is_date_in_digits, plain_digits
from aftercast.files.spelling.numbers import is_number, read_number, split_unit

_LISTED = 8
_PERIOD = re.compile(r"[MQ]\d\d?")
_CLOCK = re.compile(r"\d\d?(:\d\d.*| ?[ap]m)?|\d{3,4}", re.IGNORECASE)


class Columns:
    """The columns in each role, chosen by the flags, or else by their names, or else by the first rows."""

    def __init__(
        self,
        names: list[str] | None,
        sample: list[list[str]],
        hints: Hints,
        where: str,
        stated: Mapping[int, Stated],
        time: Sequence[int] | None = None,
    ) -> None:
        """`time` takes the place of the headings in finding the times."""
        self.width = len(names) if names else Counter(map(len, sample)).most_common(1)[0][0]
        self._where, self._headed = where, names is not None
        given = names or [""] * self.width
        self.names = [name or f"column {place}" for place, name in enumerate(given, 1)]
        self._keys = [
            "f." + name[2:] if known_names.is_forecast(name) else known_names.key(name) for name in given
        ]
        #: By column: its first cells that are not missing, and their usual kind.
        self.cells = [[c for row in sample if i < len(row) and kind(c := row[i])] for i in range(self.width)]
        self.kinds = [_usual_kind(cells) for cells in self.cells]
        for place, own in stated.items():
            self.kinds[place] = self.kinds[place] or own.kind * (own.kind != "number")
        self._stated, self._format, self.sampled = stated, hints.time_format, len(sample)
        self._leading = [bool(cell) for cell in sample[0][: self.width]]
        self._uses = Counter(
            name.lower() if known_names.is_known(name) and name[1:2] != "." else name for name in self.names
        )
        self.time = self._flagged("--time-column", hints.time_column)
        self.values = self._flagged("--value-column", hints.value_column)
        for_all = hints.future and set(self._keys).isdisjoint(map(known_names.key, hints.series_column))
        self.series = self._flagged("--series-column", () if for_all else hints.series_column)
        self._chosen = bool(self.values)
        self._flagged_places = flagged = self.time + self.values + self.series
        self.forecasts = [i for i, key in enumerate(self._keys) if key.startswith("f.") and i not in flagged]
        found = regressor_columns(self.names, hints.regressors).items()
        #: The columns of an entry's further fields, and those fields' names.
        self.known = {i: FORECAST + self.names[i][2:] for i in self.forecasts}
        self.known |= {self.names.index(heading): REGRESSOR + name for name, heading in found}
        if twice := [place for place in flagged if place in self.known]:
            raise FileError(f"{where}: {self.listed(twice)} is a regressor, and cannot have another role")
        self.values = self.values or self._named(
            known_names.VALUE, lambda i: self.kinds[i] != "text" or self._has_numbers(i), "value"
        )
        if not hints.time_column:
            self.time = self._find_time() if time is None else list(time)
        if NO_COLUMN not in hints.series_column:
            self.series = self.series or self._named(known_names.SERIES) or self._find_labels()
        self.values = [] if hints.future else self.values or self._find_values()
        if hints.future and not self.known:
            found_columns = self.listed(range(self.width))
            raise FileError(
                f"{where}: no column is f.NAME or is listed by --regressors (found {found_columns})"
            )
        if len(self.values) > 1 and self.forecasts:
            raise FileError(
                f"{where}: f.NAME columns go with one column of values; name it with --value-column"
            )
        #: Whether the headings are just the fields of an entry.
        self.plain = all(key in ("series", "ts", "value", "") or key.startswith("f.") for key in self._keys)
        self._check_repeats(flagged)
        samples = [self.cells[place] for place in self.time]
        in_parts = self.time[1:] and not self._format
        self.time_parts = TimeParts.of([self._keys[i] for i in self.time], samples) if in_parts else None
        self._formatted_digits = bool(samples) and 2 * sum(plain_digits(c) != c for c in samples[0]) > len(
            samples[0]
        )
        #: The time zone that the file states.
        self.zone = next((stated[place].zone for place in self.time if place in stated), None)

    def spare(self) -> list[int]:
        """The columns that hold something and have no role."""
        return [i for i in self._free() if self.kinds[i] and not self._counts_frame(i)]

    def labels(self) -> list[int]:
        """The spare columns that could name series: those of text, and identifiers."""
        return [i for i in self.spare() if self.kinds[i] == "text" or self._is_identifier(i)]

    def numbered_labels(self) -> list[int]:
        """Other columns that could: those of whole numbers, but for the last column of values."""
        places = self.spare() + ([] if self._chosen else self.values[:-1])
        whole = [i for i in places if self.kinds[i] == "number" and not self._is_identifier(i)]
        return sorted(i for i in whole if not any("." in cell or "," in cell for cell in self.cells[i]))

    def possible_regressors(self) -> list[int]:
        """The spare columns that could say something of the steps after the last value."""
        return [i for i in self.spare() if self.kinds[i] == "number" or (self.cells[i] and self.is_flag(i))]

    def grouping(self) -> list[int]:
        """The columns before the values that are often blank, as if a cell held for the rows below it."""
        before = range(min([*self.values[-1:], len(self._leading)]))
        places = [i for i in before if self._leading[i] and 1.5 * len(self.cells[i]) <= self.sampled]
        return [
            i for i in places if self.kinds[i] != "number" or i not in self.values or self._holds_times(i)
        ]

    def is_settled(self, place: int) -> bool:
        """Whether a flag, or the heading of an entry's field, gives the column a role other than time."""
        fields = (*known_names.VALUE, *known_names.SERIES)
        return place in self._flagged_places or place in self.known or self._keys[place] in fields

    def keep_values(self, places: list[int]) -> None:
        """Unless that leaves none. Then a table whose first rows showed no number is refused."""
        shown = any(self.kinds[i] or self.is_settled(i) for i in self.values)
        if self.values and not (places or shown or self.known):
            self._refuse_no_values()
        self.values = places or self.values

    def is_flag(self, place: int) -> bool:
        return set(map(str.lower, self.cells[place])) <= {"0", "1", "true", "false"}

    def name_series_by(self, places: list[int]) -> None:
        self.series = self.series + places
        self.values = [place for place in self.values if place not in places]

    def key(self, place: int) -> str:
        return self._keys[place]

    def listed(self, places: Sequence[int]) -> str:
        names = ", ".join(repr(self.names[i][:40]) for i in places[:_LISTED])
        return names + ", ..." * (len(places) > _LISTED)

    def time_of(self, cells: CellBlock) -> Texts:
        """Each row's time as one text, from one column or several."""
        if not self.time_parts and not self._format:
            column = cells.column(self.time[0])
            return mapped(column, plain_digits) if self._formatted_digits else column
        parts, codes = combined([cells.column(place) for place in self.time])
        return texts_of(list(map(self.time_parts.join if self.time_parts else self._formatted, parts))).take(
            codes
        )

    def _formatted(self, parts: Sequence[str]) -> str:
        """Text that does not fit the format is marked, or it might be read in another way."""
        text = " ".join(parts).strip()
        return text and (by_format(text, self._format or "") or f"{text} (not {self._format})")

    def _check_repeats(self, flagged: list[int]) -> None:
        """Columns of values may share a heading, and are then told apart by their numbers."""
        for flag, places in (
            ("time", self.time),
            ("series", self.series),
            ("value", [*self.values, *self.known]),
        ):
            for place in places:
                name = self.names[place]
                if max(self._uses[name], self._uses[name.lower()] * known_names.is_known(name)) < 2:
                    continue
                twins = [i for i, other in enumerate(self.names) if other.lower() == name.lower()]
                wide = flag == "value" and len(self.values) > 1
                if (
                    not wide
                    and place not in flagged
                    and any(self.cells[i] != self.cells[place] for i in twins)
                ):
                    self._refuse_repeat(f"--{flag}-column", name, twins)
        for place in self.values if len(self.values) > 1 else ():
            if self._uses[self.names[place]] > 1:
                self.names[place] += f" (column {place + 1})"

    def _refuse_repeat(self, flag: str, name: str, places: list[int]) -> NoReturn:
        numbers = " and ".join(str(place + 1) for place in places[:_LISTED])
        how = (
            "Rename one"
            if known_names.is_forecast(name)
            else f"Choose by number, as in {flag} {places[0] + 1}"
        )
        also = ", and give --value-column for the values that go with it" * (flag == "--time-column")
        raise FileError(
            f"{self._where}: the column {name[:40]!r} appears twice, as columns {numbers}. {how}{also}"
        )

    def _has_numbers(self, place: int) -> bool:
        """Whether many cells of a column of text are numbers, or most are a number and one same word."""
        cells = self.cells[place]
        units = Counter(parts[1] for cell in cells if (parts := split_unit(cell)))
        return 2 * max(units.values(), default=0) > len(cells) or 4 * sum(map(is_number, cells)) > len(cells)

    def _numbers_rows(self, place: int) -> bool:
        """Whether it is the first column, and only counts from 0 or 1."""
        cells = self.cells[place]
        counts = any(cells == list(map(str, range(first, first + len(cells)))) for first in (0, 1))
        return place == 0 and len(cells) > 9 and counts

    def _is_counter(self, place: int) -> bool:
        """Whether it has a counter's heading, and even steps or whole numbers that differ or are in order."""
        if self._keys[place] not in known_names.LIKE_COUNTERS:
            return False
        numbers = np.array([float(number) for c in self.cells[place] if (number := read_number(c, "."))])
        steps, whole = np.diff(numbers), bool((numbers % 1 == 0).all())
        is_even = regularity(np.abs(steps)) > 0.9
        return len(numbers) == len(self.cells[place]) and (
            is_even or (whole and (in_order(numbers) or len(set(numbers)) == len(numbers)))
        )

    def _is_identifier(self, place: int) -> bool:
        """Whether a column's numbers are codes, not measurements.

        The signs are a heading such as `user_id`, repeats under one such as `lat` or `meter`, padding with
        zeros, or a number that never changes and is long or stands before the time.
        """
        cells, key = list(filter(is_number, self.cells[place])), self._keys[place]
        if self.kinds[place] != "number":
            return False
        if known_names.IDENTIFIER.fullmatch(key) or self._is_index(place):
            return True
        if known_names.PLACE.fullmatch(key):
            return 2 * len(set(cells)) <= len(cells)
        if not all(map(str.isdecimal, cells)):
            return False
        different, lengths = len(set(cells)), set(map(len, cells))
        padded = len(lengths) == 1 and any(cell[0] == "0" for cell in cells) and min(lengths) > 3
        repeats = 2 * different <= len(cells) and known_names.LIKE_LABEL.fullmatch(key)
        leads = place < min(self.time, default=0) < self.width - 1
        return bool(padded or repeats or (different == 1 < len(cells) and (min(lengths) > 5 or leads)))

    def _is_index(self, place: int) -> bool:
        return place in self._stated and self._stated[place].is_index

    def _counts_frame(self, place: int) -> bool:
        """Whether it is an index that pandas made itself."""
        return self._is_index(place) and self._keys[place] == "index" and self.kinds[place] == "number"

    def _free(self) -> list[int]:
        taken = {*self.time, *self.values, *self.series, *self.known}
        return [i for i in range(self.width) if i not in taken]

    def _flagged(self, flag: str, wanted: Sequence[str]) -> list[int]:
        places = []
        for name in wanted:
            if self.names.count(name) > 1:
                self._refuse_repeat(flag, name, [i for i, other in enumerate(self.names) if other == name])
            if name in self.names:
                places.append(self.names.index(name))
            elif known_names.key(name) in filter(None, self._keys):
                places.append(self._keys.index(known_names.key(name)))
            elif name.isdecimal() and 1 <= int(name) <= self.width:
                places.append(int(name) - 1)
            elif name != NO_COLUMN or flag == "--value-column":
                found = self.listed(range(self.width))
                raise FileError(f"{self._where}: {flag} {name!r} is not among the columns ({found})")
        return places

    def _named(
        self, names: Sequence[str], fits: Callable[[int], bool] = lambda _: True, always: str = ""
    ) -> list[int]:
        """The first unassigned column that has one of `names` and `fits`, as a list of one or none.

        Earlier names are preferred. A column named `always` is taken even if it does not fit.
        """
        free = self._free()
        return [i for name in names for i in free if self._keys[i] == name and (name == always or fits(i))][
            :1
        ]

    def _holds_times(self, place: int) -> bool:
        cells = self.cells[place]
        if self.kinds[place] != "number":
            return self.kinds[place] == "date"
        return all(is_date_in_digits(cell) for cell in cells if is_number(cell))

    def _find_time(self) -> list[int]:
        def fits(place: int) -> bool:
            any_number = self._keys[place] in ("timestamp", "ds", "date", "datetime", "epoch", "datum")
            any_number |= all(EXCEL_DATE.fullmatch(cell) for cell in self.cells[place])
            return self._holds_times(place) or (any_number and self.kinds[place] == "number")

        if self._format:
            return self._fitting_format()
        found = self._named(known_names.TIME, fits, "ts")
        found = found or [i for i in self._free() if self.kinds[i] == "date"][:1]
        timelike = [i for i in self._free() if known_names.LIKE_TIME.search(self._keys[i])]
        found = found or [i for i in timelike if self._holds_times(i) and len(self.cells[i][0]) > 5][:1]
        if not found:
            # Bare digits are taken for dates only in the first column, in order and beside other numbers.
            first, *others = [i for i in self._free() if self.kinds[i] == "number"] or [0]
            digits = list(filter(is_number, self.cells[first]))
            is_sorted = sorted(digits) in (digits, digits[::-1])
            return [first] if (others or self.values) and is_sorted and self._holds_times(first) else []
        if part_named(self._keys[found[0]]) == "year":
            found += self._parts_of_year()
            if part_named(self._keys[found[-1]]) not in ("day", "day of year"):
                return found
        elif not self.kinds[found[0]] or not all(map(_is_day, self.cells[found[0]])):
            return found
        clocks = [i for i in self._free() if i not in found and self._holds_clock(i, found)]
        found += clocks[:1]
        if clocks and part_named(self._keys[clocks[0]]) == "hour" and (minutes := self._part("minute")):
            found += minutes + self._part("second")
        return found

    def _fitting_format(self) -> list[int]:
        """The first column whose cells mostly fit `--time-format`."""
        for place in self._free():
            cells = self.cells[place][:20]
            if 2 * sum(bool(by_format(cell, self._format or "")) for cell in cells) > len(cells):
                return [place]
        raise FileError(
            f"{self._where}: no column fits --time-format {self._format!r}. For a time in several columns, "
            "give --time-column for each, and join their formats with spaces"
        )

    def _part(self, part: str) -> list[int]:
        """The column of numbers whose heading names this part of a time, such as "year", if any."""
        return self._named(known_names.PARTS[part], lambda place: self.kinds[place] == "number")

    def _parts_of_year(self) -> list[int]:
        month, day = self._named(known_names.PARTS["month"], self._holds_months), self._part("day")
        if month and day:
            return month + day
        finest = self._part("day of year") or day or self._part("week")
        coded = self._named(["period"], lambda i: all(map(_PERIOD.fullmatch, self.cells[i])))
        return finest or month or self._named(known_names.PARTS["quarter"]) or coded

    def _holds_months(self, place: int) -> bool:
        cells = self.cells[place]
        return 2 * sum(cell.isdigit() or cell.lower() in MONTHS for cell in cells) > len(cells) or names_part(
            cells, "month"
        )

    def _holds_clock(self, place: int, date: list[int]) -> bool:
        """Bare numbers count as hours, or as a day's equal parts, only by their heading."""
        key, cells = self._keys[place], self.cells[place]
        counts = part_named(key) == "hour" or key == "hhmm"
        if known_names.SLOT.fullmatch(key) and 2 * len(set(self.cells[date[-1]])) < len(cells):
            counts = len(set(cells)) > 20
        clocks = [cell for cell in cells if _CLOCK.fullmatch(cell) and (counts or not cell.isdigit())]
        placed = counts or key in known_names.CLOCK or place == date[-1] + 1
        return placed and 2 * len(clocks) > len(cells)

    def _find_labels(self) -> list[int]:
        return [
            i
            for i in self._free()
            if self._keys[i] in known_names.LABELS
            and self.cells[i]
            and len(set(self.cells[i])) < len(self.cells[i])
        ]

    def _find_values(self) -> list[int]:
        numeric = [i for i in self._free() if self.kinds[i] == "number"]
        if self._headed:
            others = (*known_names.COUNTERS, *known_names.TIME, *known_names.CALENDAR)
            named = [i for i in numeric if self._keys[i] not in others and (self._keys[i] or i)]
            named = [i for i in named if not (self._is_identifier(i) or self._is_counter(i))]
            named = named[len(named) > 1 and self._numbers_rows(named[0]) :]
            words = [i for i in self._free() if self.kinds[i] == "text"]
            # An export of Home Assistant may begin with a sensor that is only on or off.
            named = (
                named
                or list(filter(self._has_numbers, words))
                or [i for i in words if self._keys[i] == "state"]
            )
            # In a wide table, a series may start below the rows that were sampled.
            late = [
                i for i in self._free() if self._keys[i] and not self.kinds[i] and self._keys[i] not in others
            ]
            late = [i for i in late if not re.match("note|remark|comment|flag", self._keys[i])]
            late = [i for i in late if not known_names.IDENTIFIER.fullmatch(self._keys[i])]
            counters = [i for i in numeric if not self._is_index(i)]
            numeric = sorted(named + late) or counters[-1:] * bool(self.time)
        elif self.time:
            numeric = [i for i in numeric if i > min(self.time) or not self._is_identifier(i)] or numeric
        return numeric

    def check_values(self) -> None:
        """Raises `FileError` if the table does not show which columns hold them."""
        if not self.values and not self.known:
            self._refuse_no_values()
        if len(self.values) > 1 and not (self._headed or self._chosen or self.time):
            raise FileError(
                f"{self._where}: there are {len(self.values)} columns of numbers, but no header and no "
                "dates. Give --value-column with a column's number, --header-line if there is a header, or "
                "--separator ';' if commas are decimal marks"
            )

    def _refuse_no_values(self) -> NoReturn:
        found = self.listed(range(self.width))
        raise FileError(
            f"{self._where}: no column is named value or holds numbers (found {found})."
            " Name it with --value-column, or give --header-line or --separator if the table was not found"
        )


def _is_day(cell: str) -> bool:
    return ":" not in cell.removesuffix("00:00:00.000000").removesuffix("00:00:00")


def _usual_kind(cells: list[str]) -> str:
    kinds = Counter(map(kind, cells))
    return max(("date", "number", "text"), key=kinds.__getitem__) if cells else ""
