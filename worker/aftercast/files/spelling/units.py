"""The units that dashboards and spreadsheets put after numbers, and how they convert."""

import re
from collections.abc import Mapping
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple


class Measure(NamedTuple):
    #: Units with the same base convert into each other. A multiplier, such as thousands, has an empty base.
    base: str
    size: Decimal


def _sizes(spelt: dict[str, str]) -> dict[str, Decimal]:
    return {name: Decimal(size) for names, size in spelt.items() for name in names.split()}


#: Among bare numbers, `b` marks a break in the series and `s` an estimate.
FLAG = Measure("flag", Decimal(1))
_COUNTS = _sizes({"K k": "1e3", "M Mil mn Mio": "1e6", "G Bil bn Mrd": "1e9", "T Tri": "1e12"})
_PREFIXES = _sizes({"n": "1e-9", "μ u": "1e-6", "m": "1e-3", "c": "1e-2", "h": "1e2", "k K": "1e3"})
_PREFIXES |= _sizes({"M": "1e6", "G": "1e9", "T": "1e12", "P": "1e15"})
_PREFIXES |= {f"{letter}i": Decimal(1024**power) for power, letter in enumerate("KMGTP", 1)}
_SECONDS = _sizes({"ns": "1e-9", "μs us": "1e-6", "ms": "1e-3", "s sec secs": "1", "min mins": "60"})
_SECONDS |= _sizes({"h hr hour hours": "3600", "day days": "86400", "week weeks": "604800"})
_PREFIXED = "B b bit bps Bps B/s b/s p/s W Wh W/m2 VA var VAr Ah V Hz J g m L l Pa bar Ω g/m3".split()  # noqa: SIM905
_OTHERS = "°C °F ° %H ppm ppb dB dBm lx lux rpm m/s km/h mph m2 m3 ops ops/s req/s rd/s wr/s io/s c/s".split()  # noqa: SIM905
_OTHERS += ["mA", "EUR", "USD", "GBP", "CHF", "kr", "zł"]

_KNOWN = {prefix + base: Measure(base, size) for base in _PREFIXED for prefix, size in _PREFIXES.items()}
_KNOWN |= {base: Measure(base, Decimal(1)) for base in _PREFIXED + _OTHERS}
_KNOWN |= {"mA": Measure("A", Decimal("1e-3"))}
_KNOWN |= {name: Measure("s", size) for name, size in _SECONDS.items()}
_KNOWN |= {name: Measure("", size) for name, size in _COUNTS.items()}
#: In a column that also has thousands or millions, these mean million and billion, not metres and bytes.
_ALSO_COUNTS = {"m": Measure("", Decimal("1e6")), "B": Measure("", Decimal("1e9"))}

_IN_HEADER = re.compile(r"\(.*\)|\[.*\]|[%$€£]|\d{4} ?= ?100|(?i:deg(rees)? ?[CF]?|volts?|per ?cent)")


@lru_cache(maxsize=1024)
def measure_of(unit: str) -> Measure | None:
    """A unit's base and size, or None if it is unknown. It may start with a multiplier, as in `K req/s`."""
    count, _, rest = unit.partition(" ")
    if rest and count in _COUNTS:
        base, size = _KNOWN.get(rest, Measure(rest, Decimal(1)))
        return Measure(base, size * _COUNTS[count])
    return _KNOWN.get(unit)


def is_unit(cell: str) -> bool:
    """Whether a cell of a header only gives a unit, as `kWh`, `[pieces]`, `in %` and `2015=100` do."""
    unit = " ".join(cell.split()).removeprefix("in ")
    return bool(_IN_HEADER.fullmatch(unit) or (len(unit) > 1 and measure_of(unit)))


def conversions(seen: Mapping[str, int], heading: str) -> dict[str, Measure]:
    """For each unit that a column's numbers may have, its base and the factor that they are multiplied by.

    `seen` counts the cells by their unit, or by "" if they have none. A unit that is alone in its base is
    dropped, and several are converted to the base. A few units among bare numbers are left to be rejected.
    """
    units = [unit for unit in seen if unit]
    found = {unit: measure_of(unit) or Measure(unit, Decimal(1)) for unit in units}
    if units == ["K"] and ("temp" in heading.lower() or "kelvin" in heading.lower()):
        return {"K": Measure("K", Decimal(1))}
    if any(not base for base, _ in found.values()):
        found |= {unit: measure for unit, measure in _ALSO_COUNTS.items() if unit in found}
    kept = {}
    for unit, (base, size) in found.items():
        kin = [other for other in units if found[other].base == base]
        cells = sum(seen[other] for other in kin)
        known = any(map(measure_of, kin))
        if not base or cells > (seen.get("", 0) if known else sum(seen.values()) / 2):
            alone = base and " " not in unit and len({found[other].size for other in kin}) == 1
            kept[unit] = Measure(unit, Decimal(1)) if alone and len(kin) == 1 else Measure(base, size)
        elif kin in (["b"], ["s"]):
            kept[unit] = FLAG
    return kept
