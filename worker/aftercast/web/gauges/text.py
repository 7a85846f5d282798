"""Gauges in Prometheus' text format.

The client library checks and escapes every label of every sample, which would be most of a scrape's cost.
Here a series' labels are written once, for all its gauges.
"""

import re
from collections.abc import Iterable

from aftercast.entries.labels import labels_of, quoted

#: The labels that our gauges and alert rules set.
OURS = frozenset({"series", "model", "rule", "ahead", "step", "alert_kind", "alert_group"})
#: As Prometheus renames a label that clashes with its own, such as `job`.
PREFIX = "exported_"
_INVALID = re.compile(r"[^a-zA-Z0-9_]")
_SPECIAL = {"nan": "NaN", "inf": "+Inf", "-inf": "-Inf"}


def series_labels(series: str) -> str:
    """What stands between a gauge's braces: `series`, and the labels in that name.

    One invalid or repeated label would make Prometheus refuse the whole scrape.
    """
    labels = {"series": series}
    for given, text in labels_of(series):
        key = _INVALID.sub("_", given)
        while key in OURS or key in labels or key.startswith("__") or key[0].isdigit():
            key = PREFIX + key
        if text:
            labels[key] = text
    return ",".join(f"{key}={quoted(text)}" for key, text in labels.items())


def gauge(name: str, meaning: str, samples: Iterable[tuple[str, float]]) -> str:
    """A sample is its labels' text and its value."""
    name = f"aftercast_{name}"
    written = ((labels, repr(float(value))) for labels, value in samples)
    lines = (f"{name}{{{labels}}} {_SPECIAL.get(number, number)}\n" for labels, number in written)
    return f"# HELP {name} {meaning}\n# TYPE {name} gauge\n{''.join(lines)}"
