"""A series' alert state: the parts of its block that say what has been announced, and what a check has found.

A replay cannot work these out, since it checks no limits, and the tolerance may have changed since. So the
journal carries them beside its rows, which takes tens of bytes where a snapshot takes up to megabytes.
"""

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.state.anomalies import warning
from aftercast.engine.state.stored_layout import ANNOUNCED_PART, FLAG_PART, StoredLayout
from aftercast.entries.batch import AlertState

PARTS = (FLAG_PART, ANNOUNCED_PART, warning.PART)


def read(block: Floats, layout: StoredLayout) -> AlertState:
    return {
        part: block[layout.span(part)].astype("<f8").tobytes() for part in PARTS if part in layout.offsets
    }


def write(block: Floats, layout: StoredLayout, state: AlertState) -> None:
    """As with a snapshot, a part is left out if the series' profile no longer has it."""
    for part in PARTS:
        if part in layout.offsets and (cells := block[layout.span(part)]).nbytes == len(state.get(part, b"")):
            cells[:] = np.frombuffer(state[part], "<f8")
