"""The outlook that the pages draw as a fan. Nothing here imports numba."""

#: The edges of the fan's 80% and 50% bands.
FAN_QUANTILES = (0.1, 0.25, 0.75, 0.9)
