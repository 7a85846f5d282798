"""Put effects back into an outlook of baselines: first special days', and then regressors'."""

from typing import NamedTuple

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.effects import regressors
from aftercast.engine.effects.reading import Effects, Regressors
from aftercast.engine.effects.yearly_peaks import has_yearly_peaks
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.header import TICK
from aftercast.engine.state.layout import Layout
from aftercast.engine.step.issue import MEAN_TO_DEVIATION
from aftercast.entries.batch import REGRESSOR
from aftercast.models.external import OFFERED, PRESENT
from aftercast.outlook.calendar import Steps
from aftercast.outlook.distribution import widened
from aftercast.outlook.network import MEDIAN, NORMAL

#: The effects that are no regressor's. The second is ends of months and yearly peaks.
HOLIDAYS, CALENDAR = "holidays", "calendar"


class WithEffects(NamedTuple):
    knots: Floats
    #: What each effect adds to the median.
    parts: dict[str, Floats]
    #: For each regressor whose plan ends too soon, the number of the first step after its end.
    unplanned: dict[str, int]


def effect_names(layout: Layout) -> list[str]:
    """The effects that a series can have."""
    profile = layout.profile
    days = [HOLIDAYS] * bool(profile.holidays) + [CALENDAR] * has_yearly_peaks(layout)
    return list(dict.fromkeys([*profile.regressors, *days]))


def with_effects(copy: SeriesCopy, steps: Steps, knots: Floats) -> WithEffects:
    result = WithEffects(knots, {name: np.zeros(len(knots)) for name in effect_names(copy.layout)}, {})
    if (days := copy.effects(steps.times, steps.ticks)) is not None:
        result = _on_special_days(result, days)
    return _with_regressors(copy, steps, result) if copy.layout.profile.regressors else result


def _on_special_days(outlook: WithEffects, days: Floats) -> WithEffects:
    """Move those steps, and widen them to at least those days' usual error."""
    share, amount, miss, is_holiday = np.nan_to_num(days).T[..., None]
    knots, median = outlook.knots, outlook.knots[:, MEDIAN, None]
    spread = np.sign(NORMAL) * np.maximum(np.abs(knots - median), MEAN_TO_DEVIATION * miss * np.abs(NORMAL))
    for name, chosen in ((HOLIDAYS, is_holiday), (CALENDAR, 1 - is_holiday)):
        if name in outlook.parts:
            outlook.parts[name] += (chosen * (median * share + amount))[:, 0]
    return outlook._replace(
        knots=np.where(np.isnan(days[:, :1]), knots, median * (1 + share) + amount + spread)
    )


def _with_regressors(copy: SeriesCopy, steps: Steps, outlook: WithEffects) -> WithEffects:
    """Past the end of a regressor's plan, the band also allows for its not being known."""
    cells, _scratch = copy.layout.private_cells(1)
    own, ticks = Regressors(copy.block, copy.layout, cells), steps.ticks + copy.block[TICK]
    planned, values, terms, misses = copy.planned(steps.times), [], [], np.zeros(len(ticks))
    for k, (name, state) in enumerate(zip(own.names, own.states, strict=True)):
        given = planned[REGRESSOR + name][:, 0].copy()
        given[0] = state[OFFERED] if state[PRESENT] else given[0]
        values.append(own.filled(k, ticks, given, state[regressors.LAST]))
        terms.append(own.terms(k, ticks, values[k], state[regressors.LAST :].copy()))
        beyond = np.isnan(given) & ~(steps.times < copy.plan_ends(REGRESSOR + name))
        if beyond.any():
            outlook.unplanned[name] = int(beyond.argmax()) + 1
            growing = state[regressors.NEAR_MISS] * np.sqrt(beyond.cumsum())
            misses = np.hypot(misses, np.minimum(growing, state[regressors.FAR_MISS]))
    effects = Effects.of(own, values, terms)
    for name, part in zip(own.names, effects.parts(outlook.knots[:, MEDIAN]), strict=True):
        outlook.parts[name] += part
    knots = outlook.knots * effects.factor[:, None] + effects.amount[:, None]
    misses[effects.factor == 0] = 0.0
    return outlook._replace(
        knots=widened(knots, MEAN_TO_DEVIATION * misses, knots[:, MEDIAN]) if misses.any() else knots
    )
