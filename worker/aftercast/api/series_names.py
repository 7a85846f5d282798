"""A series' name from Python values. It is the same for a number of any type: 1, 1.0 or a NumPy scalar."""

import math
from collections.abc import Container, Sequence
from decimal import Decimal
from itertools import product

import numpy as np

_FRACTIONAL = (float, np.floating, Decimal)


def as_label(given: object) -> object:
    """A whole number as an `int`. Anything else is left as it is."""
    if isinstance(given, _FRACTIONAL) and math.isfinite(given) and abs(whole := int(given)) < 2**64:
        return whole if whole == given else given
    return given


def label_for(parts: Sequence[object], known: Container[str] = ()) -> object:
    """What to give as an entry's series, for one label or several.

    State from an earlier release can have a series under a name such as "1.0". If `known` has only that
    name, it is used.
    """
    labels = list(map(as_label, parts))
    if known and any(type(label) is int or isinstance(label, np.integer) for label in labels):
        names = map("/".join, product(*map(_spellings, labels, parts)))
        if found := next((name for name in names if name in known), None):
            return found
    return labels[0] if len(labels) == 1 else "/".join(map(str, labels))


def _spellings(label: object, given: object) -> list[str]:
    if isinstance(label, int | np.integer) and not isinstance(label, bool) and abs(int(label)) < 2**64:
        return [str(label), str(given), str(float(label))]
    return [str(label)]
