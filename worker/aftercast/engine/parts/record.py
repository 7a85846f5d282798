"""A series' record: a ring of its latest values, and further back a ring of the means of spans of steps.

`compiled/record.py` describes the first. Span s covers the ticks from s·span + 1 to (s + 1)·span. The mean
of its seen values, or NaN, is in cell s % spans of the second.

With regressors those hold baselines. Then there are also longer rings, of the values and of each regressor
as they were *given*, in which NaN is the only status.
"""

from math import isnan, nan
from typing import NamedTuple

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.record import cell_of, history_at
from aftercast.compiled.spec import CAPACITY, HISTORY
from aftercast.engine.parts.bank import BANK_FROM
from aftercast.engine.state.header import TICK
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.part_list import layout_cells
from aftercast.engine.state.stored_layout import GIVEN_PART, GIVEN_VALUES, HISTORY_PART, SPANS_PART, Part
from aftercast.entries.batch import REGRESSOR

(
    SPANS_AT,  # the ring of span means
    SPANS,  # cells in that ring
    SPAN_STEPS,
    GIVEN_AT,  # the rings of what was given, end to end
    GIVEN_RINGS,
    GIVEN_CELLS,  # in each; a young series has fewer than their capacity
    GIVEN_CAPACITY,
) = layout_cells(__name__, 7)

#: Steps shorter than a day keep so many as given, which is nearly a year of hours, or fewer if all those
#: rings would pass MOST_GIVEN_CELLS. Longer steps keep twice their history.
GIVEN_STEPS, MOST_GIVEN_CELLS = 8192, 49_152


class HistorySize(NamedTuple):
    #: The latest values that are kept. A profile's models may ask for more.
    values: int
    #: The steps in a span, and the spans that are kept.
    span: int
    spans: int


#: Two years of days, and four of weeks.
DAILY_HISTORY = HistorySize(742, 7, 208)
#: By season. Hourly series keep 29 days of hours, and 16 weeks of days.
HISTORIES = {1: HistorySize(384, 8, 128), 7: DAILY_HISTORY, 24: HistorySize(696, 24, 112)}


def history_size(season: int, daily: bool = False) -> HistorySize:
    """How much a series keeps. It is what the outlook can use, within a bound on memory.

    That bound is 7 kB, or half of what the default bank itself takes.
    """
    if season < 24 and daily:
        return DAILY_HISTORY
    if season <= 24:
        return HISTORIES.get(season, HistorySize(320, season, 48))
    if season > 1440:
        return HistorySize(4 * season, season // 96, 8 * 96)
    if season % 24 == 0:  # Eight days of values, and 29 or 15 of hours.
        return HistorySize(8 * season, season // 24, 24 * (29 if season <= 288 else 15))
    return HistorySize(8 * season, season // 12, 240)


def read_by_models(layout: Layout) -> int:
    """How many of the latest values the models read, and at least enough for new models to start from."""
    needs = [node.history for top in layout.bank for node in top.walk()]
    return max(16, *needs, *(schedule.window + schedule.refit_delay for schedule in layout.schedules))


def values_wanted(layout: Layout) -> int:
    """How many of its latest values a series keeps at least. A period never makes them fewer."""
    seasons = (layout.kind.season, layout.kind.period or layout.season)
    return max(
        *(history_size(season, layout.daily).values for season in seasons),
        DAILY_HISTORY.values * layout.daily,
    )


def lay_out(layout: Layout) -> None:
    size = history_size(layout.kind.season, layout.daily)
    layout[SPANS_AT] = layout.add_part(
        Part(SPANS_PART.format(size.span), size.spans), layout.room // size.span + 1
    )
    layout[SPANS], layout[SPAN_STEPS] = size.spans, size.span
    capacity = max(values_wanted(layout), read_by_models(layout))
    ring = layout.add_part(Part(HISTORY_PART, capacity), layout.room + 1)
    for start in layout.specs.values():
        layout[start + HISTORY], layout[start + CAPACITY] = ring, capacity
    if regressors := layout.profile.regressors:
        names = [GIVEN_VALUES, *(GIVEN_PART + REGRESSOR + name for name in regressors)]
        within_a_day = layout.kind.season >= 24 and layout.kind.season != 52
        wanted = min(GIVEN_STEPS, MOST_GIVEN_CELLS // len(names)) if within_a_day else 2 * size.values
        layout[GIVEN_CAPACITY] = capacity = max(capacity, wanted)
        first, second, *_ = [layout.add_part(Part(name, capacity), layout.room + 1) for name in names]
        layout[GIVEN_AT], layout[GIVEN_RINGS], layout[GIVEN_CELLS] = first, len(names), second - first


@helper
def given_at(block: Cells, layout: Cells, ring: int, tick: int) -> Cells:
    """The cell of a tick's value in ring 0, or of regressor k in ring 1 + k."""
    return at(block, layout[GIVEN_AT] + ring * layout[GIVEN_CELLS] + tick % int(layout[GIVEN_CAPACITY]))


@helper
def move_step(block: Cells, layout: Cells, tick: int, to: int) -> None:
    """Move all that is kept of a step to a later tick. Its own is then missing."""
    bank = at(layout, layout[BANK_FROM])
    for ring in range(-1, int(layout[GIVEN_RINGS])):
        old = given_at(block, layout, ring, tick) if ring >= 0 else cell_of(block, bank, tick)
        new = given_at(block, layout, ring, to) if ring >= 0 else cell_of(block, bank, to)
        new[0], old[0] = old[0], nan


@helper
def close_span(block: Cells, layout: Cells, span: int, newest: int) -> None:
    """Store the mean of a span's values, as far as the ring, whose last tick is `newest`, holds them."""
    bank, steps = at(layout, layout[BANK_FROM]), int(layout[SPAN_STEPS])
    total = count = 0.0
    for tick in range(
        max(span * steps, newest - int(bank[CAPACITY])) + 1, min((span + 1) * steps, newest) + 1
    ):
        y = history_at(block, bank, tick)
        if not isnan(y):
            total, count = total + y, count + 1.0
    block[int(layout[SPANS_AT]) + span % int(layout[SPANS])] = total / count if count else nan


@helper
def remember(block: Cells, layout: Cells, tick: int, cell: float) -> None:
    bank, steps = at(layout, layout[BANK_FROM]), int(layout[SPAN_STEPS])
    cell_of(block, bank, tick)[0] = cell
    if tick % steps == 0:
        close_span(block, layout, tick // steps - 1, tick)


@helper
def revise(block: Cells, layout: Cells, tick: int, cell: float) -> None:
    """Change an earlier step, and the mean of its span."""
    span = (tick - 1) // int(layout[SPAN_STEPS])
    cell_of(block, at(layout, layout[BANK_FROM]), tick)[0] = cell
    if (span + 1) * layout[SPAN_STEPS] <= block[TICK]:
        close_span(block, layout, span, int(block[TICK]))


@helper
def remember_gap(block: Cells, layout: Cells, newest: int, last: int) -> None:
    """The ticks after `newest`, up to `last`, are missing."""
    steps = int(layout[SPAN_STEPS])
    for span in range(max(newest // steps, last // steps - int(layout[SPANS])), last // steps):
        close_span(block, layout, span, newest)
    blank_steps(block, layout, newest, last)


@helper
def blank_steps(block: Cells, layout: Cells, newest: int, last: int) -> None:
    bank = at(layout, layout[BANK_FROM])
    for tick in range(max(newest, last - int(bank[CAPACITY])) + 1, last + 1):
        cell_of(block, bank, tick)[0] = nan
    for ring in range(int(layout[GIVEN_RINGS])):
        for tick in range(max(newest, last - int(layout[GIVEN_CAPACITY])) + 1, last + 1):
            given_at(block, layout, ring, tick)[0] = nan
