"""Which forecasts a distance keeps until their value comes, and so learns from.

Keeping all would take memory in proportion to the square of the horizon. Errors that overlap tell little more
than one of them does, so a distance cuts the ticks into strides of about a quarter of its length, and keeps
the forecast for one tick in each. Which one varies, so that no cycle in the series falls in step with it.
"""

from typing import NamedTuple

from aftercast.compiled.kernel import helper

#: Strides in a distance. Distances up to this keep every forecast.
STRIDES = 4
#: 2¹⁶ over the golden ratio, whose multiples spread most evenly.
GOLDEN = 40503


class Sampling(NamedTuple):
    """A distance learns from one tick in each `stride`, and has a ring of `slots`, one for each `spacing`."""

    stride: int
    spacing: int
    slots: int


def sampling(ahead: int, keep_all: bool = False) -> Sampling:
    """`keep_all` makes room for every forecast, and learns from the same ones."""
    stride = -(-ahead // STRIDES)
    spacing = 1 if keep_all else stride
    return Sampling(stride, spacing, 1 + -(-(ahead - 1) // spacing))


@helper
def is_sampled(tick: int, stride: int) -> bool:
    return stride == 1 or tick % stride == ((tick // stride & 0xFFFF) * GOLDEN & 0xFFFF) * stride >> 16
