"""What `bucket` and `grace` have in common: a series' entries wait in its block, and become observations
when a later entry says that their time has passed. No timer is involved.
"""

from typing import NamedTuple, Protocol

from aftercast.compiled.arrays import Floats
from aftercast.engine.clock import clock
from aftercast.engine.state.header import CLOCK
from aftercast.entries.batch import Known, Refusal


class Reading(NamedTuple):
    """One series' entry or observation. The time is in microseconds, and it or the value may be NaN."""

    time: float
    value: float
    known: Known | None = None


class Gatherer(Protocol):
    """Reads and writes one part in the blocks of one layout."""

    #: The most observations that one entry can release.
    most_released: int

    def add(self, block: Floats, entry: Reading) -> list[Reading] | Refusal:
        """Take in an entry, and return the observations that it releases."""

    def count(self, block: Floats) -> int:
        """The entries that wait."""

    def sound(self, block: Floats) -> bool:
        """Whether stored cells are such as `add` writes."""


def last_time(block: Floats) -> float | None:
    """The latest time that the step has been given, which may have been under other settings."""
    return float(block[CLOCK + clock.LAST]) if block[CLOCK + clock.TIMED] else None
