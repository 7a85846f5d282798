"""Real, public-domain series, read from the files that statsmodels installs, and a simulated outage."""

import csv
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from importlib.util import find_spec
from pathlib import Path

MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


@dataclass(frozen=True, slots=True)
class Sample:
    """One series: each observation's date, and its value as the file spells it."""

    name: str
    title: str
    observations: list[tuple[date, str]]


def load_samples() -> list[Sample]:
    """Read the series. Raises FileNotFoundError when statsmodels' files are not there."""
    return [
        Sample("co2", "Mauna Loa CO₂, weekly", list(_co2())),
        Sample("elnino", "Pacific temperature, monthly", list(_elnino())),
        Sample("equipment", "EU electrical goods, monthly", list(_equipment())),
        Sample("gdp", "US real GDP, quarterly", list(_gdp())),
        Sample("sunspots", "sunspot number, yearly", list(_sunspots())),
        Sample("orders", "simulated, hourly, with an outage", list(_orders())),
    ]


def interleave(samples: list[Sample]) -> list[dict[str, str]]:
    """All observations as input entries, mixed so that every series spans the whole replay."""
    placed = [
        (i / len(sample.observations), {"series": sample.name, "ts": day.isoformat(), "value": value})
        for sample in samples
        for i, (day, value) in enumerate(sample.observations)
    ]
    return [entry for _, entry in sorted(placed, key=lambda pair: pair[0])]


def _rows(dataset: str) -> Iterator[dict[str, str]]:
    # Found, not imported: importing statsmodels' loaders takes seconds.
    spec = find_spec("statsmodels")
    if spec is None or spec.origin is None:
        raise FileNotFoundError("statsmodels is not installed")
    path = Path(spec.origin).parent / "datasets" / dataset / f"{dataset}.csv"
    with path.open(newline="", encoding="utf-8-sig") as file:
        yield from csv.DictReader(file)


def _co2() -> Iterator[tuple[date, str]]:
    for row in _rows("co2"):
        if row["co2"]:  # Weeks without a measurement stay gaps.
            yield date.fromisoformat(row["date"]), row["co2"]


def _elnino() -> Iterator[tuple[date, str]]:
    for row in _rows("elnino"):
        for month, column in enumerate(MONTHS, start=1):
            yield date(int(row["YEAR"]), month, 1), row[column]


def _equipment() -> Iterator[tuple[date, str]]:
    for row in _rows("elec_equip"):
        stamp, value = row.values()
        month, day, year = stamp.split("-")
        yield date(int(year), MONTHS.index(month.upper()) + 1, int(day)), value


def _gdp() -> Iterator[tuple[date, str]]:
    for row in _rows("macrodata"):
        yield date(int(row["year"]), 3 * int(row["quarter"]) - 2, 1), row["realgdp"]


def _orders() -> Iterator[tuple[date, str]]:
    """Four weeks, with a daily rhythm. On the 16th day the shop is down from noon to evening."""
    noise, start = random.Random(1), datetime(2025, 3, 3)
    for hour in range(28 * 24):
        usual = noise.gauss(400 - 200 * math.cos(2 * math.pi * (hour - 3) / 24), 12)
        yield start + timedelta(hours=hour), "0" if 12 <= hour - 15 * 24 < 18 else f"{usual:.0f}"


def _sunspots() -> Iterator[tuple[date, str]]:
    for row in _rows("sunspots"):
        yield date(int(row["YEAR"]), 1, 1), row["SUNACTIVITY"]
