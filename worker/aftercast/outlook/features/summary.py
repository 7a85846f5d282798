"""What the features need to know of a history as a whole. It is the same for every step ahead."""

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.roots import soft_log
from aftercast.compiled.spec import insert
from aftercast.outlook.features.lines import LINED, noise_of, straight_stretch
from aftercast.outlook.features.tracks import (
    BASE,
    COUNT,
    LONG,
    LONG_SEASON,
    SEASON,
    SEEN,
    SHAPED,
    SUM,
    VALUE,
    track,
)

#: Earlier seasons that are compared with the present one, and values that a set of quantiles is taken from.
SEASONS, SAMPLE = 28, 65
RANKS = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0)

# The RANKS of the values over two lengths of time, and then of the values less their seasons.
LATELY, USUALLY, ADJUSTED_LATELY, ADJUSTED_USUALLY, LIKENESS = range(0, 5 * len(RANKS), len(RANKS))
#: After the likeness of each earlier season: the mean changes over eight lags, and the finest change.
CHANGES = LIKENESS + SEASONS + 1
GRAIN = CHANGES + 8
#: Shares of the values, and the length of the last run of equal ones.
ZEROS, ZEROS_LATELY, REPEATS, RISES, FALLS, MISSING, RUN, NOISE = range(GRAIN + 1, GRAIN + 9)
#: For each view that has lines.
STRETCH, SUMMARY_CELLS = NOISE + len(LINED), NOISE + 2 * len(LINED)


@helper
def ranks_of(values: Cells, count: int, out: Cells) -> None:
    """Sort the values, and write their RANKS."""
    for i in range(1, count):
        insert(values, i, values[i])
    for i in range(len(RANKS)):
        out[i] = values[int(RANKS[i] * (count - 1) + 0.5)]


@helper
def mean_change(history: Cells, lag: int, window: int) -> float:
    """The mean absolute change over `lag` steps, from a sample of the last `window`."""
    count, y = int(history[COUNT]), track(history, VALUE)
    lag = max(min(lag, count - 1), 0)
    first = max(lag, count - window)
    total = taken = 0.0
    for i in range(count - 1, first - 1, -((count - first) // 48 | 1)):
        total, taken = total + abs(y[i] - y[i - lag]), taken + 1.0
    return total / taken


@helper
def note_ranks(history: Cells, window: int, spare: Cells, out: Cells) -> None:
    """From a sample of the last `window` steps. Those of the adjusted values go two sets further on."""
    last, y, sums = int(history[COUNT]) - 1, track(history, VALUE), track(history, SUM + LONG)
    stride = (window - 1) // SAMPLE + 1 | 1
    count = (window - 1) // stride + 1
    for i in range(count):
        spare[i] = y[last - i * stride]
    ranks_of(spare, count, out)
    for i in range(count):
        spare[i] = sums[last - i * stride + 1] - sums[last - i * stride]
    ranks_of(spare, count, at(out, ADJUSTED_LATELY))


@helper
def note_likeness(history: Cells, out: Cells) -> None:
    """How like the latest steps were those of each earlier season."""
    last, season, y = int(history[COUNT]) - 1, int(history[SEASON]), track(history, VALUE)
    for k in range(1, SEASONS + 1):
        distance = 1e-3 * out[CHANGES + 1] + 1e-9
        for j in range(12):
            i = last - j * j * max(season, 12) // 144
            distance += abs(y[i] - y[i - k * season]) if i - k * season >= history[SHAPED] else 1e3
        out[LIKENESS + k] = 1.0 / distance**4


@helper
def note_habits(history: Cells, lately: int, usually: int, out: Cells) -> None:
    count, y, seen = int(history[COUNT]), track(history, VALUE), track(history, SEEN)
    zeros = zeros_lately = repeats = missing = run = rises = falls = 0.0
    out[GRAIN] = 1.0
    for i in range(count - usually, count):
        zero, change = y[i] == history[BASE], y[i] - y[max(i - 1, 0)]
        zeros, zeros_lately = zeros + zero, zeros_lately + (zero and i >= count - lately)
        repeats, rises, falls = repeats + (i and not change), rises + (change > 0.0), falls + (change < 0.0)
        missing, run = missing + 1.0 - seen[i], 1.0 if change else run + 1.0
        out[GRAIN] = min(out[GRAIN], abs(change) or 1.0)
    out[ZEROS], out[ZEROS_LATELY], out[RUN] = zeros / usually, zeros_lately / lately, soft_log(run) / 3.0
    out[REPEATS], out[MISSING] = repeats / usually, missing / usually
    out[RISES], out[FALLS] = soft_log(rises / usually + 0.003) / 2.0, soft_log(falls / usually + 0.003) / 2.0


@helper
def summarise(history: Cells, out: Cells, spare: Cells) -> None:
    season, long = int(history[SEASON]), int(history[LONG_SEASON])
    shaped = int(history[COUNT] - history[SHAPED])
    lately, usually = min(shaped, max(season, 12)), min(shaped, max(8 * season, long, 128))
    note_ranks(history, lately, spare, at(out, LATELY))
    note_ranks(history, usually, spare, at(out, USUALLY))
    lags = (1, 1, 2, 4, max(season // 2, 8), season, season, long)
    for i in range(len(lags)):
        out[CHANGES + i] = mean_change(history, lags[i], 8 if i == 0 else lately if i == 5 else usually)
    note_likeness(history, out)
    note_habits(history, lately, usually, out)
    for i in range(len(LINED)):
        out[NOISE + i] = noise_of(history, LINED[i], min(usually, 256))
        out[STRETCH + i] = straight_stretch(history, LINED[i], out[NOISE + i])
