"""A series' plan: what is known of its steps to come, as a table in order of time.

It has a column for each *field* that the profile uses: its regressors, and then its outside sources. NaN is
a field that is not planned. The table starts with no rows, and moves to a larger size class when it is full.
"""

from math import isnan, nan

from aftercast.compiled.arrays import Floats
from aftercast.compiled.counts import whole
from aftercast.compiled.kernel import as_python, helper, kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import fill
from aftercast.engine.clock import clock
from aftercast.engine.clock.calendar import DAY, month_of
from aftercast.engine.clock.zone import offset_at
from aftercast.engine.parts.bank import part_name
from aftercast.engine.parts.calendar import ZONE_FROM
from aftercast.engine.state.header import CLOCK, COUNT, TS
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.part_list import layout_cells
from aftercast.engine.state.stored_layout import PLAN_COLUMN, PLAN_PART, Part, StoredLayout
from aftercast.entries.batch import FORECAST, MAX_PLAN_STEPS, REGRESSOR

#: A few rows more than its steps, for those that have just passed. With many sources it has fewer.
MAX_ROWS, MAX_CELLS = MAX_PLAN_STEPS + 4, 2**21
#: The rows of the first size class. Each further one has four times as many.
FIRST_ROWS = 4
HOUR, MONDAY = 3600e6, 4 * DAY
#: A time this near a step's is in that step, whatever the calendar says. A change of clock moves it less.
SLACK = 3 * HOUR

(
    ROWS_USED,
    NEXT_TIME,  # of the tick after the series' own
    TIMES,
) = range(3)

#: The ends of the ranges of distance, in steps. A source's column has the cell LATEST for its forecast, and
#: after it the first forecast that it made from within each range.
RANGES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 96, 192, 512, MAX_PLAN_STEPS)
LATEST, BY_RANGE = range(2)
SOURCE_WIDTH = BY_RANGE + len(RANGES)

(
    PLAN_AT,  # 0 if the profile uses no field
    ROWS,
    CAN_GROW,
    REGRESSORS,  # how many fields are those, and how many there are in all
    FIELDS,
    FIELDS_FROM,  # for each field, the cells named below
) = layout_cells(__name__, 6)
(
    NUMBER,  # among the fields of the whole engine
    STATE_AT,  # of its regressor or its model. Each starts with the cells in which it takes an offer
    COLUMN_AT,
    WIDTH,
    FIELD_CELLS,
) = range(5)


def regressor_part(name: str) -> str:
    return f"regressor {name}"


def _fields(layout: Layout) -> list[tuple[str, str, int]]:
    """Each field's name, the part that takes its offers, and its width."""
    sources = [
        (FORECAST + leaf.source, part_name(leaf), SOURCE_WIDTH) for leaf in layout.leaves if leaf.source
    ]
    return [(REGRESSOR + name, regressor_part(name), 1) for name in layout.profile.regressors] + sources


def lay_out(layout: Layout) -> None:
    if not (fields := _fields(layout)):
        return
    most = min(MAX_ROWS, MAX_CELLS // sum(width for *_, width in fields))
    rows, table = min(layout.kind.plan, most), list[float]()
    layout[PLAN_AT] = layout.add_growing_part(Part(PLAN_PART, TIMES + MAX_ROWS), TIMES + rows)
    for field, state, width in fields:
        column = layout.add_growing_part(Part(PLAN_COLUMN + field, MAX_ROWS * width), rows * width)
        table += [layout.fields.get(field, 0), layout.at(state), column, width]
    layout[ROWS], layout[CAN_GROW] = rows, rows < most
    layout[REGRESSORS], layout[FIELDS] = len(layout.profile.regressors), len(fields)
    layout[FIELDS_FROM] = layout.add_table(table)


def rows_in(stored: StoredLayout) -> int:
    """The size class of a stored plan."""
    return max(stored.cells(PLAN_PART) - TIMES, 0)


def read_columns(block: Floats, layout: Layout) -> tuple[Floats, dict[str, Floats]]:
    """The rows' times, and each field's cells by row."""
    state, columns = block[layout.stored.span(PLAN_PART)], {}
    used = as_python(whole)(state[ROWS_USED], len(state) - TIMES)
    for field, _, width in _fields(layout):
        columns[field] = block[layout.stored.span(PLAN_COLUMN + field)].reshape(-1, width)[:used]
    return state[TIMES:][:used], columns


def next_size(rows: int) -> int:
    return min(max(4 * rows, FIRST_ROWS), MAX_ROWS)


@helper
def field_of(layout: Cells, k: int) -> Cells:
    return at(layout, layout[FIELDS_FROM] + k * FIELD_CELLS)


@helper
def cells_of(block: Cells, layout: Cells, k: int, row: int) -> Cells:
    field = field_of(layout, k)
    return at(block, field[COLUMN_AT] + row * field[WIDTH])


@helper
def rows_used(block: Cells, layout: Cells) -> int:
    return whole(block[int(layout[PLAN_AT]) + ROWS_USED], layout[ROWS])


@helper
def steps_to(block: Cells, layout: Cells, time: float) -> float:
    """From the latest value to the step that a time is in. NaN while that is unknown.

    That is the nearest step. But days, weeks and months go by the calendar, since a plan for a date or a
    month need not bear the same hour or day as the values do.
    """
    watch = at(block, CLOCK)
    origin = watch[clock.GRID] if watch[clock.TIMED] else 1000.0 * block[TS] if block[COUNT] else nan
    step, own = watch[clock.STEP], watch[clock.OFFSET]
    if not (step and abs(time) < 1e18 and abs(origin) < 1e18):
        return nan
    local = time + (
        offset_at(at(layout, layout[ZONE_FROM]), time) if watch[clock.ZONED] and step > HOUR else own
    )
    steps = ((local - own - origin) / step + 0.5) // 1.0
    if watch[clock.TIMED] and watch[clock.MONTHS]:
        return (
            months_to(local) // watch[clock.MONTHS]
            - months_to(watch[clock.LAST] + own) // watch[clock.MONTHS]
        )
    if watch[clock.TIMED] and step in (DAY, 7.0 * DAY) and abs(local - own - origin - steps * step) > SLACK:
        return (local - MONDAY) // step - (origin + own - MONDAY) // step
    return steps


@helper
def months_to(local: float) -> float:
    """From January of the year 0."""
    return month_of(int(min(max(local + SLACK, -1e18), 1e18) // DAY)) + 2.0


@helper
def place_of(block: Cells, layout: Cells, time: float) -> int:
    """The first row that is not before this time."""
    times, low, high = at(block, layout[PLAN_AT] + TIMES), 0, rows_used(block, layout)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if times[middle] < time else (low, middle)
    return low


@helper
def row_at(block: Cells, layout: Cells, time: float, h: int) -> int:
    """The row for the step that is `h` after the one at this time, or −1."""
    times, found = at(block, layout[PLAN_AT] + TIMES), -1
    wanted, time = steps_to(block, layout, time) + h, time + h * block[CLOCK + clock.STEP]
    place = place_of(block, layout, time)
    for row in range(max(place - 2, 0), min(place + 2, rows_used(block, layout))):
        fits = times[row] == time if isnan(wanted) else steps_to(block, layout, times[row]) == wanted
        if fits and (found < 0 or abs(times[row] - time) < abs(times[found] - time)):
            found = row
    return found


@helper
def move_rows(block: Cells, layout: Cells, first: int, by: int) -> None:
    """Move the rows from `first` on, to open new ones or to cover earlier ones."""
    used = rows_used(block, layout)
    for k in range(-1, int(layout[FIELDS])):
        column = cells_of(block, layout, k, 0) if k >= 0 else at(block, layout[PLAN_AT] + TIMES)
        width = int(field_of(layout, k)[WIDTH]) if k >= 0 else 1
        if by > 0:
            for i in range(used * width - 1, first * width - 1, -1):
                column[i + by * width] = column[i]
            fill(at(column, first * width), by * width, nan)
        else:
            for i in range(first * width, used * width):
                column[i + by * width] = column[i]
    block[int(layout[PLAN_AT]) + ROWS_USED] = used + by


@helper
def row_for(block: Cells, layout: Cells, time: float) -> int:
    """`row_at`, which is added if there is none; −1 if there is no room for it."""
    times, row = at(block, layout[PLAN_AT] + TIMES), row_at(block, layout, time, 0)
    # A step that is not settled may prove shorter, so until then other times keep their own rows.
    if row >= 0 and (block[CLOCK + clock.SETTLED] or times[row] == time):
        return row
    if rows_used(block, layout) == layout[ROWS]:
        return -1
    row = place_of(block, layout, time)
    move_rows(block, layout, row, 1)
    times[row] = time
    return row


@helper
def write(block: Cells, layout: Cells, k: int, row: int, value: float, distance: float) -> None:
    cells = cells_of(block, layout, k, row)
    cells[LATEST] = value
    if k >= layout[REGRESSORS]:
        within = 0
        while within + 1 < len(RANGES) and RANGES[within] < distance:
            within += 1
        if isnan(cells[BY_RANGE + within]):
            cells[BY_RANGE + within] = value


@helper
def drop_passed(block: Cells, layout: Cells) -> None:
    """Drop the rows of the steps before the value that is being learned."""
    state, step = at(block, layout[PLAN_AT]), block[CLOCK + clock.STEP]
    passed = place_of(block, layout, state[NEXT_TIME] - 1.1 * step)
    if passed:
        move_rows(block, layout, passed, -passed)


@kernel
def rows_kernel(block: Cells, layout: Cells, times: Cells, count: int, out: Cells) -> None:
    for i in range(count):
        out[i] = row_at(block, layout, times[i], 0)
