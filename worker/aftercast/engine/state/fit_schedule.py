"""The state of a fit schedule. `driver/fits.py` runs the fits."""

from aftercast.engine.state.layout import Layout
from aftercast.engine.state.part_list import layout_cells
from aftercast.engine.state.stored_layout import Part

#: The parts' names go on to describe their schedules.
FITS_PART = "fits"

(
    NEXT_REQUEST,  # the count at which the next fit is started
    DUE,  # the count at which the running fit is taken up, or 0 if none runs
    FIRST_TICK,  # of the values that it was given
    FIT_COUNT,  # how many there are
    FIT_VALUES,
) = range(5)

(HAS_FITS,) = layout_cells(__name__, 1)


def lay_out(layout: Layout) -> None:
    for schedule in dict.fromkeys(node.schedule for node in layout.bank):
        if schedule:
            # A period that takes the season's place needs new fits, so their schedule starts again.
            name = f"{FITS_PART} {tuple(schedule)}" + (f" /{layout.season}" if layout.kind.alone else "")
            part = Part(name, FIT_VALUES + schedule.window)
            layout.schedules[schedule] = layout.add_part(part)
    layout[HAS_FITS] = bool(layout.schedules)
