"""The three highest peaks that a signal has had. They stand in for its tail, whatever shape that has.

A peak is entered only once it has passed, so a departure that builds up is judged by what came before it.
"""

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells

FIRST, SECOND, THIRD, RISING = range(4)

#: The highest peak's share in the height to beat. The rest is the second's.
FIRST_SHARE = 0.6
#: A peak more than this many times the next is a one-off, and soon sinks to that.
ONE_OFF = 2.0


@helper
def height(peaks: Cells) -> float:
    return FIRST_SHARE * peaks[FIRST] + (1.0 - FIRST_SHARE) * peaks[SECOND]


@helper
def wear_down(peaks: Cells, fading: float, sinking: float) -> None:
    """Each loses the share `fading`, and a one-off goes the share `sinking` of its way, in logarithms."""
    for rank in range(THIRD, FIRST - 1, -1):
        peaks[rank] *= 1.0 - fading
        if rank < THIRD and peaks[rank] > ONE_OFF * peaks[rank + 1] > 0.0:
            peaks[rank] *= (ONE_OFF * peaks[rank + 1] / peaks[rank]) ** sinking


@helper
def enter(peaks: Cells, most: float) -> None:
    """Rank the peak that has been rising, as no more than `most`."""
    peak, peaks[RISING] = min(peaks[RISING], most), 0.0
    for rank in range(FIRST, THIRD + 1):
        if peak > peaks[rank]:
            peak, peaks[rank] = peaks[rank], peak
