"""Which of a table's columns hold its times, values, series names, outside forecasts and regressors."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NoReturn

import numpy as np

from aftercast.entries.batch import FORECAST, REGRESSOR
from aftercast.entries.fields import regressor_columns
from aftercast.files import FileError
from aftercast.files.arrays import Texts, combined, mapped, texts_of
from aftercast.files.formats.cells import CellBlock, Stated
from aftercast.files.hints import NO_COLUMN, Hints
from aftercast.files.layout.first_cells import MOST_LISTED, FirstCells
from aftercast.files.layout.time_columns import TimeParts, in_order, regularity
from aftercast.files.layout.time_guesses import TimeGuess, guess_times, holds_times
from aftercast.files.spelling import known_names
from aftercast.files.spelling.dates import by_format, plain_digits
from aftercast.files.spelling.numbers import is_number, read_number, split_unit

_NOT_VALUES = {*known_names.COUNTERS, *known_names.TIME, *known_names.CALENDAR}
_NEVER_LATE = re.compile(f"note|remark|comment|flag|({known_names.IDENTIFIER.pattern})$")


class Columns(FirstCells):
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
        """Without `time`, the likeliest guess is taken."""
        super().__init__(names, sample, stated)
        self._where, self.has_header = where, names is not None
        self._stated, self._format, self._is_frame = stated, hints.time_format, hints.frame
        self._leading = [bool(cell) for cell in sample[0][: self.width]]
        self._uses = Counter(
            name.lower() if known_names.is_known(name) and name[1:2] != "." else name for name in self.names
        )
        self.time = self._flagged("--time-column", hints.time_column)
        self.values = self._flagged("--value-column", hints.value_column)
        for_all = hints.future and set(self.keys).isdisjoint(map(known_names.key, hints.series_column))
        self.series = self._flagged("--series-column", () if for_all else hints.series_column)
        self._chosen = bool(self.values)
        self._flagged_places = flagged = self.time + self.values + self.series
        self.forecasts = [i for i, key in enumerate(self.keys) if key.startswith("f.") and i not in flagged]
        found = regressor_columns(self.names, hints.regressors).items()
        #: The columns of an entry's further fields, and those fields' names.
        self.known = {i: FORECAST + self.names[i][2:] for i in self.forecasts}
        self.known |= {self.names.index(heading): REGRESSOR + name for name, heading in found}
        if twice := [place for place in flagged if place in self.known]:
            raise FileError(f"{where}: {self.listed(twice)} is a regressor, and cannot have another role")
        usual = self.headed(known_names.VALUE, self._free())
        usual = [
            i for i in usual if self.keys[i] == "value" or self.kinds[i] != "text" or self._has_numbers(i)
        ]
        self.values = self.values or usual[:1]
        if not hints.time_column:
            self.time = next(self._time_guesses()).places if time is None else list(time)
            if self._format and not self.time:
                raise FileError(
                    f"{where}: no column fits --time-format {self._format!r}. For a time in several columns, "
                    "give --time-column for each, and join their formats with spaces"
                )
        if NO_COLUMN not in hints.series_column:
            self.series = (
                self.series or self.headed(known_names.SERIES, self._free())[:1] or self._find_labels()
            )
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
        self.plain = all(key in ("series", "ts", "value", "") or key.startswith("f.") for key in self.keys)
        self._check_repeats(flagged)
        samples = [self.cells[place] for place in self.time]
        in_parts = self.time[1:] and not self._format
        self.time_parts = TimeParts.of([self.keys[i] for i in self.time], samples) if in_parts else None
        first = samples[0] if samples else []
        self._formatted_digits = 2 * sum(plain_digits(cell) != cell for cell in first) > len(first)
        #: The time zone that the file states.
        self.zone = next((stated[place].zone for place in self.time if place in stated), None)

    def other_times(self) -> list[TimeGuess]:
        """The guesses that are more than a part of this time, and would leave some numbers as values."""
        numeric = {*self.values, *self.known, *(i for i in range(self.width) if self.kinds[i] == "number")}
        numeric -= {place for place in self.series if self._is_settled(place)}
        guesses = {frozenset(guess.places): guess for guess in self._time_guesses()}.items()
        return [guess for places, guess in guesses if places - set(self.time) and numeric - places]

    def _time_guesses(self) -> Iterator[TimeGuess]:
        return guess_times(self, [i for i in range(self.width) if not self._is_settled(i)], self._format)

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
            i for i in places if self.kinds[i] != "number" or i not in self.values or holds_times(self, i)
        ]

    def _is_settled(self, place: int) -> bool:
        """Whether a flag, or the heading of an entry's field, gives the column a role other than time."""
        key = self.keys[place]
        is_field = key in known_names.VALUE or (key in known_names.SERIES and self.kinds[place] != "date")
        return is_field or place in self._flagged_places or place in self.known

    def keep_values(self, places: list[int]) -> None:
        """Unless that leaves none. Then a table whose first rows showed no number is refused."""
        shown = any(self.kinds[i] or self._is_settled(i) for i in self.values)
        if self.values and not (places or shown or self.known):
            self._refuse_no_values()
        self.values = places or self.values

    def is_flag(self, place: int) -> bool:
        return set(map(str.lower, self.cells[place])) <= {"0", "1", "true", "false"}

    def name_series_by(self, places: list[int]) -> None:
        self.series = self.series + places
        self.values = [place for place in self.values if place not in places]

    def time_of(self, cells: CellBlock) -> Texts:
        """Each row's time as one text, from one column or several."""
        if not self.time_parts and not self._format:
            column = cells.column(self.time[0])
            return mapped(column, plain_digits) if self._formatted_digits else column
        parts, codes = combined([cells.column(place) for place in self.time])
        join = self.time_parts.join if self.time_parts else self._formatted
        return texts_of(list(map(join, parts))).take(codes)

    def _formatted(self, parts: Sequence[str]) -> str:
        """Text that does not fit the format is marked, or it might be read in another way."""
        text = " ".join(parts).strip()
        return text and (by_format(text, self._format or "") or f"{text} (not {self._format})")

    def _check_repeats(self, flagged: list[int]) -> None:
        """Columns of values may share a heading, and are then told apart by their numbers."""
        roles = {"time": self.time, "series": self.series, "value": [*self.values, *self.known]}
        for flag, places in roles.items():
            for place in places:
                name = self.names[place]
                if max(self._uses[name], self._uses[name.lower()] * known_names.is_known(name)) < 2:
                    continue
                twins = [i for i, other in enumerate(self.names) if other.lower() == name.lower()]
                wide = flag == "value" and len(self.values) > 1
                differ = not wide and any(self.cells[i] != self.cells[place] for i in twins)
                if differ and place not in flagged:
                    self._refuse_repeat(f"--{flag}-column", name, twins)
        for place in self.values if len(self.values) > 1 else ():
            if self._uses[self.names[place]] > 1:
                self.names[place] += f" (column {place + 1})"

    def _refuse_repeat(self, flag: str, name: str, places: list[int]) -> NoReturn:
        numbers = " and ".join(str(place + 1) for place in places[:MOST_LISTED])
        how = f"Choose by number, as in {flag} {places[0] + 1}"
        how = "Rename one" if known_names.is_forecast(name) else how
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
        if self._is_frame:
            return self.keys[place] in known_names.LIKE_COUNTERS
        if self.keys[place] not in (*known_names.LIKE_COUNTERS, "record"):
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
        zeros, or a long number that never changes.
        """
        cells, key = list(filter(is_number, self.cells[place])), self.keys[place]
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
        return bool(padded or repeats or (different == 1 < len(cells) and min(lengths) > 5))

    def _is_index(self, place: int) -> bool:
        return place in self._stated and self._stated[place].is_index

    def _counts_frame(self, place: int) -> bool:
        """Whether it is an index that pandas made itself."""
        return self._is_index(place) and self.keys[place] == "index" and self.kinds[place] == "number"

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
            elif known_names.key(name) in filter(None, self.keys):
                places.append(self.keys.index(known_names.key(name)))
            elif name.isdecimal() and 1 <= int(name) <= self.width:
                places.append(int(name) - 1)
            elif name != NO_COLUMN or flag == "--value-column":
                found = self.listed(range(self.width))
                raise FileError(f"{self._where}: {flag} {name!r} is not among the columns ({found})")
        return places

    def _find_labels(self) -> list[int]:
        usual = sorted(self.headed(known_names.LABELS, self._free()))
        return [i for i in usual if len(set(self.cells[i])) < len(self.cells[i])]

    def _find_values(self) -> list[int]:
        free = self._free()
        numeric = [i for i in free if self.kinds[i] == "number"]
        if not self.has_header:
            first = min(self.time, default=-1)
            return [i for i in numeric if i > first or not self._is_identifier(i)] or numeric
        headed = [i for i in free if self.keys[i] not in _NOT_VALUES and (self.keys[i] or i)]
        found = [i for i in headed if self.kinds[i] == "number"]
        found = [i for i in found if not (self._is_identifier(i) or self._is_counter(i))]
        if len(found) > 1 and self._numbers_rows(found[0]):
            del found[0]
        words = [i for i in free if self.kinds[i] == "text"]
        # An export of Home Assistant may begin with a sensor that is only on or off.
        found = found or list(filter(self._has_numbers, words)) or self.headed(["state"], words)
        # In a wide table, a series may start below the rows that were sampled.
        late = [i for i in headed if self.keys[i] and not (self.kinds[i] or _NEVER_LATE.match(self.keys[i]))]
        last = [i for i in numeric if not self._is_index(i)][-1:] if self.time else []
        return sorted(found + late) or last

    def check_values(self) -> None:
        """Raises `FileError` if the table does not show which columns hold them."""
        if not self.values and not self.known:
            self._refuse_no_values()
        if len(self.values) > 1 and not (self.has_header or self._chosen or self.time):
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
