"""A bounded account of a file's rejected rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from aftercast.entries.batch import Refusal

#: How many line numbers are kept for each reason.
EXAMPLES = 5


@dataclass(slots=True)
class Group:
    """The rows rejected for one reason: the first one's message, and the first few lines."""

    message: str
    count: int = 0
    lines: list[int] = field(default_factory=list)


@dataclass(slots=True)
class Rejections:
    by_reason: dict[str, Group] = field(default_factory=dict)

    def __len__(self) -> int:
        return sum(group.count for group in self.by_reason.values())

    def add(self, by_line: Mapping[int, Refusal]) -> None:
        for line, (reason, message) in sorted(by_line.items()):
            self.add_group(reason, Group(message, 1, [line]))

    def add_group(self, reason: str, more: Group) -> None:
        group = self.by_reason.setdefault(reason, Group(more.message))
        group.count += more.count
        group.lines += more.lines[: EXAMPLES - len(group.lines)]
