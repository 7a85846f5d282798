"""A table's headings and first cells, by column. Its columns' roles are judged from these."""

from collections import Counter
from collections.abc import Mapping, Sequence

from aftercast.files.formats.cells import Stated
from aftercast.files.layout.header_row import kind
from aftercast.files.spelling import known_names

MOST_LISTED = 8


class FirstCells:
    def __init__(self, names: list[str] | None, sample: list[list[str]], stated: Mapping[int, Stated]):
        self.width = len(names) if names else Counter(map(len, sample)).most_common(1)[0][0]
        self.sampled = len(sample)
        given = [name.replace("\xa0", " ") for name in names or [""] * self.width]
        self.names = [name or f"column {place}" for place, name in enumerate(given, 1)]
        #: The headings, without their letter case and punctuation.
        self.keys = [
            "f." + name[2:] if known_names.is_forecast(name) else known_names.key(name) for name in given
        ]
        #: By column: its first cells that are not missing, and their usual kind.
        self.cells = [[c for row in sample if i < len(row) and kind(c := row[i])] for i in range(self.width)]
        self.kinds = [_usual_kind(cells) for cells in self.cells]
        for place, own in stated.items():
            self.kinds[place] = self.kinds[place] or own.kind * (own.kind != "number")

    def headed(self, keys: Sequence[str], places: Sequence[int]) -> list[int]:
        """Those of the columns that have one of these headings, in the order of the headings."""
        return sorted((i for i in places if self.keys[i] in keys), key=lambda i: keys.index(self.keys[i]))

    def listed(self, places: Sequence[int]) -> str:
        names = ", ".join(repr(self.names[i][:40]) for i in places[:MOST_LISTED])
        return names + ", ..." * (len(places) > MOST_LISTED)


def _usual_kind(cells: list[str]) -> str:
    kinds = list(map(kind, cells))
    return max(("date", "number", "text"), key=kinds.count) if cells else ""
