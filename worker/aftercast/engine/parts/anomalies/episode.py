"""A series' latest episode: it begins with one flag, and lasts until the series has been calm for a while."""

from math import cbrt, inf, nan

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells
from aftercast.engine.parts.anomalies import cells
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.stored_layout import Part

#: In every layout this part follows the header.
PART = "episode"

(
    SCORE,  # the latest observation's, in ten-thousandths, plus 1; 0 while there is none
    EPISODES,  # so far
    OPEN,
    WORST,  # the most that a signal has passed its threshold by, as a ratio
    CALM,  # observations since one was unusual
    LAST_TS,  # the time of that one
    NUMBER,  # of the observation that was flagged. From here on, the cells are of that observation
    TS,
    SIGNAL,
    VALUE,
    EXPECTED,
    LOWER,
    UPPER,
    CELLS,
) = range(14)
FLAG_CELLS = CELLS - NUMBER

#: By signal, as alerts name it.
CAUSES = (
    "rise",
    "drop",
    *("high", "low") * 2,
    *("above_pattern", "below_pattern") * 2,
    "noisy",
    "quiet",
    "stuck",
)

#: Calm is below this share of the threshold. It must last a sixth of a season, within these bounds, or 12
#: observations without a season.
CALM_SHARE, LONGEST_CALM, SHORTEST_CALM = 0.85, 36.0, 4.0
#: Something this many times worse, more than ONSET observations into an episode, is a new one.
WORSE, ONSET = 2.5, 10.0


def lay_out(layout: Layout) -> None:
    layout.add_part(Part(PART, CELLS))


def cause_of(signal: float) -> str:
    """`signal` comes from storage, so it may be anything."""
    return CAUSES[int(signal)] if 0 <= signal < len(CAUSES) else ""


def ratio_at(score: float) -> float:
    """A signal that is r times its threshold scores r³ / (1 + r³). This is the inverse."""
    return cbrt(score / (1 - score)) if score < 1 else inf


@helper
def score_of(episode: Cells) -> float:
    return (episode[SCORE] - 1.0) / 1e4 if 1.0 <= episode[SCORE] <= 10_001.0 else nan


@helper
def calm_needed(season: float) -> float:
    return min(max(season / 6.0, SHORTEST_CALM), LONGEST_CALM) if season > 1.0 else LONGEST_CALM / 3.0


@helper
def follow(
    episode: Cells, signal: int, ratio: float, bar: float, when: tuple[float, float], season: float
) -> bool:
    """Take an observation whose strongest `signal` is `ratio` times its threshold. True if it is flagged.

    `bar` is the ratio that the profile's sensitivity asks for. `when` is the observation's number and time.
    """
    ratio, (number, ts) = min(ratio, 1e6), when
    cube = ratio * ratio * ratio
    episode[SCORE] = 1.0 + (1e4 * cube / (1.0 + cube) + 0.5) // 1.0
    # A jump against the episode's direction is only its end. A pattern may have passed to another season.
    returning = signal < cells.VALUE and episode[SIGNAL] < cells.NOISY and signal % 2 != episode[SIGNAL] % 2.0
    fresh = signal < cells.PATTERN and not returning and number - episode[NUMBER] > ONSET
    worse = fresh and ratio > WORSE * episode[WORST]
    flagged = ratio > bar and (worse or not episode[OPEN])
    if flagged:
        episode[OPEN], episode[WORST], episode[NUMBER], episode[TS] = 1.0, ratio, number, ts
        episode[EPISODES] += 1.0
    if episode[OPEN] and ratio >= CALM_SHARE * bar:
        episode[WORST], episode[CALM], episode[LAST_TS] = max(episode[WORST], ratio), 0.0, ts
    elif episode[OPEN]:
        episode[CALM] += 1.0
        episode[OPEN] = episode[CALM] < calm_needed(season)
    return flagged
