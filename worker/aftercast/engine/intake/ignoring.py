"""An engine's ignored spans, and which observations they cover."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from fnmatch import translate
from functools import lru_cache
from math import isnan

import numpy as np

from aftercast.engine.profile import Profile
from aftercast.entries.batch import Batch
from aftercast.entries.corrections import FURTHEST_OFFSET, IGNORED_FIELD, MAX_SPANS, Span, instant
from aftercast.entries.duration import Step
from aftercast.entries.grid import StepGrid

#: Instants in ascending order, at which ignoring starts and ends in turn.
Edges = tuple[float, ...]
#: So many series' edges are remembered.
REMEMBERED = 1 << 17


class IgnoredSpans:
    """They never change, so what they mean for a series is worked out once."""

    def __init__(
        self, spans: Iterable[Span], profile_of: Callable[[str], Profile | None], sums: bool = False
    ) -> None:
        """With `sums`, every value is the total of its step, as a bucket's is."""
        self.spans = tuple(sorted(set(spans), key=Span.order))
        self._profile_of, self._sums = profile_of, sums
        self._by_match = defaultdict[str, list[Span]](list)
        for span in self.spans:
            self._by_match[span.match].append(span)
        self._globs = {
            glob: re.compile(translate(glob)).match for glob in self._by_match if set(glob) & set("*?[")
        }
        self._edges = lru_cache(REMEMBERED)(lambda series: self._shared(*self._matched(series)))
        self._shared = lru_cache(MAX_SPANS)(_edges_of)

    def __len__(self) -> int:
        return len(self.spans)

    def adding(self, span: Span, now: float) -> "IgnoredSpans":
        """At the limit, the span that ended first makes room, if it has by `now`. Raises `ValueError`."""
        spans = set(self.spans)
        if span not in spans and len(spans) >= MAX_SPANS:
            oldest = min(self.spans, key=lambda other: instant(other.end))
            if not instant(oldest.end) + FURTHEST_OFFSET * (not oldest.end.endswith("Z")) <= now:
                raise ValueError(f"there are already {MAX_SPANS:,} ignored spans, and none has ended")
            spans.remove(oldest)
        return self.only(spans | {span})

    def without(self, span: Span) -> "IgnoredSpans":
        return self.only(set(self.spans) - {span})

    def only(self, spans: Iterable[Span]) -> "IgnoredSpans":
        return IgnoredSpans(spans, self._profile_of, self._sums)

    def edges(self, series: str) -> Edges:
        return self._edges(series)

    def stretches(self, series: str) -> list[list[float]]:
        """The series' spans, joined where they meet, as starts and ends in epoch milliseconds."""
        return list((np.reshape(self._edges(series), (-1, 2)) / 1000).tolist())

    def covers(self, series: str, time: float) -> bool:
        return not isnan(time) and bisect_right(self._edges(series), time) % 2 == 1

    def rows_in(self, batch: Batch) -> list[int]:
        """The observations that are covered. One without a time goes by its arrival."""
        times = np.where(np.isnan(batch.ts), 1000 * batch.arrival, batch.ts)
        times[np.isnan(batch.value)] = np.nan
        found = zip(map(self._edges, batch.series), times.tolist(), strict=True)
        # NaN sorts after every edge.
        return [row for row, (edges, time) in enumerate(found) if edges and bisect_right(edges, time) & 1]

    def _matched(self, series: str) -> tuple[tuple[Span, ...], str | None, Step | None]:
        """The series' spans, its zone, and its step if each value is the total of one."""
        matches = (series, *(glob for glob, fits in self._globs.items() if fits(series)))
        spans = tuple(span for match in matches for span in self._by_match.get(match, ()))
        if not (spans and (profile := self._profile_of(series))):
            return (), None, None
        return spans, profile.timezone, Step.parse(profile.step) if profile.bucket or self._sums else None


def _edges_of(spans: tuple[Span, ...], zone: str | None, step: Step | None) -> Edges:
    """A total is spoilt by any part of its step, so a span reaches back to that step's start."""
    edges: list[float] = []
    for start, end in sorted((instant(span.start, zone), instant(span.end, zone)) for span in spans):
        if step and start < end:
            grid = StepGrid(step, zone)
            start = grid.start(grid.number(int(start)))
        if edges and start <= edges[-1]:
            edges[-1] = max(edges[-1], end)
        elif start < end:
            edges += start, end
    return tuple(edges)


def marked_rows(entries: Batch, sources: Sequence[int]) -> list[int]:
    """The observations that the journal has marked as ignored. `sources` has each one's row of `entries`."""
    marks = {
        name
        for name in set().union(*entries.known.values())
        if re.fullmatch(IGNORED_FIELD + "[0-9]{1,9}", name)
    }
    rows = []
    for row, known in entries.known.items() if marks else ():
        for name in sorted(marks & known.keys()):
            found = bisect_right(sources, row - 1) + int(name.removeprefix(IGNORED_FIELD))
            rows += [found] * (found < len(sources) and sources[found] == row)
    return rows
