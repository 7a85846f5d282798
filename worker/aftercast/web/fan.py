"""The outlook that the pages draw as a fan. Nothing here imports numba."""

from typing import TYPE_CHECKING

from aftercast.outlook.request import Request, default_ahead

if TYPE_CHECKING:
    from aftercast.engine.series_copy import SeriesCopy

#: The edges of the fan's 80% and 50% bands.
FAN_QUANTILES = (0.1, 0.25, 0.75, 0.9)


def fan_request(copy: "SeriesCopy") -> Request:
    """What to ask for, to draw a series' fan when nobody has chosen a distance."""
    return Request(default_ahead(copy), FAN_QUANTILES)
