"""Which of a table's columns hold its times, values, series names and outside forecasts."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

from aftercast.files import FileError, known_names
from aftercast.files.dates import MONTHS, is_date_in_digits
from aftercast.files.header_row import kind
from aftercast.files.hints import Hints
from aftercast.files.numbers import is_number

_LISTED = 8
_CLOCK = re.compile(r"\d\d?(:\d\d.*| ?[ap]m)?", re.IGNORECASE)


class Columns:
    """The columns in each role, chosen by the flags, or else by their names, or else by the first rows."""

    def __init__(self, names: list[str] | None, sample: list[list[str]], hints: Hints, where: str) -> None:
        self.width = len(names) if names else Counter(map(len, sample)).most_common(1)[0][0]
        self._where, self._headed = where, names is not None
        given = names or [""] * self.width
        self.names = [name or f"column {place}" for place, name in enumerate(given, 1)]
        self._keys = [
            "f." + name[2:] if known_names.is_forecast(name) else known_names.key(name) for name in given
        ]
        self._cells = [[c for row in sample if i < len(row) and kind(c := row[i])] for i in range(self.width)]
        self._kinds = [_usual_kind(cells) for cells in self._cells]
        self.time = self._flagged("--time-column", hints.time_column)
        self.values = self._flagged("--value-column", hints.value_column)
        self.series = self._flagged("--series-column", hints.series_column)
        flagged = self.time + self.values + self.series
        self.forecasts = [i for i, key in enumerate(self._keys) if key.startswith("f.") and i not in flagged]
        self.values = self.values or self._named(
            known_names.VALUE, lambda i: self._kinds[i] != "text", "value"
        )
        self.time = self.time or self._find_time()
        self.series = self.series or self._named(known_names.SERIES) or self._find_labels()
        self.values = self.values or self._find_values()
        if len(self.values) > 1 and self.forecasts:
            raise FileError(
                f"{where}: f.NAME columns go with one column of values; name it with --value-column"
            )
        spelt = [
            name.lower() if known_names.is_known(name) and name[1:2] != "." else name for name in self.names
        ]
        uses = Counter(spelt)
        for place in self.values + self.forecasts + self.time + self.series:
            if uses[spelt[place]] > 1 and place not in flagged:
                raise FileError(f"{where}: the column {self.names[place][:40]!r} appears twice")

    def spare(self) -> list[int]:
        """The columns that hold something and have no role."""
        return [i for i in self._free() if self._cells[i]]

    def labels(self) -> list[int]:
        """The spare columns that could name series."""
        return [i for i in self.spare() if self._kinds[i] == "text"]

    def listed(self, places: Sequence[int]) -> str:
        names = ", ".join(repr(self.names[i][:40]) for i in places[:_LISTED])
        return names + ", ..." * (len(places) > _LISTED)

    def time_of(self, cells: list[str]) -> str:
        """A row's time as one text, from one column or several."""
        if len(self.time) == 1:
            return cells[self.time[0]]
        parts = [cells[i] for i in self.time]
        if not any(parts):
            return ""
        if not (len(parts[0]) == 4 and parts[0].isdigit()):
            return f"{parts[0]} {parts[1]}{':00' * parts[1].isdigit()}".strip()
        if self._keys[self.time[1]] == "quarter" and parts[1].isdigit():
            return f"{parts[0]}-Q{parts[1]}"
        day, clock = "-".join(parts[:3]), [part.zfill(2) for part in parts[3:]]
        return f"{day} {':'.join(clock)}{':00' * (len(clock) == 1 and clock[0].isdigit())}".strip()

    def _free(self) -> list[int]:
        taken = {*self.time, *self.values, *self.series, *self.forecasts}
        return [i for i in range(self.width) if i not in taken]

    def _flagged(self, flag: str, wanted: Sequence[str]) -> list[int]:
        places = []
        for name in wanted:
            if name in self.names:
                places.append(self.names.index(name))
            elif known_names.key(name) in filter(None, self._keys):
                places.append(self._keys.index(known_names.key(name)))
            elif name.isdecimal() and 1 <= int(name) <= self.width:
                places.append(int(name) - 1)
            else:
                found = self.listed(range(self.width))
                raise FileError(f"{self._where}: {flag} {name!r} is not among the columns ({found})")
        return places

    def _named(
        self, names: Sequence[str], fits: Callable[[int], bool] = lambda _: True, always: str = ""
    ) -> list[int]:
        """The free column with the earliest of `names` that `fits`, if any. The name `always` need not."""
        free = self._free()
        return [i for name in names for i in free if self._keys[i] == name and (name == always or fits(i))][
            :1
        ]

    def _holds_times(self, place: int) -> bool:
        cells = self._cells[place]
        if self._kinds[place] != "number":
            return self._kinds[place] == "date"
        return all(is_date_in_digits(cell) for cell in cells if is_number(cell))

    def _find_time(self) -> list[int]:
        def fits(place: int) -> bool:
            any_number = self._keys[place] in ("timestamp", "ds", "date", "datetime", "epoch", "datum")
            return self._holds_times(place) or (any_number and self._kinds[place] == "number")

        found = self._named(known_names.TIME, fits, "ts")
        found = found or [i for i in self._free() if self._kinds[i] == "date"][:1]
        if not found:
            # Bare digits are taken for dates only in the first column, in order and beside other numbers.
            first, *others = [i for i in self._free() if self._kinds[i] == "number"] or [0]
            digits = list(filter(is_number, self._cells[first]))
            in_order = sorted(digits) in (digits, digits[::-1])
            return [first] if (others or self.values) and in_order and self._holds_times(first) else []
        if self._keys[found[0]] == "year":
            found += self._named(["month"], self._holds_months) or self._named(["quarter"])
            for name in ("day", "hour", "minute", "second"):
                if len(found) == 1 or not (part := self._named([name])):
                    break
                found += part
        elif self._kinds[found[0]] and not any(":" in cell for cell in self._cells[found[0]]):
            clocks = [i for i in self._free() if i != found[0] and self._holds_clock(i, found[0])]
            found += clocks[:1]
        return found

    def _holds_months(self, place: int) -> bool:
        cells = self._cells[place]
        return 2 * sum(cell.isdigit() or cell.lower() in MONTHS for cell in cells) > len(cells)

    def _holds_clock(self, place: int, date: int) -> bool:
        named = self._keys[place] in known_names.CLOCK
        clocks = [c for c in self._cells[place] if _CLOCK.fullmatch(c)]
        clocks = [c for c in clocks if self._keys[place] == "hour" or not c.isdigit()]
        return (named or place == date + 1) and 2 * len(clocks) > len(self._cells[place])

    def _find_labels(self) -> list[int]:
        return [
            i
            for i in self._free()
            if self._keys[i] in known_names.LABELS
            and self._cells[i]
            and len(set(self._cells[i])) < len(self._cells[i])
        ]

    def _find_values(self) -> list[int]:
        numeric = [i for i in self._free() if self._kinds[i] == "number"]
        if self._headed:
            others = (*filter(None, known_names.COUNTERS), *known_names.TIME)
            named = [i for i in numeric if self._keys[i] not in others and (self._keys[i] or i)]
            # In a wide table, a series may start below the rows that were sampled.
            late = [
                i
                for i in self._free()
                if self._keys[i] and not self._cells[i] and self._keys[i] not in others
            ]
            late = [i for i in late if not re.match("note|remark|comment|flag", self._keys[i])]
            numeric = sorted(named + late) if named else numeric[-1:] * bool(self.time)
        elif len(numeric) > 1 and not self.time:
            raise FileError(
                f"{self._where}: there are {len(numeric)} columns of numbers, but no header and no dates. "
                "Give --value-column with a column's number, or --separator ';' if commas are decimal marks"
            )
        if not numeric and not self.forecasts:
            found = self.listed(range(self.width))
            raise FileError(
                f"{self._where}: no column is named value or holds numbers (found {found})."
                " Name it with --value-column, or give --separator if the columns were not told apart"
            )
        return numeric


def _usual_kind(cells: list[str]) -> str:
    kinds = Counter(map(kind, cells))
    return max(("date", "number", "text"), key=kinds.__getitem__) if cells else ""
