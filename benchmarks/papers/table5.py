"""Zou & Yang's (2004) Table 5: selecting one of AR(1) to AR(8), against combining them.

Each run is a series with unit noise. The models are estimated by Yule-Walker at every step. A score is the
mean squared distance of the forecasts of values 21 to 51 from the true conditional mean. The paper's
1,000 runs leave a few percent of noise in a score, so the experiment is repeated and the scores averaged.
"""

import numpy as np
from rich.console import Console
from rich.table import Table
from scipy.signal import lfilter

from aftercast.driver.driver import Driver
from aftercast.engine.settings import EngineSettings
from aftercast.entries.batch import Batch

RUNS, LENGTH, UNSCORED, BURN_IN = 1000, 51, 20, 500
TOLERANCES = {"AIC": 0.08, "BIC": 0.08, "HQ": 0.08, "AFTER": 0.13, "mean": 0.08}
PAPER = {
    (0.8,): (0.164, 0.139, 0.151, 0.161, 0.210),
    (0.278, 0.366): (0.162, 0.174, 0.163, 0.139, 0.149),
    (0.7, -0.3, 0.2): (0.167, 0.163, 0.164, 0.137, 0.149),
    (0.386, -0.36, 0.276, -0.227): (0.194, 0.223, 0.205, 0.152, 0.137),
    (-0.957, 0.0917, 0.443, 0.834, 0.323, -0.117, 0.0412): (0.813, 0.865, 0.835, 0.745, 0.833),
}
PROFILE = {
    "season": 1,
    "models": [{"kind": "ar", "p": list(range(1, 9)), "method": "yule_walker", "window": LENGTH}],
    "rule": {"kind": "after", "classic": True, "start": UNSCORED},
    "shadow": [*({"kind": "select", "criterion": name} for name in ("aic", "bic", "hq")), {"kind": "mean"}],
}
#: Where each of the table's columns is among the profile's rules.
RULES = [1, 2, 3, 0, 4]


def simulate(coefficients, runs, rng):
    """Each run's values, and their true conditional means."""
    noise = rng.standard_normal((runs, BURN_IN + LENGTH))
    values = lfilter([1.0], [1.0, *(-phi for phi in coefficients)], noise)
    return values[:, BURN_IN:], (values - noise)[:, BURN_IN:]


def scores(profile, values, truth):
    """The score of the published rule, and then of each shadow rule."""
    names, unknown = (
        [str(run) for run in range(len(values)) for _ in range(LENGTH)],
        np.full(values.size, np.nan),
    )
    engine = Driver(EngineSettings(profile=[profile]))
    (trace,) = engine.process(Batch(names, values.ravel(), unknown, unknown, {}), trace=True).traces
    squares = (trace.combined[:, 0] - truth.ravel()[trace.rows, None]) ** 2
    return squares[trace.rows % LENGTH >= UNSCORED].mean(axis=0)


def run(repeats=10, seed=0, misses=None):
    """The table. Each score that is outside its tolerance is described in `misses`, if that is a list."""
    table, rng = Table(title=f"Zou & Yang, Table 5 ({repeats} × {RUNS:,} runs)"), np.random.default_rng(seed)
    table.add_column("truth")
    table.add_column("")
    for name in (*TOLERANCES, "default"):
        table.add_column(name, justify="right")
    for coefficients, paper in PAPER.items():
        samples = [simulate(coefficients, RUNS, rng) for _ in range(repeats)]
        ours = np.mean([scores(PROFILE, *sample) for sample in samples], axis=0)[RULES]
        default = np.mean([scores({"season": 1}, *sample) for sample in samples])
        gaps, process = ours / paper - 1, f"AR({len(coefficients)})"
        table.add_row(process, "paper", *(f"{score:.3f}" for score in paper))
        table.add_row("", "Aftercast", *(f"{score:.3f}" for score in (*ours, default)))
        table.add_row("", "difference", *(f"{gap:+.1%}" for gap in gaps), end_section=True)
        for (name, tolerance), gap in zip(TOLERANCES.items(), gaps, strict=True):
            if misses is not None and not abs(gap) <= tolerance:
                misses.append(f"Table 5, {process}, {name}: {gap:+.1%} is outside ±{tolerance:.0%}")
    return table


def main():
    misses = []
    Console().print(run(misses=misses))
    if misses:
        raise SystemExit("\n".join(misses))


if __name__ == "__main__":
    main()
