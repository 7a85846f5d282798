"""A series' latest episode: it begins with one flag, and lasts until the values are back."""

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
    _,  # unused, and kept since the part is stored
    LAST_TS,  # the time of its latest unusual observation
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

#: By the stored SIGNAL, as alerts name it. Older state has a second pair for the pattern.
CAUSES = (
    "rise",
    "drop",
    *("high", "low") * 2,
    *("above_pattern", "below_pattern") * 2,
    "noisy",
    "quiet",
    "stuck",
)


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
def set_score(episode: Cells, ratio: float) -> None:
    """From the strongest signal's ratio to its threshold, which is NaN if the observation was not judged."""
    cube = ratio * ratio * ratio
    episode[SCORE] = 1.0 + (1e4 * cube / (1.0 + cube) + 0.5) // 1.0 if ratio >= 0.0 else 0.0


@helper
def flag(
    episode: Cells, signal: int, observation: tuple[float, float, float], band: tuple[float, float, float]
) -> None:
    """Open an episode. `observation` is the number, the time and the value."""
    episode[OPEN], episode[WORST], episode[EPISODES] = 1.0, 0.0, episode[EPISODES] + 1.0
    episode[SIGNAL] = signal if signal < cells.NOISY else signal + len(CAUSES) - cells.SIGNALS
    episode[NUMBER], episode[TS], episode[VALUE] = observation
    episode[EXPECTED], episode[LOWER], episode[UPPER] = band
