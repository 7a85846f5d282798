"""How earlier frames were read, so that later parts of the same table are read alike."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from aftercast.api.entries import name_of
from aftercast.files.layout.time_columns import TimeParts

#: So many tables are remembered: those whose frames came last.
MAX_TABLES = 64


@dataclass(frozen=True)
class FrameTable:
    """The frames that have the same headings, and were given with the same arguments. It is saved as JSON."""

    ts: list[str]
    values: list[str]
    #: The columns that name series. A list is added whenever a frame shows that more of them do.
    namings: list[list[str]]
    #: The columns that have had one value so far, or none. One that comes to name series keeps its entry.
    constant: dict[str, str | None] = field(default_factory=dict)
    #: The column of values that was the only one when labels were first used. Names leave out its heading.
    only_value: str | None = None
    day_first: bool | None = None
    #: How the columns of times are joined, if one of them numbers the equal parts of a day.
    day_parts: TimeParts | None = None

    @classmethod
    def of(cls, ts: list[str], values: list[str], labels: list[str]) -> Self:
        return cls(ts, values, [labels], only_value=_only(values))

    @property
    def labels(self) -> list[str]:
        return self.namings[-1]

    def named_by(self, labels: list[str]) -> Self:
        """The table once these columns, which include its present labels, name its series."""
        values = [column for column in self.values if column not in labels]
        only_value = self.only_value if self.labels else _only(values)
        return replace(self, values=values, namings=[*self.namings, labels], only_value=only_value)

    def without_constants(self, columns: Iterable[str]) -> Self:
        dropped = set(columns) - set(self.labels)
        return replace(self, constant={c: cell for c, cell in self.constant.items() if c not in dropped})

    def name_parts(self, cells: Sequence[object], column: str, heading: Sequence[object]) -> list[object]:
        """For a row with these cells as its labels, the parts of the name of its series in `column`.

        A series that began while a label had only one value keeps its name, which lacks that label.
        """
        row = dict(zip(self.labels, cells, strict=True))
        for naming in self.namings:
            others = (label for label in row if label not in naming)
            if all(row[c] is not None and name_of(row[c]) == self.constant.get(c) for c in others):
                break
        unnamed = naming and (column == self.only_value or not self.values)
        return [*(row[label] for label in naming), *(() if unnamed else heading)]

    def shortened(self, name: str) -> str:
        """The name that a series has kept, given the one with all of its labels."""
        cells = name.split("/", len(self.labels) - 1)
        if len(cells) != len(self.labels) or self.only_value is None:
            return name
        return "/".join(map(str, self.name_parts(cells, self.only_value, [self.only_value])))


#: By their headings and arguments, the latest last. Such a dict is replaced, and never changed.
FrameTables = dict[str, FrameTable]


def with_table(tables: FrameTables, key: str, table: FrameTable) -> FrameTables:
    others = [(other, tables[other]) for other in tables if other != key]
    return dict([*others, (key, table)][-MAX_TABLES:])


def _only(values: list[str]) -> str | None:
    return values[0] if len(values) == 1 else None
