"""A bounded account of a file's rejected values."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from operator import itemgetter

from aftercast.entries.batch import Refusal

#: How many line numbers are kept for each reason.
EXAMPLES = 5


@dataclass(slots=True)
class Group:
    """The values rejected for one reason: the first one's message, and the first few lines."""

    message: str
    count: int = 0
    lines: list[int] = field(default_factory=list)


@dataclass(slots=True)
class Rejections:
    by_reason: dict[str, Group] = field(default_factory=dict)

    def __len__(self) -> int:
        return sum(group.count for group in self.by_reason.values())

    def add(self, refused: Iterable[tuple[int, Refusal]]) -> None:
        """Each with its line. A line can have several values."""
        for line, (reason, message) in sorted(refused, key=itemgetter(0)):
            self.add_group(reason, Group(message, 1, [line]))

    def add_group(self, reason: str, more: Group) -> None:
        group = self.by_reason.setdefault(reason, Group(more.message))
        group.count += more.count
        if len(group.lines) < EXAMPLES:
            group.lines = list(dict.fromkeys(group.lines + more.lines))[:EXAMPLES]
