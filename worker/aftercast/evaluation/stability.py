"""How stable the choice of one model is (Zou & Yang 2004). Where it is not, combining is the safer course."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.evaluation.candidates import Order, select, values_needed

DEFAULT_ORDERS = tuple(Order(p, d, q) for d in range(2) for p in range(3) for q in range(3))

#: The sequential measure chooses again on this many shorter samples (the paper's L), and needs this many.
SIZES, FEWEST_SIZES = 20, 5
#: The perturbation measure adds noise of τ times the fitted σ, RUNS times for each τ.
TAUS = (0.1, 0.25, 0.5, 1.0)
RUNS = 100
SEED = 0

#: Selecting suits a series whose choice holds for this share of the sizes, and of the runs at JUDGED_TAU.
STABLE_SIZES, STABLE_RUNS, JUDGED_TAU = 0.8, 0.7, 0.5


class Unmeasurable(ValueError):
    """The series cannot be judged. The message says why."""


def measure_stability(
    values: Floats,
    orders: Sequence[Order],
    criterion: str,
    progress: Callable[[float], None] = lambda _: None,
) -> dict[str, Any]:
    """Both measures and the advice, as docs/evaluation.md describes. `progress` gets the share done."""
    needed = values_needed(orders) + FEWEST_SIZES
    if len(values) < needed:
        raise Unmeasurable(f"these candidates need {needed} values, and it has {len(values)}")
    if values.min() == values.max():
        raise Unmeasurable("it is constant")
    # No choice depends on the level or the scale, and without them no sum can overflow.
    y = (values - values[0]) / np.ptp(values)
    chosen = select(y, orders, criterion)
    if chosen.sigma < 1e-9:
        raise Unmeasurable(f"{chosen.order} fits it exactly, so there is no noise to perturb")

    sizes = min(SIZES, len(y) - values_needed(orders))
    total = sizes + len(TAUS) * RUNS
    choices = []
    for dropped in range(sizes, 0, -1):
        choices.append(str(select(y[:-dropped], orders, criterion).order))
        progress(len(choices) / total)
    agreement = choices.count(str(chosen.order)) / sizes

    # Every τ scales the same draws, so the results differ by τ alone.
    draws = np.random.default_rng(SEED).normal(0, chosen.sigma, (RUNS, len(y)))
    perturbation = []
    for i, tau in enumerate(TAUS):
        fits = []
        for draw in draws:
            fits.append(select(y + chosen.simulate(tau * draw), orders, criterion))
            progress((sizes + i * RUNS + len(fits)) / total)
        same = sum(fitted.order == chosen.order for fitted in fits) / RUNS
        change = sum(abs(fitted.forecast - chosen.forecast) for fitted in fits) / RUNS / chosen.sigma
        perturbation.append({"tau": tau, "same_choice": same, "forecast_change": change})

    survival = perturbation[TAUS.index(JUDGED_TAU)]["same_choice"]
    stable = agreement >= STABLE_SIZES and survival >= STABLE_RUNS
    return {
        "selected": str(chosen.order),
        "sigma": chosen.sigma * float(np.ptp(values)),
        "sequential": {
            "sizes": sizes,
            "same_choice": agreement,
            "choices": dict(Counter(choices).most_common()),
        },
        "perturbation": perturbation,
        "advice": "select" if stable else "combine",
        "summary": (
            f"{'Selecting one model' if stable else 'Combining'} suits this series: {criterion.upper()} "
            f"keeps its choice for {agreement:.0%} of the last {sizes} sample sizes "
            f"and in {survival:.0%} of runs with noise added at tau {JUDGED_TAU}."
        ),
    }
