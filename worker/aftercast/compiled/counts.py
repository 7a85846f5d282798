"""Read a count out of state. State comes from storage, so nothing may index with it unchecked."""

from aftercast.compiled.kernel import helper

#: Above any tick or count that a series can reach.
ANY = 2.0**62


@helper
def whole(cell: float, most: float) -> int:
    """The cell as a whole number from 0 to `most`; 0 if it is NaN."""
    return int(min(cell, most)) if cell > 0.0 else 0
