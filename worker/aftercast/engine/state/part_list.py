"""The modules that have a share in a layout. CONTRIBUTING.md shows how to add one."""

#: Each is under `aftercast.engine`, and has a function `lay_out`. Their parts lie in the block in this order,
#: after the header, with those that every observation touches first. A new module goes last.
PART_MODULES = [
    "parts.anomalies.episode",
    "parts.errors",
    "parts.screen",
    "period.review",
    "parts.counter",
    "parts.anomalies.detect",
    "parts.bank",
    "parts.envelope",
    "parts.distances",
    "parts.floor_ceiling",
    "state.fit_schedule",
    "parts.alert_state",
    "step.refresh",
    "intake.part",
    "step.order",
    "parts.calendar",
    "effects.yearly_peaks",
    "effects.special_days",
    "parts.record",
    "step.growth",
    "parts.baseline",
    "effects.regressors",
    "parts.plan",
    "parts.source_errors",
    "effects.stage",
    "step.known",
]

#: A layout's table starts with this many cells for the layout itself, and as many for each module.
SHARE = 12


def layout_cells(module: str, count: int) -> range:
    """The numbers of a module's own cells in every layout's table.

    They follow from the list alone, and not from the order of imports, since they are compiled into kernels.
    """
    if count > SHARE:
        raise ValueError(f"{module} asks for {count} cells of the layout, and may have {SHARE}")
    first = SHARE * (1 + PART_MODULES.index(module.removeprefix("aftercast.engine.")))
    return range(first, first + count)
