"""Names for the detector's cells. Its part is stored, so a change to it needs a migration."""

PART = "expected band"

# The signals. Each of the first four has two sides: its own number counts upward, and the next downward.
(
    JUMP,  # the value's distance from what was expected
    VALUE,  # its distance from the series' mean level
    LEVEL,  # the same for the median of three values, which one stray cannot move
    PATTERN,  # the mean distance from the earlier season that has lately been most alike
) = range(0, 8, 2)
NOISY, QUIET, STUCK, SIGNALS = range(8, 12)
UP, DOWN = range(2)
KINDS = SIGNALS - NOISY // 2

#: The earlier seasons that a value is compared with. With a week of days, a holiday may look like a Sunday.
SEASONS = 7
# Each has these cells. Before them come those of a season of zeros, whose offset is the recent level.
(
    OFFSET,  # the recent distance of the values from that season's
    DRIFT,  # the same over a longer time
    MISS,  # by how much it missed the last value; below 0, the steps for which it has been outside the band
    SEASON_CELLS,
) = range(4)

#: The latest episodes, each as its first and its last tick.
SPANS = 4
#: A signal's three highest peaks, and the one that it is still on.
FIRST, SECOND, THIRD, RISING, PEAK_CELLS = range(5)

(
    EXPECTED,  # these three are the band at the latest observation's time, as users see it
    LOWER,
    UPPER,
    LEARNED_SEASON,  # 0 until the record has been learned
    LEARNED_PERIOD,
    AGE,  # observations seen
    SETTLED,  # those since a lasting change was last accepted
    MEAN_LEVEL,
    PREVIOUS,  # the value before this one
    BEFORE_THAT,
    USUAL_ERROR,
    RECENT_ERROR,
    REPEATS,  # of the same value
    RESOLUTION,  # the smallest change seen, such as 1 for counts
    LAST_ZERO,  # the tick at which next to nothing was last a usual value
    EXCESS,  # how far the last error passed an ordinary one
    EXCESS_SQUARE,  # the mean of its square,
    EXCESS_PRODUCT,  # and of its product with the next
    OWED,  # the rise or fall of a job that is late
    OWED_VALUE,  # what that would lead to
    OWED_BY,  # the tick at which the job is missed; 0 if none is late
    HELD_FOR,  # 1 + the signal that began the open episode, or 0
    HELD_STEPS,  # observations since then
    WAY_BACK,  # how far from usual a value, or else that signal, may be to count as calm
    CALM,  # calm observations in a row
    RECENT_EPISODES,  # a count that fades
    EPISODE_SPANS,
) = range(27)
EARLIER = EPISODE_SPANS + 2 * SPANS
#: The mean size of each kind of signal.
MEANS = EARLIER + (1 + SEASONS) * SEASON_CELLS
PEAKS = MEANS + KINDS
CELLS = PEAKS + SIGNALS * PEAK_CELLS

# Working memory, for one observation.
(
    NOW,  # its tick
    KEPT_FROM,  # the record has the ticks after this one
    CYCLE,  # the steps after which all that the series does has come round
    BAR,  # how many times its threshold a signal must be
    SIDE,  # of the anomalies that are wanted: 1, −1, or 0 for all
    SMALLEST,  # deviation that matters
    SLACK,  # the steps by which a job may be early or late
    NEAR,  # what the earlier seasons give, at the level of the latest values
    USUAL,  # the same, at the level of the season that is most alike
    ALIKE,  # that season's number, or 0
    SCALE,  # of the noise at this level, beside its usual size
    GRAIN,  # the resolution, or a guess at it
    LOW,  # the band goes out from these two
    HIGH,
    THEN,  # for each season, the tick that stands for this one
) = range(15)
#: For each season, its value then, or NaN. For each signal, its size and its threshold.
WAS = THEN + 1 + SEASONS
SIZES = WAS + 1 + SEASONS
THRESHOLDS = SIZES + SIGNALS
#: Room to sort the seasons' values in.
SORTED = THRESHOLDS + SIGNALS
WORKING_CELLS = SORTED + SEASONS
