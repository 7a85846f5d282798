"""Names for the detector's cells. Its part is stored, so a change to it needs a migration."""

PART = "anomaly detector"

# The signals. Each of the first five has two sides: its own number counts upward, and the next downward.
(
    JUMP,  # the value's distance from both its forecast and the latest values
    VALUE,  # its distance from the series' usual level
    LEVEL,  # the same for the median of three values, which one stray cannot move
    PATTERN,  # that median's distance from the most similar of the last seasons
    DRIFT,  # the mean of such distances, for the season that has been most similar for a while
    NOISY,  # the size of the latest errors
) = range(0, 12, 2)
QUIET, STUCK, SIGNALS = range(NOISY + 1, NOISY + 4)
UP, DOWN, NEITHER = 0, 1, -1

#: The most seasons that a value is compared with; the record holds only three of the longest. With a week of
#: days, a holiday may look like a Sunday.
SEASONS = 7

(
    AGE,  # observations seen
    PATTERN_AGE,  # those that had an earlier season to be compared with
    USUAL_LEVEL,
    RECENT_LEVEL,
    EPISODE_LEVEL,  # the latest mean, during an episode
    PREVIOUS,  # the value before this one
    BEFORE_THAT,
    USUAL_ERROR,
    RECENT_ERROR,
    REPEATS,  # of the same value
    RESOLUTION,  # the smallest change seen, such as 1 for counts
    EXCESS,  # how far the last jump passed an ordinary one
    EXCESS_SQUARE,  # the mean of its square,
    EXCESS_PRODUCT,  # and of its product with the next
    LAST_ZERO,  # the tick at which the series last lost nearly all its size
    ROUTINE_LEFT,  # steps that a routine event may still last
    ROUTINE_FROM,  # the value before it
    ROUTINE_SIZE,
    STEPS_TO_IGNORE_RETURN,  # in these, a jump is the return from a departure the other way
    DRIFTS,  # for each earlier season, the mean distance from it
) = range(20)
#: The mean size of each two-sided signal, and then of each other one.
MEANS = DRIFTS + SEASONS
#: Each signal's `peaks`.
PEAKS = MEANS + SIGNALS - NOISY // 2
PEAK_CELLS = 4
CELLS = PEAKS + SIGNALS * PEAK_CELLS

# Working memory, for one observation: these cells, and each signal's size.
(
    FORECAST,
    SCALE,  # of the noise at the present level, beside its usual size
    ALIKE,  # the most similar season's value
    ALIKE_LATELY,  # the value of the season that DRIFT goes by
    SIZES,
) = range(5)
WORKING_CELLS = SIZES + SIGNALS
