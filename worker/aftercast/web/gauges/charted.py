"""Which series have metrics of their own."""

from collections.abc import Callable, Iterable
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from aftercast.engine.survey import SeriesSurvey


class Charted:
    """Gives `most` places to series, first come first served.

    A silent series lends its place to one that is sending, and has it back if it returns. Up to `most`
    such claims are remembered.
    """

    def __init__(self, most: int, survey: Callable[[Iterable[str]], SeriesSurvey]) -> None:
        self._most, self._survey = most, survey
        #: Those that have or had a place, in the order in which they got it.
        self._holders: list[str] = []

    def choose(self, candidates: SeriesSurvey, wanted: Callable[[str], object], now: float) -> list[str]:
        """In this order: holders that are sending, newcomers that are, silent holders, silent newcomers."""
        held = self._survey(filter(wanted, self._holders))
        due = dict(zip(held.names, held.silent_from.tolist(), strict=True))
        holders = [name for name in self._holders if name in due]
        chosen = [name for name in holders if not due[name] < now][: self._most]
        silent = sorted((name for name in holders if due[name] < now), key=due.__getitem__, reverse=True)

        def newcomers(among: NDArray[np.bool_]) -> list[str]:
            if not (room := self._most - len(chosen)):
                return []
            rows = np.flatnonzero(among)
            rows = rows[np.argsort(candidates.arrivals[rows], kind="stable")]
            names = filter(wanted, map(candidates.names.__getitem__, rows.tolist()))
            return list(islice((name for name in names if name not in due), room))

        is_silent = candidates.silent_from < now
        chosen += newcomers(~is_silent)
        chosen += silent[: self._most - len(chosen)]
        chosen += newcomers(is_silent)
        kept = {*chosen, *silent[: self._most]}
        self._holders = [name for name in dict.fromkeys(holders + chosen) if name in kept]
        return chosen
