"""A series' alert state: the parts of its block that say what has been announced, and what a check has found.

A replay cannot work these out, since it checks no limits, and the tolerance may have changed since. So the
journal carries them beside its rows, which takes tens of bytes where a snapshot takes up to megabytes.
"""

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.parts.anomalies import episode, warning
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.stored_layout import Part, StoredLayout
from aftercast.entries.batch import AlertState

#: One cell, which is 1 while the series is over its tolerance.
FLAG_PART = "over tolerance"
#: The flag of the episode whose start has been announced, and not yet its end.
ANNOUNCED_PART = "announced episode"
PARTS = (FLAG_PART, ANNOUNCED_PART, warning.PART)


def lay_out(layout: Layout) -> None:
    if layout.profile.tolerance:
        layout.add_part(Part(FLAG_PART, 1))
    if "anomaly" in layout.profile.alerts:
        layout.add_part(Part(ANNOUNCED_PART, episode.FLAG_CELLS))
    if layout.profile.limit:
        layout.add_part(Part(warning.PART, warning.CELLS))


def read(block: Floats, layout: StoredLayout) -> AlertState:
    return {
        part: block[layout.span(part)].astype("<f8").tobytes() for part in PARTS if part in layout.offsets
    }


def write(block: Floats, layout: StoredLayout, state: AlertState) -> None:
    """As with a snapshot, a part is left out if the series' profile no longer has it."""
    for part in PARTS:
        if part in layout.offsets and (cells := block[layout.span(part)]).nbytes == len(state.get(part, b"")):
            cells[:] = np.frombuffer(state[part], "<f8")
