"""Zou & Yang's (2004) three data sets: combining ARIMA models by AFTER, against selecting one.

Every model is fitted again at every scored value, and the weights are equal at the first.
Run `python -m benchmarks.papers.zou_yang_data [NAME ...]`.
"""

import argparse
import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.table import Table

from aftercast.driver.driver import Driver
from aftercast.engine.settings import EngineSettings
from aftercast.entries.batch import Batch

DATA = Path(__file__).resolve().parents[3] / "shared" / "data" / "papers"
CRITERIA = ("aic", "bic", "hq")


class Study(NamedTuple):
    scored: int
    order: int
    season: int
    stl: bool
    #: Mean squared errors of AFTER and then of each criterion. The independent run used R's `arima`.
    paper: tuple[float, ...]
    independent: tuple[float, ...]


STUDIES = {
    "lake_huron": Study(20, 2, 1, False, (0.628, 0.721, 0.665, 0.665), (0.661, 0.699, 0.609, 0.612)),
    "clay_bricks": Study(60, 5, 4, False, (635, 704, 813, 785), (770, 653, 649, 663)),
    "house_sales": Study(20, 5, 12, True, (12.5, 18.7, 17.4, 16.8), (20.8, 27.3, 22.3, 26.1)),
}


def grid_profile(study, length):
    first, orders = length - study.scored, list(range(study.order + 1))
    grid = {"kind": "arima", "p": orders, "d": [0, 1], "q": orders, "stl": study.stl}
    return {
        "season": study.season,
        "models": [{**grid, "min_history": first, "refit_every": 1, "refit_delay": 0}],
        "rule": {"kind": "after", "classic": True, "start": first},
        "shadow": [{"kind": "select", "criterion": criterion} for criterion in CRITERIA],
    }


def score(profile, values, scored):
    """Each rule's mean squared error on the last values, and the engine's counts."""
    engine, unknown = Driver(EngineSettings(profile=[profile])), np.full(len(values), np.nan)
    (trace,) = engine.process(Batch(["series"] * len(values), values, unknown, unknown), trace=True).traces
    errors = trace.combined[-scored:, 0] - values[-scored:, None]
    return np.mean(errors**2, axis=0), engine.take_totals()


def figure(number):
    return f"{number:.0f}" if number >= 99.95 else f"{number:#.3g}"


def run(names=tuple(STUDIES), data=DATA, max_order=None) -> Table:
    """`max_order` shrinks the grids, for a quick look that is not the paper's experiment."""
    table = Table("data", "rule", title="Zou & Yang's data: mean squared error")
    for heading in ("paper", "independent run", "Aftercast", "default profile"):
        table.add_column(heading, justify="right")
    notes = [] if max_order is None else [f"p and q go up to {max_order} only."]
    for name in names:
        study, path = STUDIES[name], Path(data) / f"{name}.csv"
        if not path.is_file():
            notes.append(f"Skipped {name}: {path.name} is not in the data directory.")
            continue
        if max_order is not None:
            study = study._replace(order=min(study.order, max_order))
        with path.open(newline="", encoding="utf-8") as file:
            values = np.array([float(row["value"]) for row in csv.DictReader(file)])
        ours, totals = score(grid_profile(study, len(values)), values, study.scored)
        (default,), _ = score({"season": study.season}, values, study.scored)
        for k, rule in enumerate(("after", *CRITERIA)):
            figures = [figure(column[k]) for column in (study.paper, study.independent, ours)]
            table.add_row("" if k else name, rule.upper(), *figures, "" if k else figure(default))
        table.add_section()
        notes.append(f"{name}: {totals.failed_fits} of {totals.fits} fits failed.")
    table.caption = "\n".join(notes)
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(STUDIES)}")
    parser.add_argument("--data", type=Path, default=DATA, help="the directory of the NAME.csv files")
    parser.add_argument("--max-order", type=int, help="a lower limit on p and q")
    arguments = parser.parse_args()
    for name in arguments.names:
        if name not in STUDIES:
            parser.error(f"{name!r} is not one of {', '.join(STUDIES)}")
    Console().print(run(arguments.names or tuple(STUDIES), arguments.data, arguments.max_order))
