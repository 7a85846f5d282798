"""A series' record: a ring of its latest values, and further back a ring of the means of spans of steps.

`compiled/record.py` describes the first. Span s covers the ticks from s·span + 1 to (s + 1)·span. The mean
of its seen values, or NaN, is in cell s % spans of the second.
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
from aftercast.engine.state.stored_layout import HISTORY_PART, SPANS_PART, Part

(
    SPANS_AT,  # the ring of span means
    SPANS,  # cells in that ring
    SPAN_STEPS,
) = layout_cells(__name__, 3)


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
    bank, steps = at(layout, layout[BANK_FROM]), int(layout[SPAN_STEPS])
    for span in range(max(newest // steps, last // steps - int(layout[SPANS])), last // steps):
        close_span(block, layout, span, newest)
    for tick in range(max(newest, last - int(bank[CAPACITY])) + 1, last + 1):
        cell_of(block, bank, tick)[0] = nan
