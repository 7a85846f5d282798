"""Recent errors: plain means at first, then exponentially weighted ones."""

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells

COUNT, ABSOLUTE, SQUARE, CELLS = range(4)

#: From this many errors on, each new one has a weight of 1/MEMORY.
MEMORY = 100.0


@helper
def add_error(errors: Cells, error: float) -> None:
    gain = 1.0 / MEMORY
    if errors[COUNT] < MEMORY:
        errors[COUNT] += 1.0
        gain = 1.0 / errors[COUNT]
    errors[ABSOLUTE] += gain * (abs(error) - errors[ABSOLUTE])
    errors[SQUARE] += gain * (error * error - errors[SQUARE])
