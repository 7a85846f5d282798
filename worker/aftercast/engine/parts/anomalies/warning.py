"""What the latest check of a profile's `limit` found."""

PART = "limit warning"

(
    CHECKED,  # 1 once there has been one
    WARNED,
    PROBABILITY,
    STEP,  # of the outlook, at which the limit is expected
    TS,  # that step's time, in milliseconds; NaN if the limit is not in sight
    STARTED,  # the time of the observation that started the latest warning
    CELLS,
) = range(7)
